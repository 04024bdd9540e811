from sklarma._numerics.linalg cimport Index

from .columns cimport Column
from .regression cimport Regression

cdef extern from *:
    # The share of a variance that a Cholesky pivot keeps: less is rounding error.
    const double LEAST_PIVOT "1e-14"


cdef class Filters:
    cdef Index m, k, n_fixed, n_filters, n_joint, n_groups, stride
    cdef bint centre, known
    cdef double forgetting, damping

    # The state; see `BankState`.
    cdef const long long[:, ::1] orders
    cdef const double[:, ::1] correlation
    cdef double[:, ::1] columns, counts, scale, shock_squares, lags
    cdef double[::1] x_variance
    cdef double[:, :, :, ::1] factor, own_factor
    cdef double[:, :, ::1] ridge, max_ridge, own_ridge, own_max_ridge
    cdef double[:, :, ::1] cross, squares, lag_cov
    cdef unsigned char[::1] uncertain
    # Holds a `Regression` for each filter and series.
    cdef Index[:, :, ::1] regressions

    # The row at hand: standardised values, and which series it has.
    cdef double[::1] x
    cdef Index[::1] present, source
    cdef Index n_present

    # What `predict` and `compare` leave for `learn` and `advance`.
    cdef double[::1] z, row, predicted, leverage, solved, errors, signs, joint_mean
    cdef double[::1] level, variance
    cdef double[:, ::1] sigma, noise, total, root, theta, lag_cross, joint, gain

    cdef void _locate(self, Index f, Index g) noexcept nogil
    cdef Regression* regression(self, Index f, Index j) noexcept nogil
    cdef Index groups(self, Index f) noexcept nogil
    cdef Column* column(self, Index j) noexcept nogil
    cdef Index size(self, Index f) noexcept nogil
    cdef void covariance(self, Index f) noexcept nogil
    cdef void solve(self, Index f) noexcept nogil
    cdef void predict(self, Index f) noexcept nogil
    cdef void error_covariance(self, Index f) noexcept nogil
    cdef double compare(self, double* log_det) noexcept nogil
    cdef void advance(self, Index f) noexcept nogil
    cdef void restart_if_lost(self, Index f) noexcept nogil
    cdef double _log_likelihood(self, Index f) noexcept nogil
    cdef void _advance_covariance(self, Index f) noexcept nogil
