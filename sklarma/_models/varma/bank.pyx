"""The bank: it runs the filters along rows, and weighs them by Bayes' rule.

With f[k] the Student-t predictive density of order k, and lambda the forgetting::

    evidence[k] <- lambda evidence[k] + log f[k](y[t])
    P(k | y) is proportional to prior[k] exp(evidence[k])

This is the multi-model partitioning filter of Pappas, Moussas and Katsikas.
"""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, M_PI, NAN, exp, fabs, lgamma, log, log1p, sqrt

from sklarma._numerics.linalg cimport Index, flush

from .columns cimport LEAST_VARIANCE, Column, record, standardise, variation
from .learner cimport Learner
from .regression cimport Regression, pivot

# Under forgetting no order falls further behind than this, so each can come back.
cdef double EVIDENCE_FLOOR = -20
# Squares of standardised values must stay far from overflow.
cdef double LARGEST = 1e100
# About this many multiplications pass between checks for Ctrl-C.
cdef Index WORK = 50_000_000
# Rows between flushes: few enough that little decays to a subnormal number meanwhile.
cdef Index FLUSH_ROWS = 64
# The fewest whole degrees of freedom that leave a variance.
cdef double MIN_DF = 3
# Log odds beyond which a probability is zero, so that its products stay normal.
cdef double NEGLIGIBLE_ODDS = 200


cdef inline void flush_all(double* values, Index n) noexcept nogil:
    cdef Index i
    for i in range(n):
        values[i] = flush(values[i])


cdef class FilterBank(Learner):
    """A view of a `BankState`, whose arrays `run` changes in place."""

    cdef const double[::1] log_prior
    cdef double[::1] evidence, posterior, scores, x_steps
    cdef const long long[::1] least_rows
    cdef long long[::1] n_rows
    cdef double[:, ::1] means, variances
    cdef bint weighted
    cdef readonly Index best

    def __init__(self, state):
        Learner.__init__(self, state)
        self.log_prior, self.evidence = state.log_prior, state.evidence
        self.n_rows, self.weighted = state.n_rows, state.weighted
        self.least_rows, self.x_steps = state.least_rows, state.x_steps
        if not (
            self.log_prior.shape[0] == self.evidence.shape[0] == self.n_filters
            and self.least_rows.shape[0] == self.n_filters
            and self.n_rows.shape[0] == 2
            and self.x_steps.shape[0] in (0, self.k)
        ):
            raise ValueError("The arrays of the state do not fit together.")
        self.posterior, self.scores = np.empty(self.n_filters), np.empty(self.n_filters)
        self._weigh()

    @property
    def probabilities(self):
        """The probability of each filter."""
        return np.array(self.posterior)

    @property
    def df(self):
        """The degrees of freedom of predictions; infinite if the noise is known."""
        return self._df()

    def run(
        self,
        const double[:, ::1] y,
        const double[:, ::1] X,
        bint learn,
        double[:, ::1] mean,
        double[:, ::1] std,
        double[::1] log_density,
        double[:, ::1] path,
    ):
        """Predict each row and take it in; `path` has rows only when learning.

        Return the number of rows done: fewer than all if one is out of range.
        """
        cdef Index n = y.shape[0], t = 0, stop, f
        cdef Index block = 1 + WORK // (8 * self.n_filters * self.m * self.stride ** 2)
        cdef bint fine = True
        if not (
            y.shape[1] == mean.shape[1] == std.shape[1] == self.m
            and X.shape[1] == self.k
            and X.shape[0] == mean.shape[0] == std.shape[0] == log_density.shape[0] == n
            and path.shape[0] == (n if learn else 0)
            and path.shape[1] == self.n_filters
        ):
            raise ValueError("The rows and the outputs do not fit the state.")
        if learn and self.n_groups < self.m and np.isnan(y).any():
            raise ValueError("Missing values need one factor for each series.")
        self.means = np.empty((self.n_filters, self.m))
        self.variances = np.empty((self.n_filters, self.m))
        while fine and t < n:
            stop = min(n, t + block)
            with nogil:
                while t < stop:
                    fine = self._take(
                        y, X, t, learn, &mean[t, 0], &std[t, 0], &log_density[t]
                    )
                    if not fine:
                        break
                    for f in range(self.n_filters if learn else 0):
                        path[t, f] = self.posterior[f]
                    t += 1
            PyErr_CheckSignals()
        return t

    cdef bint _take(
        self,
        const double[:, ::1] y,
        const double[:, ::1] X,
        Index t,
        bint learn,
        double* mean,
        double* std,
        double* log_density,
    ) noexcept nogil:
        """Predict row t and take it in; say whether all stayed in range."""
        cdef Index j, m = self.m
        cdef bint new_units = False
        cdef Column* column
        for j in range(self.k):
            self.x[m + j] = standardise(self.column(m + j), X[t, j], self.centre)
        self.n_present = 0
        for j in range(m):
            column = self.column(j)
            self.x[j] = (y[t, j] - column.origin) / column.unit
            if y[t, j] == y[t, j]:
                self.present[self.n_present] = j
                self.n_present += 1
                new_units |= not column.seen or (self.x[j] != 0 and not column.scaled)
        # A prediction must not be made in units that its own value sets.
        if new_units:
            for j in range(m):
                if fabs(self.x[j]) > LARGEST:
                    self.x[j] = LARGEST
            self._step_filters(False, False)
            self._mix(mean, std, log_density)
            for j in range(m):
                if y[t, j] == y[t, j]:
                    self.x[j] = standardise(self.column(j), y[t, j], self.centre)
        for j in range(m + self.k):
            if fabs(self.x[j]) > LARGEST:
                return False
        learn = learn and self.n_present > 0
        if not self._step_filters(True, learn):
            return False
        if not new_units:
            self._mix(mean, std, log_density)
        if learn:
            self._record()
            self.adapt()
            self._add_evidence()
            self._weigh()
        self.n_rows[0] += 1
        if self.n_rows[0] % FLUSH_ROWS == 0:
            self._flush()
        return True

    cdef double _df(self) noexcept nogil:
        cdef Index j
        cdef double least = INFINITY
        if self.known:
            return INFINITY
        for j in range(self.m):
            if self.column(j).weight:
                least = min(least, self.counts[0, j])
        return max(least + 1, MIN_DF) if least < INFINITY else MIN_DF

    cdef bint _step_filters(self, bint advance, bint learn) noexcept nogil:
        """Let every filter predict and score the row; say whether all are finite."""
        cdef Index f, j, n = self.n_present, waiting, stand_in = 0
        cdef double df = self._df(), distance, log_det, constant
        cdef double inflation = 1 / (1 - 2 / df)
        if self.known:
            constant = -0.5 * n * log(2 * M_PI)
        else:
            constant = lgamma((df + n) / 2) - lgamma(df / 2) - 0.5 * n * log(df * M_PI)
        for f in range(self.n_filters):
            self.covariance(f)
            self.predict(f)
            self.error_covariance(f)
            distance = self.compare(&log_det)
            if not self.known:
                distance = (df + n) * log1p(distance / df)
            self.scores[f] = constant - 0.5 * (log_det + distance)
            if not fabs(self.scores[f]) < INFINITY:
                return False
            for j in range(self.m):
                self.means[f, j] = self.predicted[j]
                self.variances[f, j] = inflation * self.total[j, j]
            # A filter learns once it has its lags. Until it has learned, it is
            # scored like the longest autoregression that has.
            waiting = self.orders[f, 0] - self.n_rows[1]
            if f > 0 and self.orders[f, 0] and waiting >= 0:
                self.scores[f] = self.scores[stand_in]
            elif self.orders[f, 1] == 0:
                stand_in = f
            if learn and waiting <= 0:
                self.learn(f, waiting == 0)
            if advance:
                self.advance(f)
                self.restart_if_lost(f)
        return True

    cdef double _weight(self, Index f) noexcept nogil:
        """Return a filter's share in predictions."""
        return self.posterior[f] if self.weighted else f == self.best

    cdef void _mix(self, double* mean, double* std, double* log_density) noexcept nogil:
        """Pool the filters' predictions, in the user's units."""
        cdef Index f, j
        cdef double centre, variance, top = -INFINITY, density = 0
        cdef Column* column
        for f in range(self.n_filters):
            if self._weight(f) > 0:
                top = max(top, self.scores[f])
        for f in range(self.n_filters):
            if self._weight(f) > 0:
                density += self._weight(f) * exp(self.scores[f] - top)
        log_density[0] = top + log(density) if self.n_present else NAN
        for j in range(self.m):
            centre = variance = 0
            for f in range(self.n_filters):
                centre += self._weight(f) * self.means[f, j]
            for f in range(self.n_filters):
                if self._weight(f) > 0:
                    variance += self._weight(f) * (
                        self.variances[f, j] + (self.means[f, j] - centre) ** 2
                    )
            column = self.column(j)
            mean[j] = column.origin + column.unit * centre
            std[j] = column.unit * sqrt(variance)
            if self.x[j] == self.x[j]:
                log_density[0] -= log(column.unit)

    cdef void _record(self) noexcept nogil:
        """Count the row, and update each column's running moments."""
        cdef Index j
        cdef double variance
        cdef Column* column
        self.n_rows[1] += 1
        for j in range(self.m + self.k):
            column = self.column(j)
            if 0 <= j - self.m < self.x_steps.shape[0]:
                self.x_steps[j - self.m] *= self.forgetting
                self.x_steps[j - self.m] += (self.x[j] - column.last) ** 2
            record(column, self.x[j], self.forgetting)
            if j >= self.m and column.scaled:
                variance = max(variation(column, self.centre), LEAST_VARIANCE)
                if column.moved or variance > self.x_variance[j - self.m]:
                    self.x_variance[j - self.m] = variance

    cdef void _add_evidence(self) noexcept nogil:
        """Add the row's log density to each order's evidence."""
        cdef Index f
        cdef double top = -INFINITY
        for f in range(self.n_filters):
            self.evidence[f] = self.forgetting * self.evidence[f] + self.scores[f]
            top = max(top, self.evidence[f])
        for f in range(self.n_filters):
            self.evidence[f] -= top
            if self.forgetting < 1:
                self.evidence[f] = max(self.evidence[f], EVIDENCE_FLOOR)

    cdef void _weigh(self) noexcept nogil:
        """Set the probabilities. An order with too few rows has none."""
        cdef Index f
        cdef double total = 0, top
        self.best = 0
        for f in range(self.n_filters):
            self.posterior[f] = self.log_prior[f] + self.evidence[f]
            if f > 0 and self.n_rows[1] < self.least_rows[f]:
                self.posterior[f] = -INFINITY
            if self.posterior[f] > self.posterior[self.best]:
                self.best = f
        top = self.posterior[self.best]
        for f in range(self.n_filters):
            if self.posterior[f] > top - NEGLIGIBLE_ODDS:
                self.posterior[f] = exp(self.posterior[f] - top)
            else:
                self.posterior[f] = 0
            total += self.posterior[f]
        for f in range(self.n_filters):
            self.posterior[f] /= total
        if self.n_joint < self.n_filters:
            self._choose_among_pairs()

    cdef void _choose_among_pairs(self) noexcept nogil:
        """Make `best` the likelier of the two filters of the most probable order."""
        cdef Index f, own
        cdef double top = self.posterior[0]
        self.best = 0
        for f in range(1, self.n_joint):
            own = self.n_joint + f - 1
            if self.posterior[f] + self.posterior[own] > top:
                top = self.posterior[f] + self.posterior[own]
                self.best = own if self.posterior[own] > self.posterior[f] else f

    cdef void _flush(self) noexcept nogil:
        """Keep a long constant stretch as fast as any other."""
        cdef Index f, g, i
        cdef Regression* r
        for f in range(self.n_filters):
            for g in range(self.groups(f)):
                r = self.regression(f, g)
                for i in range(r.d):
                    flush_all(pivot(r, i) + 1, r.width - i - 1)
            flush_all(&self.lags[f, 0], self.lags.shape[1])
            flush_all(&self.cross[f, 0, 0], self.m * self.m)
            flush_all(&self.squares[f, 0, 0], self.m * self.m)
        for i in range(self.m + self.k):
            flush_all(&self.column(i).mean, 1)
            flush_all(&self.column(i).squares, 1)
        for i in range(self.x_steps.shape[0]):
            flush_all(&self.x_steps[i], 1)
