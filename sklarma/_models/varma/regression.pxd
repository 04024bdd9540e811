# One factorised regression of a filter, and where its terms lie among the filter's.
#
# A joint filter regresses the series on all of z = [fixed terms, lags of every series]:
# together, or one by one once values have gone missing. A separate filter regresses
# each series on the fixed terms and its own lags.

from sklarma._numerics.linalg cimport Index


cdef struct Regression:
    double* factor
    double* ridge
    double* max_ridge
    Index stride  # between the rows of `factor`
    Index d  # regressors
    Index width  # regressors and targets
    Index n_fixed
    Index first_lag  # in z
    Index lag_step
    Index series_step  # regression g predicts the series g, g + series_step, ...


cdef inline Index term(const Regression* r, Index i) noexcept nogil:
    """Return the place in z of regressor i."""
    return i if i < r.n_fixed else r.first_lag + (i - r.n_fixed) * r.lag_step


cdef inline Index place(const Regression* r, Index i) noexcept nogil:
    """Invert `term`; -1 if the regression lacks z[i]."""
    if i < r.n_fixed or r.lag_step == 1:
        return i
    i -= r.first_lag
    return r.n_fixed + i // r.lag_step if i >= 0 and i % r.lag_step == 0 else -1


cdef inline Index target(const Regression* r, Index j) noexcept nogil:
    """Return the column of series j in the factor."""
    return r.d + j if r.lag_step == 1 else r.d


cdef inline double* pivot(const Regression* r, Index i) noexcept nogil:
    """Point to the diagonal entry of row i."""
    return r.factor + i * (r.stride + 1)
