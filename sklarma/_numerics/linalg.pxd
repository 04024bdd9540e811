# Small dense factorisations, on row-major blocks whose rows are `stride` apart.
#
# Cholesky: A = L L', with L in the lower triangle.
#
# Square-root-free Givens (Gentleman 1973, "Least squares computations by Givens
# transformations without square roots"): the moments V = sum w z z' of d regressors z
# are held as U'DU, with D on the diagonal and the unit triangle U to its right. Each
# target of the regression adds one rotated column, up to `width` columns in all.

from libc.math cimport fabs, sqrt

ctypedef Py_ssize_t Index

cdef extern from *:
    # A filter decays through a constant stretch, and subnormal numbers are slow.
    # Both limits keep squares, and their products with a weight, clear of them.
    const double NEGLIGIBLE "1e-140"
    const double NEGLIGIBLE_SQUARE "1e-290"


cdef inline double flush(double value) noexcept nogil:
    """Return zero for a value on its way to the subnormal numbers."""
    return 0.0 if fabs(value) < NEGLIGIBLE else value


cdef inline double dot(const double* a, const double* b, Index n) noexcept nogil:
    cdef Index i
    cdef double total = 0
    for i in range(n):
        total += a[i] * b[i]
    return total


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


cdef inline void solve_lower(
    const double* lower, Index stride, Index n, double* x
) noexcept nogil:
    """Replace x by inv(L) x. This whitens x, if L L' is its covariance."""
    cdef Index i, j
    for i in range(n):
        for j in range(i):
            x[i] -= lower[i * stride + j] * x[j]
        x[i] /= lower[i * stride + i]


cdef inline void solve_lower_transposed(
    const double* lower, Index stride, Index n, double* x
) noexcept nogil:
    """Replace x by inv(L') x. This gives white noise the precision L L'."""
    cdef Index i, j
    for i in range(n - 1, -1, -1):
        for j in range(i + 1, n):
            x[i] -= lower[j * stride + i] * x[j]
        x[i] /= lower[i * stride + i]


cdef inline double givens_update(
    double* factor, Index stride, Index d, Index width, double* row, double weight
) noexcept nogil:
    """Add a weighted row to U'DU, and return the weight of its residual.

    The targets in `row` become their prediction errors. A negative weight may take
    out up to half of a row that was added before.
    """
    cdef Index i, j
    cdef double pivot, grown, keep, gain, old
    cdef double limit = 4 * weight
    cdef double* upper
    for i in range(d):
        pivot = row[i]
        gain = weight * pivot
        if fabs(gain * pivot) < NEGLIGIBLE_SQUARE:
            continue
        upper = factor + i * stride
        grown = upper[i] + gain * pivot
        # Only rounding can more than double a negative weight.
        if limit < 0 and weight * upper[i] <= limit * grown:
            return 0
        keep, gain = upper[i] / grown, gain / grown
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
    """Return a row's leverage z' inv(V) z, and turn its targets into their errors.

    A regressor that has always been zero is left out.
    """
    cdef Index i, j
    cdef double pivot, leverage = 0
    cdef const double* upper
    for i in range(d):
        pivot = row[i]
        upper = factor + i * stride
        if upper[i] > 0:
            leverage += pivot * (pivot / upper[i])
            for j in range(i + 1, width):
                row[j] -= pivot * upper[j]
    return leverage


cdef inline void back_substitute(
    const double* factor, Index stride, Index d, Index target, double* coef
) noexcept nogil:
    """Solve U'DU for the least-squares coefficients of one target."""
    cdef Index i, j
    cdef double total
    for i in range(d - 1, -1, -1):
        total = factor[i * stride + d + target]
        for j in range(i + 1, d):
            total -= factor[i * stride + j] * coef[j]
        coef[i] = total
