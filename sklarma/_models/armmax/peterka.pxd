# Peterka's (1981) filter, and the ridge regression on the rows that it whitens.
#
# The filter factorises the covariance of MA(q) noise as L D L', a column a step. Its
# band is the U'DU factor of the covariance of the next q + 1 values given the past,
# so the first row holds D[t] and L[t + 1, t], ..., L[t + q, t].

from libc.string cimport memcpy, memset

from sklarma._numerics.linalg cimport givens_update

cdef extern from *:
    # A variance, in units of the noise's, that has decayed to nothing.
    const double SPENT_VARIANCE "1e-100"


cdef inline void add_row(
    double* factor, Py_ssize_t size, double* row, double weight
) noexcept nogil:
    # V += weight * row row', for a square factor. Spoils row.
    givens_update(factor, size, size, size, row, weight)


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
        if band[i * size + i] < SPENT_VARIANCE:
            band[i * size + i] = 0
    band[q * size + q] = 0
    add_shock(band, ma, q, 0, work)
