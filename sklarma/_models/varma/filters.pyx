"""What one conjugate regression for each order predicts.

Filter f regresses the standardised series on z = [1, X, past values, past residuals]::

    y[t] = Theta z[t] + e[t],    e[t] ~ N(0, Sigma)

With V the discounted sum of z z' plus the prior precision, the prediction has the mean
Theta z and the scale matrix Sigma (1 + z' inv(V) z). This is the Kalman filter on the
coefficients of Pappas, Moussas and Katsikas, in information form. After a gap the lags
have a covariance P, which adds Theta P Theta' and takes a Kalman step of its own.
A separate filter gives each series a V of its own, without the lags of the others.
The arrays are those of `BankState`, and are changed in place.
"""

import numpy as np

from libc.math cimport M_PI, log, pow, sqrt

from sklarma._numerics.linalg cimport (
    Index,
    back_substitute,
    cholesky,
    dot,
    eliminate,
    solve_lower,
    solve_lower_transposed,
)

from .columns cimport Column, variation
from .regression cimport Regression, target, term

# Contradictory correlations shrink by this factor at a time, until none is left.
cdef double SHRINK_STEP = 0.95
cdef double LEAST_SHRINK = 1e-3
# Variances of a guessed lag, over the error's: below the first it is as good as seen,
# and above the second a Kalman step would lose its digits.
cdef double KNOWN_LAG = 1e-12
cdef double LOST_LAG = 1e10


cdef class Filters:
    """A view of a bank's state, with the steps of one filter on one row."""

    def __init__(self, state):
        self.orders, self.correlation = state.orders, state.correlation
        self.centre, self.forgetting = state.centre, state.forgetting
        self.columns, self.x_variance = state.columns, state.x_variance
        self.counts, self.scale = state.counts, state.scale
        self.shock_squares = state.shock_squares
        self.factor, self.own_factor = state.factor, state.own_factor
        self.ridge, self.own_ridge = state.ridge, state.own_ridge
        self.max_ridge, self.own_max_ridge = state.max_ridge, state.own_max_ridge
        self.cross, self.squares = state.cross, state.squares
        self.lags, self.lag_cov = state.lags, state.lag_cov
        self.uncertain = state.uncertain

        cdef Index m = self.counts.shape[1], k = self.x_variance.shape[0], f, g
        cdef Index n = self.orders.shape[0], groups = self.factor.shape[1]
        cdef Index s = self.lags.shape[1], d = self.centre + k + s
        cdef Index n_own = self.own_factor.shape[0], d_own = self.own_factor.shape[2]
        cdef bint fine = (
            m > 0 and n > 0 and s > 0 and groups in (1, m)
            and self.orders.shape[1] == 2
            and state.correlation.shape in ((0, 0), (m, m))
            and state.columns.shape == (m + k, sizeof(Column) // sizeof(double))
            and state.factor.shape == (n - n_own, groups, d, d + m)
            and state.ridge.shape == state.max_ridge.shape == (n - n_own, groups, d)
            and state.own_ridge.shape == state.own_max_ridge.shape
            and state.own_ridge.shape == state.own_factor.shape[:3]
            and (
                n_own == 0
                or n == 2 * n_own + 1
                and d_own == self.centre + k + s // m
                and state.own_factor.shape == (n_own, m, d_own, d_own + 1)
            )
            and state.counts.shape == state.scale.shape == (n, m)
            and state.shock_squares.shape == (n, m)
            and state.cross.shape == state.squares.shape == (n, m, m)
            and state.lag_cov.shape == (n, s, s)
            and self.lags.shape[0] == self.uncertain.shape[0] == n
        )
        for f in range(n if fine else 0):
            fine &= self.orders[f, 0] >= 0 and self.orders[f, 1] >= 0
            fine &= m * (self.orders[f, 0] + self.orders[f, 1]) <= s
        if not fine:
            raise ValueError("The arrays of the state do not fit together.")
        self.m, self.k, self.n_filters, self.n_groups = m, k, n, groups
        self.n_fixed, self.stride = self.centre + k, d + m
        self.known, self.damping = self.correlation.shape[0] > 0, 1
        self.n_joint = n - n_own
        self.regressions = np.empty(
            (n, m, sizeof(Regression) // sizeof(Index)), dtype=np.intp
        )
        for f in range(n):
            for g in range(m):
                self._locate(f, g)

        cdef Index wide = 2 * m + s
        cdef double[:, ::1] vectors = np.zeros((11, d + 2 * m))
        cdef double[:, :, ::1] squares = np.zeros((4, m, m))
        cdef Index[:, ::1] indices = np.zeros((2, wide), dtype=np.intp)
        self.x, self.z, self.row = vectors[0], vectors[1], vectors[2]
        self.predicted, self.leverage, self.solved = vectors[3], vectors[4], vectors[5]
        self.errors, self.signs, self.joint_mean = vectors[6], vectors[7], vectors[8]
        self.level, self.variance = vectors[9], vectors[10]
        self.sigma, self.noise = squares[0], squares[1]
        self.total, self.root = squares[2], squares[3]
        self.present, self.source = indices[0], indices[1]
        self.theta, self.lag_cross = np.zeros((m, d)), np.zeros((m, s))
        self.joint, self.gain = np.empty((wide, wide)), np.empty((wide, m))

    def describe(self, Index f):
        """Return a filter's standardised coefficients and noise, and log-likelihood."""
        if not 0 <= f < self.n_filters:
            raise ValueError(f"There is no filter {f}.")
        self.covariance(f)
        self.solve(f)
        theta = np.array(self.theta.base[:, : self.size(f)])
        return theta, np.array(self.sigma), self._log_likelihood(f)

    cdef double _log_likelihood(self, Index f) noexcept nogil:
        """Return the normal log-likelihood that the residual sums imply.

        Each series counts for the rows that it has.
        """
        cdef Index i, j, m = self.m
        cdef double total = 0
        cdef Column* column
        for i in range(m):
            for j in range(m):
                self.root[i, j] = self.sigma[i, j]
        cholesky(&self.root[0, 0], m, m, LEAST_PIVOT)
        for j in range(m):
            column = self.column(j)
            total += column.weight * (
                log(2 * M_PI) + 2 * (log(self.root[j, j]) + log(column.unit))
            )
            if not self.known:
                total += column.weight
                continue
            # One term of the trace of the inverse covariance times the sums.
            for i in range(m):
                self.solved[i], self.errors[i] = self.cross[f, i, j], i == j
            solve_lower(&self.root[0, 0], m, m, &self.solved[0])
            solve_lower(&self.root[0, 0], m, m, &self.errors[0])
            total += dot(&self.solved[0], &self.errors[0], m)
        return -total / 2

    cdef void _locate(self, Index f, Index g) noexcept nogil:
        """Describe the regression of series g in filter f."""
        cdef Regression* r = self.regression(f, g)
        cdef Index own = f - self.n_joint
        r.n_fixed, r.series_step = self.n_fixed, self.groups(f)
        if own < 0:
            g %= self.n_groups
            r.factor, r.stride = &self.factor[f, g, 0, 0], self.stride
            r.ridge, r.max_ridge = &self.ridge[f, g, 0], &self.max_ridge[f, g, 0]
            r.d, r.width = self.size(f), self.size(f) + self.m
            r.first_lag, r.lag_step = self.n_fixed, 1
        else:
            r.factor = &self.own_factor[own, g, 0, 0]
            r.stride = self.own_factor.shape[3]
            r.ridge = &self.own_ridge[own, g, 0]
            r.max_ridge = &self.own_max_ridge[own, g, 0]
            r.d = self.n_fixed + self.orders[f, 0] + self.orders[f, 1]
            r.width = r.d + 1
            r.first_lag, r.lag_step = self.n_fixed + g, self.m

    cdef Regression* regression(self, Index f, Index j) noexcept nogil:
        """Return the regression that predicts series j."""
        return <Regression*>&self.regressions[f, j, 0]

    cdef Index groups(self, Index f) noexcept nogil:
        """Return the number of distinct regressions."""
        return self.n_groups if f < self.n_joint else self.m

    cdef Column* column(self, Index j) noexcept nogil:
        return <Column*>&self.columns[j, 0]

    cdef Index size(self, Index f) noexcept nogil:
        """Return the number of regressors."""
        return self.n_fixed + self.m * (self.orders[f, 0] + self.orders[f, 1])

    cdef void covariance(self, Index f) noexcept nogil:
        """Set `sigma`, the noise covariance.

        Each correlation comes from the rows that have both series.
        """
        cdef Index i, j, m = self.m
        cdef double least = 0.5, shrink = 1, own
        if self.known:
            for i in range(m):
                for j in range(m):
                    self.sigma[i, j] = self.correlation[i, j]
            return
        for i in range(m):
            own = self.squares[f, i, i] + self.scale[f, i]
            least = min(least, 0.5 * self.scale[f, i] / own)
            self.sigma[i, i] = own / (self.counts[f, i] + 1)
            for j in range(i):
                self.sigma[i, j] = self.cross[f, i, j] * sqrt(
                    self.sigma[i, i] / (self.squares[f, i, j] + self.scale[f, i])
                    * self.sigma[j, j] / (self.squares[f, j, i] + self.scale[f, j])
                )
        # Correlations from different rows may contradict each other.
        while m > 1 and shrink > LEAST_SHRINK:
            for i in range(m):
                self.root[i, i] = self.sigma[i, i]
                for j in range(i):
                    self.root[i, j] = shrink * self.sigma[i, j]
            if cholesky(&self.root[0, 0], m, m, least):
                break
            shrink *= SHRINK_STEP
        if shrink < 1:
            shrink *= SHRINK_STEP
        for i in range(m):
            for j in range(i):
                self.sigma[i, j] *= shrink
                self.sigma[j, i] = self.sigma[i, j]

    cdef void solve(self, Index f) noexcept nogil:
        """Set `theta`, the coefficients, with one row a series.

        `damping` multiplies every root of the AR part.
        """
        cdef Index i, j
        cdef Regression* r
        for j in range(self.m):
            r = self.regression(f, j)
            back_substitute(r.factor, r.stride, r.d, target(r, j) - r.d, &self.row[0])
            for i in range(self.size(f)):
                self.theta[j, i] = 0
            for i in range(r.d):
                self.theta[j, term(r, i)] = self.row[i]
            for i in range(self.m * self.orders[f, 0] if self.damping < 1 else 0):
                self.theta[j, self.n_fixed + i] *= pow(self.damping, 1 + i // self.m)

    cdef void predict(self, Index f) noexcept nogil:
        """Set `z`, `predicted` and each series' `leverage`."""
        cdef Index g, i, j, m = self.m, d = self.size(f)
        cdef double leverage
        cdef Regression* r
        self.z[0] = 1
        for i in range(self.k):
            self.z[self.centre + i] = self.x[m + i]
        for i in range(self.n_fixed, d):
            self.z[i] = self.lags[f, i - self.n_fixed]
        for g in range(self.groups(f)):
            r = self.regression(f, g)
            for i in range(r.width):
                self.row[i] = self.z[term(r, i)] if i < r.d else 0
            leverage = eliminate(r.factor, r.stride, r.d, r.width, &self.row[0])
            j = g
            while j < m:
                self.predicted[j] = -self.row[target(r, j)]
                # A series that has not begun says nothing about any filter.
                self.leverage[j] = leverage if self.column(j).weight else 0
                j += r.series_step

    cdef void error_covariance(self, Index f) noexcept nogil:
        """Set the error's covariance: `noise` given the lags, and `total`.

        `lag_cross` is the covariance of the error with lags that a gap left uncertain.
        """
        cdef Index a, i, j, m = self.m, s = self.size(f) - self.n_fixed
        cdef double leverage
        for i in range(m):
            for j in range(m):
                leverage = self.leverage[i]
                if leverage != self.leverage[j]:
                    leverage = sqrt(leverage) * sqrt(self.leverage[j])
                self.noise[i, j] = self.sigma[i, j] * (1 + leverage)
                self.total[i, j] = self.noise[i, j]
        if not self.uncertain[f]:
            return
        self.solve(f)
        for i in range(m):
            for a in range(s):
                self.lag_cross[i, a] = dot(
                    &self.theta[i, self.n_fixed], &self.lag_cov[f, a, 0], s
                )
            for j in range(i + 1):
                self.total[i, j] += dot(
                    &self.theta[j, self.n_fixed], &self.lag_cross[i, 0], s
                )
                self.total[j, i] = self.total[i, j]
            self.total[i, i] = max(self.total[i, i], self.noise[i, i])

    cdef double compare(self, double* log_det) noexcept nogil:
        """Return the squared distance of the present values from their prediction.

        `root` becomes their covariance's factor, and `solved` its inverse times
        their error.
        """
        cdef Index a, b, n = self.n_present
        cdef double distance
        for a in range(n):
            self.solved[a] = self.x[self.present[a]] - self.predicted[self.present[a]]
            for b in range(a + 1):
                self.root[a, b] = self.total[self.present[a], self.present[b]]
        cholesky(&self.root[0, 0], self.m, n, LEAST_PIVOT)
        solve_lower(&self.root[0, 0], self.m, n, &self.solved[0])
        distance = dot(&self.solved[0], &self.solved[0], n)
        log_det[0] = 0
        for a in range(n - 1, -1, -1):
            log_det[0] += 2 * log(self.root[a, a])
        solve_lower_transposed(&self.root[0, 0], self.m, n, &self.solved[0])
        return distance

    cdef void advance(self, Index f) noexcept nogil:
        """Shift the row and its a-posteriori residual into the lags.

        What is missing is replaced by its mean given what is present.
        """
        cdef Index a, i, j, m = self.m, s = self.size(f) - self.n_fixed
        cdef Index split = m * self.orders[f, 0]
        cdef double value, residual
        # The joint vector is [values, residuals, old lags].
        for j in range(m):
            value, residual = self.predicted[j], 0
            for a in range(self.n_present):
                value += self.total[j, self.present[a]] * self.solved[a]
                residual += self.sigma[j, self.present[a]] * self.solved[a]
            if f >= self.n_joint and self.n_present == m and not self.uncertain[f]:
                # Separate regressions err apart, however their noises are correlated.
                residual = (self.x[j] - self.predicted[j]) / (1 + self.leverage[j])
            self.joint_mean[j] = self.x[j] if self.x[j] == self.x[j] else value
            self.joint_mean[m + j] = residual
        for i in range(s):
            value = self.lags[f, i]
            for a in range(self.n_present if self.uncertain[f] else 0):
                value += self.lag_cross[self.present[a], i] * self.solved[a]
            self.joint_mean[2 * m + i] = value
            if i < split:
                self.source[i] = i if i < m else m + i
            else:
                self.source[i] = m + i - split if i < split + m else m + i
            self.lags[f, i] = self.joint_mean[self.source[i]]
        if self.uncertain[f] or self.n_present < m:
            self._advance_covariance(f)

    cdef void _advance_covariance(self, Index f) noexcept nogil:
        """Take a Kalman step in the lags' covariance, until it has died away."""
        cdef Index a, b, i, j, m = self.m, s = self.size(f) - self.n_fixed
        cdef Index n = self.n_present
        cdef bint uncertain = False
        for i in range(m):
            for j in range(m):
                self.joint[i, j] = self.total[i, j]
                self.joint[i, m + j] = self.joint[m + i, j] = self.noise[i, j]
                self.joint[m + i, m + j] = self.noise[i, j]
            for a in range(s):
                self.joint[i, 2 * m + a] = (
                    self.lag_cross[i, a] if self.uncertain[f] else 0
                )
                self.joint[2 * m + a, i] = self.joint[i, 2 * m + a]
                self.joint[m + i, 2 * m + a] = self.joint[2 * m + a, m + i] = 0
        for a in range(s):
            for b in range(s):
                self.joint[2 * m + a, 2 * m + b] = self.lag_cov[f, a, b]
        for a in range(s):
            for j in range(n):
                self.gain[a, j] = self.joint[self.source[a], self.present[j]]
            solve_lower(&self.root[0, 0], m, n, &self.gain[a, 0])
            for b in range(a + 1):
                self.lag_cov[f, a, b] = self.lag_cov[f, b, a] = (
                    self.joint[self.source[a], self.source[b]]
                    - dot(&self.gain[a, 0], &self.gain[b, 0], n)
                )
        for a in range(s):
            if self.lag_cov[f, a, a] > KNOWN_LAG * self.total[a % m, a % m]:
                uncertain = True
            else:
                for b in range(s):
                    self.lag_cov[f, a, b] = self.lag_cov[f, b, a] = 0
        self.uncertain[f] = uncertain

    cdef void restart_if_lost(self, Index f) noexcept nogil:
        """Fall back on the series' means if guesses have exploded during a gap."""
        cdef Index a, b, j, m = self.m, s = self.size(f) - self.n_fixed
        cdef bint lost = False
        for a in range(s if self.uncertain[f] else 0):
            lost |= self.lag_cov[f, a, a] > LOST_LAG * self.sigma[a % m, a % m]
        for a in range(s if lost else 0):
            j = a % m
            for b in range(s):
                self.lag_cov[f, a, b] = 0
            self.lags[f, a], self.lag_cov[f, a, a] = 0, self.sigma[j, j]
            if a < m * self.orders[f, 0]:
                self.lags[f, a] = self.column(j).mean
                self.lag_cov[f, a, a] += variation(self.column(j), True)
