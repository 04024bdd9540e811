# A symmetric matrix V is kept as U' D U in one square array: D on the diagonal and
# the unit triangular U above it. Nothing here subtracts from D, so V stays definite.

from libc.math cimport fabs
from libc.string cimport memcpy, memset


cdef inline double flush(double value) noexcept nogil:
    # A filter decays through a constant stretch, and subnormal numbers are slow.
    return 0.0 if fabs(value) < 1e-140 else value


cdef inline void add_row(
    double* factor, Py_ssize_t size, double* row, double weight
) noexcept nogil:
    # V += weight * row row' by Givens rotations without square roots. Spoils row.
    cdef Py_ssize_t j, k
    cdef double gain, total, keep, take, entry, pivot
    cdef double* line
    for j in range(size):
        pivot = row[j]
        gain = weight * pivot
        if gain * pivot < 1e-290:
            continue
        line = factor + j * size
        total = line[j] + gain * pivot
        keep, take = line[j] / total, gain / total
        line[j] = total
        for k in range(j + 1, size):
            entry = row[k]
            row[k] = entry - pivot * line[k]
            line[k] = keep * line[k] + take * entry
        weight *= keep


cdef inline void add_ridge(
    const double* data, const double* ridge, Py_ssize_t d, double* out, double* work
) noexcept nogil:
    # The factor of V + diag(ridge, 0), where V has d regressors and then the output.
    cdef Py_ssize_t j
    memcpy(out, data, (d + 1) * (d + 1) * sizeof(double))
    for j in range(d):
        if ridge[j] > 0:
            memset(work, 0, (d + 1) * sizeof(double))
            work[j] = 1
            add_row(out, d + 1, work, ridge[j])


cdef inline void solve(const double* factor, Py_ssize_t d, double* coef) noexcept nogil:
    # Regress the last column on the others. One that was always zero gets zero.
    cdef Py_ssize_t j, k
    cdef double value
    for j in range(d - 1, -1, -1):
        value = factor[j * (d + 1) + d]
        for k in range(j + 1, d):
            value -= factor[j * (d + 1) + k] * coef[k]
        coef[j] = value


cdef inline double leverage(
    const double* factor, Py_ssize_t d, const double* row, double* work
) noexcept nogil:
    # row' inv(V) row, over the d regressors.
    cdef Py_ssize_t j, k
    cdef double total = 0
    cdef const double* line
    memcpy(work, row, d * sizeof(double))
    for j in range(d):
        line = factor + j * (d + 1)
        if line[j] > 0:
            total += work[j] * (work[j] / line[j])
            for k in range(j + 1, d):
                work[k] -= work[j] * line[k]
    return total


# Peterka's filter factorises the covariance of MA(q) noise as L D L', a column a step.
# Its band is the factor of the covariance of the next q + 1 values given the past,
# so the first row holds D[t] and L[t + 1, t], ..., L[t + q, t].


cdef inline void add_shock(
    double* band, const double* ma, Py_ssize_t q, Py_ssize_t age, double* work
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(q + 1):
        if i + age == 0:
            work[i] = 1
        else:
            work[i] = ma[i + age - 1] if i + age <= q else 0
    add_row(band, q + 1, work, 1)


cdef inline void start_band(
    double* band, const double* ma, Py_ssize_t q, double* work
) noexcept nogil:
    cdef Py_ssize_t age
    memset(band, 0, (q + 1) * (q + 1) * sizeof(double))
    for age in range(q + 1):
        add_shock(band, ma, q, age, work)


cdef inline void step_band(
    double* band, const double* ma, Py_ssize_t q, double* work
) noexcept nogil:
    # Dropping the first row of a factor conditions on the first value.
    cdef Py_ssize_t i, j, size = q + 1
    for i in range(q):
        for j in range(i, q):
            band[i * size + j] = band[(i + 1) * size + j + 1]
        band[i * size + q] = 0
        if band[i * size + i] < 1e-100:
            band[i * size + i] = 0
    band[q * size + q] = 0
    add_shock(band, ma, q, 0, work)
