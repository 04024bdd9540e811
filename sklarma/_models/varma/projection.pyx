"""Forecasts of each filter, several steps ahead.

The filter of `filters` runs over rows of which nothing is seen. That gives the mean
mu[h], and the covariance P[h] from noise and guessed lags. The error of the
coefficients, whitened by their posterior, adds J[h] J[h]' by the delta method::

    J[h] = L (x) w[h]' + sum A[i] J[h - i]

A[i] are the AR matrices, L is the Cholesky factor of the noise covariance, (x) is the
Kronecker product, and w[h] are the regressors of step h, whitened.
"""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport NAN, fabs, sqrt

from sklarma._numerics.linalg cimport Index, cholesky, dot

from .columns cimport mean_square, standardise
from .filters cimport LEAST_PIVOT, Filters
from .regression cimport Regression, pivot, term

# An explosive forecast is held once it is this many times the size of the data.
cdef double GROWTH = 1e40
# About this many multiplications pass between checks for Ctrl-C.
cdef Index WORK = 50_000_000


cdef class Projector(Filters):
    """A view of a `BankState`, whose lags `project` moves on in place."""

    def project(
        self, Index f, const double[:, ::1] X, double damping, bint keep_loadings
    ):
        """Return filter f's forecast, standardised, as the fields of `Projection`.

        The error of the coefficients enters to first order. From the second step
        on, the roots of the AR part are multiplied by `damping`.
        """
        if not 0 <= f < self.n_filters or X.shape[1] != self.k:
            raise ValueError("The filter or the regressors do not fit the state.")
        cdef Index steps = X.shape[0], m = self.m, d = self.size(f), t = 0, stop, j, row
        cdef Index p = self.orders[f, 0], block = 1 + WORK // (m * self.stride) ** 2
        mean_out, cov_out = np.empty((steps, m)), np.empty((steps, m, m))
        loadings_out = np.zeros((steps if keep_loadings else 1, m, d + 1))
        cdef double[:, ::1] mean = mean_out, lower
        cdef double[:, :, ::1] cov = cov_out, loadings = loadings_out
        cdef double[:, :, ::1] slopes = np.zeros((p + 1, m, m * d + 1))
        cdef double[::1] first = np.empty(d + 1)
        cdef bint fine = True
        cdef double ceiling = 1
        for j in range(m):
            ceiling = max(ceiling, sqrt(mean_square(self.column(j))))
        ceiling *= GROWTH
        self.covariance(f)
        self.solve(f)
        lower = np.array(self.sigma)
        cholesky(&lower[0, 0], m, m, LEAST_PIVOT)
        self.n_present = 0
        while fine and t < steps:
            stop = min(steps, t + block)
            with nogil:
                while fine and t < stop:
                    row = t * keep_loadings
                    self._predict(f, X, t, loadings[row])
                    self._damp(f, t, damping, first, mean[0])
                    self._differentiate(f, t, lower, loadings[row], slopes)
                    self._write(slopes[t % (p + 1)], mean[t], cov[t])
                    for j in range(m if t else 0):
                        fine &= fabs(mean[t, j]) + sqrt(cov[t, j, j]) < ceiling
                    self.advance(f)
                    t += fine
            PyErr_CheckSignals()
        if t < steps:
            mean_out[t:], cov_out[t:] = mean_out[t - 1], cov_out[t - 1]
        theta = np.array(self.theta)[:, self.n_fixed : d]
        self.damping = 1
        return mean_out, cov_out, loadings_out[:, :, :d], theta, np.tril(lower), t

    cdef void _predict(
        self, Index f, const double[:, ::1] X, Index t, double[:, ::1] loadings
    ) noexcept nogil:
        """Predict a row of which nothing is seen, and whiten its regressors."""
        cdef Index i, j, a
        cdef Regression* r
        for j in range(self.m):
            self.x[j] = NAN
        for j in range(self.k):
            self.x[self.m + j] = standardise(
                self.column(self.m + j), X[t, j], self.centre
            )
        self.predict(f)
        for j in range(self.m):
            r = self.regression(f, j)
            for i in range(r.d):
                self.row[i] = self.z[term(r, i)] if self.column(j).weight else 0
            for i in range(r.d):
                for a in range(i + 1, r.d):
                    self.row[a] -= self.row[i] * r.factor[i * r.stride + a]
                loadings[j, term(r, i)] = self.row[i] / sqrt(pivot(r, i)[0])
            # The coefficients' error persists, so `_differentiate` carries it instead.
            self.leverage[j] = 0
        self.error_covariance(f)

    cdef void _damp(
        self,
        Index f,
        Index t,
        double damping,
        double[::1] first_z,
        const double[::1] first_mean,
    ) noexcept nogil:
        """Predict by the damped model that agrees with the filter on the first step."""
        cdef Index i, j, d = self.size(f)
        if damping >= 1:
            return
        if t == 0:
            for i in range(d):
                first_z[i] = self.z[i]
            self.damping = damping
            self.solve(f)
            return
        for j in range(self.m):
            self.predicted[j] = first_mean[j]
            for i in range(d):
                self.predicted[j] += self.theta[j, i] * (self.z[i] - first_z[i])

    cdef void _differentiate(
        self,
        Index f,
        Index t,
        const double[:, ::1] lower,
        const double[:, ::1] loadings,
        double[:, :, ::1] slopes,
    ) noexcept nogil:
        """Differentiate step t by the whitened coefficients, in a ring of steps."""
        cdef Index i, j, c, lag, m = self.m, d = self.size(f), ring = slopes.shape[0]
        cdef Index now = t % ring, then
        cdef double coefficient
        for i in range(m):
            for j in range(m):
                for c in range(d):
                    slopes[now, i, j * d + c] = (
                        lower[i, j] * loadings[i, c] if j <= i else 0
                    )
            for lag in range(1, ring):
                then = (now + ring - lag) % ring
                for j in range(m):
                    coefficient = self.theta[i, self.n_fixed + (lag - 1) * m + j]
                    for c in range(m * d):
                        slopes[now, i, c] += coefficient * slopes[then, j, c]

    cdef void _write(
        self, const double[:, ::1] slope, double[::1] mean, double[:, ::1] cov
    ) noexcept nogil:
        """Store a step's mean and scale matrix."""
        cdef Index i, j
        for i in range(self.m):
            mean[i] = self.predicted[i]
            for j in range(i + 1):
                cov[i, j] = cov[j, i] = self.total[i, j] + dot(
                    &slope[i, 0], &slope[j, 0], slope.shape[1]
                )
