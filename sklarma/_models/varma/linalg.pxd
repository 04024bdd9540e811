# Small dense factorisations, on row-major blocks whose rows are `stride` apart.
#
# A regression on d regressors is held as d rows of U'DU: D on the diagonal, the
# unit triangle U to its right, and then one rotated column for each target.

from libc.math cimport fabs, sqrt

ctypedef Py_ssize_t Index


cdef inline double absorb(
    double* factor, Index stride, Index d, Index width, double* row, double weight
) noexcept nogil:
    """Add a weighted row by Gentleman's rotations; return the weight left over.

    The targets in `row` become their prediction errors. A negative weight may take
    out up to half of a row that was added before.
    """
    cdef Index i, j
    cdef double pivot, grown, keep, gain, old
    cdef double limit = 4 * weight
    cdef double* upper
    for i in range(d):
        pivot = row[i]
        if pivot == 0:
            continue
        upper = factor + i * stride
        grown = upper[i] + weight * pivot * pivot
        # Only rounding can more than double a negative weight.
        if weight < 0 and weight * upper[i] <= limit * grown:
            return 0
        keep = upper[i] / grown
        gain = weight * pivot / grown
        weight *= keep
        upper[i] = grown
        for j in range(i + 1, width):
            old = row[j]
            row[j] = old - pivot * upper[j]
            upper[j] = keep * upper[j] + gain * old
    return weight


cdef inline double eliminate(
    const double* factor, Index stride, Index d, Index width, double* row
) noexcept nogil:
    """Return the leverage of a row, and subtract the prediction from its targets."""
    cdef Index i, j
    cdef double pivot, leverage = 0
    cdef const double* upper
    for i in range(d):
        pivot = row[i]
        upper = factor + i * stride
        leverage += pivot * pivot / upper[i]
        for j in range(i + 1, width):
            row[j] -= pivot * upper[j]
    return leverage


cdef inline void coefficients(
    const double* factor, Index stride, Index d, Index target, double* out
) noexcept nogil:
    """Solve for the coefficients of one target."""
    cdef Index i, j
    cdef double total
    for i in range(d - 1, -1, -1):
        total = factor[i * stride + d + target]
        for j in range(i + 1, d):
            total -= factor[i * stride + j] * out[j]
        out[i] = total


cdef inline bint cholesky(
    double* matrix, Index stride, Index n, double least
) noexcept nogil:
    """Factor the lower triangle in place; say whether no pivot had to be raised.

    Each pivot keeps at least the share `least` of its diagonal entry.
    """
    cdef Index i, j, k
    cdef double total
    cdef bint definite = True
    for i in range(n):
        for j in range(i + 1):
            total = matrix[i * stride + j]
            for k in range(j):
                total -= matrix[i * stride + k] * matrix[j * stride + k]
            if j < i:
                matrix[i * stride + j] = total / matrix[j * stride + j]
                continue
            if total < least * matrix[i * stride + i]:
                total = least * matrix[i * stride + i]
                definite = False
            matrix[i * stride + i] = sqrt(total)
    return definite


cdef inline void whiten(
    const double* lower, Index stride, Index n, double* vector
) noexcept nogil:
    """Multiply a vector in place by the inverse of a lower triangle."""
    cdef Index i, j
    for i in range(n):
        for j in range(i):
            vector[i] -= lower[i * stride + j] * vector[j]
        vector[i] /= lower[i * stride + i]


cdef inline double dot(const double* a, const double* b, Index n) noexcept nogil:
    cdef Index i
    cdef double total = 0
    for i in range(n):
        total += a[i] * b[i]
    return total


cdef inline void flush(double* values, Index n) noexcept nogil:
    """Zero what is decaying towards the subnormal numbers, which are slow."""
    cdef Index i
    for i in range(n):
        if fabs(values[i]) < 1e-120:
            values[i] = 0
