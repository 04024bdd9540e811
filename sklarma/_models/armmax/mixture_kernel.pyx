"""The quasi-Bayes recursion of the mixture, one row at a time.

A row of ``d + 1`` numbers stands for ``row[d] - row[:d] @ coef``. Each component
remembers such rows: ``p`` lags of the output, and what past noise adds to the next
``q`` outputs. After a missing value they are uncertain, and a Kalman step on their
covariance ``doubt`` corrects them; without gaps this is Peterka's filter alone.
"""

import numpy as np

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport M_PI, NAN, exp, fabs, isnan, lgamma, log, log1p, sqrt
from libc.string cimport memcpy

from sklarma._numerics.linalg cimport back_substitute, eliminate, flush

from .peterka cimport add_ridge, add_row, start_band, step_band


# The fields of mixture.Tally, which describes them.
cdef enum:
    ROWS
    PRIMED
    OBSERVED
    LEARNED
    ORIGIN
    DOF
    SCALE2
    LOG_SCORE
    LOG_JACOBIAN
    N_TALLIES


cdef double MIN_DOF = 3  # the least with a finite variance
cdef double INPUT_PRIOR_VARIANCE = 16  # of a standardised coefficient; 1 for AR
cdef double RESOLUTION = 1e-24  # least noise variance, relative to the output's
cdef double HOPELESS = 100  # a squared error, in noise variances
cdef double GAP_LIMIT = 1e10  # beyond this growth a Kalman step loses its digits


def new_bands(const double[:, ::1] candidates):
    """Return Peterka's filter for each candidate, before any data."""
    cdef Py_ssize_t q = candidates.shape[1], c
    result = np.empty((candidates.shape[0], q + 1, q + 1))
    cdef double[:, :, ::1] bands = result
    cdef double[::1] work = np.empty(q + 1)
    for c in range(candidates.shape[0]):
        start_band(&bands[c, 0, 0], &candidates[c, 0] if q else NULL, q, &work[0])
    return result


cdef inline bint has_shape(
    const Py_ssize_t* shape, Py_ssize_t a, Py_ssize_t b, Py_ssize_t c
) noexcept:
    return shape[0] == a and shape[1] == b and (c < 0 or shape[2] == c)


@cython.final
cdef class Bank:
    """Steps a model's state, in place."""

    cdef Py_ssize_t k, p, q, r, d, n_inputs, warm_up, n_searched
    cdef bint centred
    cdef double forgetting, mixed
    cdef const double[:, ::1] candidates
    cdef double[::1] tally, coef, counts, scores
    cdef double[:, ::1] moments, data, posterior
    cdef double[:, :, ::1] bands, memory, doubt
    # Of the current step: each component's error row for an output of zero, the
    # covariance of its memory with the output, and its variance.
    cdef double[:, ::1] errors, links, previous
    cdef double[::1] variance, mean, density, work, ridge

    def __init__(self, model, state):
        self.candidates, self.p = model.candidates, model.p
        self.centred, self.forgetting = model.centred, model.forgetting
        self.warm_up, self.n_searched = model.warm_up, model.n_searched
        (self.tally, self.coef, self.counts, self.scores, self.moments, self.data,
         self.posterior, self.bands, self.memory, self.doubt) = state
        cdef Py_ssize_t k = self.candidates.shape[0], q = self.candidates.shape[1]
        cdef Py_ssize_t d = self.coef.shape[0], r = self.p + q
        self.k, self.q, self.d, self.r, self.n_inputs = k, q, d, r, d - self.p
        if not (
            k > 0
            and 0 <= self.p <= d
            and self.centred <= self.n_inputs
            and self.tally.shape[0] == N_TALLIES
            and self.counts.shape[0] == self.scores.shape[0] == k
            and has_shape(self.moments.shape, 2, self.n_inputs + 1, -1)
            and has_shape(self.data.shape, d + 1, d + 1, -1)
            and has_shape(self.posterior.shape, d + 1, d + 1, -1)
            and has_shape(self.bands.shape, k, q + 1, q + 1)
            and has_shape(self.memory.shape, k, r + 1, d + 1)
            and has_shape(self.doubt.shape, k, r + 1, r + 1)
        ):
            raise ValueError("the shapes of the state do not match the model")
        self.errors, self.links = np.empty((k, d + 1)), np.zeros((k, r + 1))
        self.previous = np.empty((r + 1, r + 1))
        self.variance, self.mean, self.density = np.empty(k), np.empty(k), np.empty(k)
        self.work, self.ridge = np.empty(max(d, q) + 1), np.empty(d + 1)

    def run(self, const double[::1] y, const double[:, ::1] inputs, bint learn):
        """Take in rows. Returns their predicted mean, deviation and log density."""
        cdef Py_ssize_t t, block = self.block()
        if not has_shape(inputs.shape, y.shape[0], self.n_inputs, -1):
            raise ValueError("inputs must have a row for each y and a column a term")
        result = np.full((3, y.shape[0]), np.nan)
        cdef double[:, ::1] out = result
        with nogil:
            for t in range(y.shape[0]):
                if t and t % block == 0:
                    with gil:
                        PyErr_CheckSignals()
                self.take(y[t], inputs, t, learn, out)
        return result

    def project(self, const double[:, ::1] inputs, double limit):
        """Step over unobserved rows, until the variance has grown ``limit``-fold.

        Returns, by step and component, the row of the mean, the variance in units of
        the noise variance, and the first row of the band.
        """
        cdef Py_ssize_t n = inputs.shape[0], t, c, j, block = self.block()
        if inputs.shape[1] != self.n_inputs:
            raise ValueError("inputs must have a column for each term")
        result = (
            np.empty((n, self.k, self.d + 1)),
            np.empty((n, self.k)),
            np.empty((n, self.k, self.q + 1)),
        )
        cdef double[:, :, ::1] rows = result[0], gains = result[2]
        cdef double[:, ::1] variance = result[1]
        with nogil:
            for t in range(n):
                if t and t % block == 0:
                    with gil:
                        PyErr_CheckSignals()
                for c in range(self.k):
                    self.predict(c, inputs, t)
                    variance[t, c] = self.variance[c]
                    for j in range(self.d + 1):
                        rows[t, c, j] = -self.errors[c, j]
                    for j in range(self.q + 1):
                        gains[t, c, j] = self.bands[c, 0, j]
                    if self.variance[c] <= limit:
                        self.move(c, NAN)
        return result

    def refresh(self, double level):
        """Form the posterior from the statistics, given a rough noise variance."""
        self.add_prior(level)

    def precision(self):
        """Return the prior precision of each coefficient."""
        return np.array([self.prior_precision(j) for j in range(self.d)])

    def scale2(self):
        """Return the squared scale of the predictions, which is never zero."""
        return self.positive_scale2()

    cdef Py_ssize_t block(self) noexcept:
        # Rows between looks for Ctrl-C: some hundredths of a second.
        cdef Py_ssize_t size = self.d + self.q + 8
        return 1 + 100_000_000 // (size * size * (self.d + 4 * self.k))

    cdef void take(
        self,
        double y,
        const double[:, ::1] inputs,
        Py_ssize_t t,
        bint learn,
        double[:, ::1] out,
    ) noexcept nogil:
        cdef Py_ssize_t c, j
        cdef bint seen = not isnan(y)
        cdef bint ready = (
            self.tally[PRIMED] >= self.p and self.tally[ROWS] >= self.warm_up
        )
        cdef double surprise = 0
        self.tally[ROWS] += 1
        for j in range(self.n_inputs):
            self.track(j, inputs[t, j], self.tally[ROWS])
        if self.tally[OBSERVED] == 0:
            if not seen:
                return
            self.tally[ORIGIN] = y if self.centred else 0
        y -= self.tally[ORIGIN]
        for c in range(self.k):
            self.predict(c, inputs, t)
        self.mix(y, out, t)
        if learn and not (ready and self.tally[OBSERVED] > 0):
            out[0, t] = out[1, t] = out[2, t] = NAN
        if seen:
            self.tally[OBSERVED] += 1
            self.track(self.n_inputs, y, self.tally[OBSERVED])
        if not ready:
            self.prime(y)
        else:
            if seen and (learn or self.forgetting < 1):
                surprise = self.share(y, learn)
            for c in range(self.k):
                if seen or self.variance[c] <= GAP_LIMIT * self.bands[c, 0, 0]:
                    self.move(c, y)
        if seen and learn:
            # The level is taken before the coefficients adapt to the row, so that
            # they cannot explain an outlier away by becoming huge.
            self.add_prior(self.noise(self.posterior[self.d, self.d] + surprise))

    cdef inline void track(self, Py_ssize_t j, double value, double n) noexcept nogil:
        # Welford's mean and sum of squares; about zero for a model without a mean.
        cdef double step = value - self.moments[0, j]
        if self.centred:
            self.moments[0, j] += step / n
        self.moments[1, j] += step * (value - self.moments[0, j])

    cdef void prime(self, double y) noexcept nogil:
        # The first rows only fill the lags; a missing one repeats the one before.
        cdef Py_ssize_t c, i
        self.tally[PRIMED] += 1
        for c in range(self.k if self.p else 0):
            for i in range(self.p - 1, 0, -1):
                self.memory[c, i, self.d] = self.memory[c, i - 1, self.d]
            if not isnan(y):
                self.memory[c, 0, self.d] = y

    cdef void predict(
        self, Py_ssize_t c, const double[:, ::1] inputs, Py_ssize_t t
    ) noexcept nogil:
        cdef Py_ssize_t i, j, p = self.p, d = self.d, first = self.n_inputs
        cdef double value, variance = self.bands[c, 0, 0]
        for j in range(d + 1):
            self.errors[c, j] = -self.memory[c, p, j]
        for j in range(first):
            self.errors[c, j] += inputs[t, j]
        for i in range(p):
            self.errors[c, first + i] += self.memory[c, i, d]
        if self.in_doubt(c):
            # A predicted lag depends on the coefficients too: expand to first order.
            for i in range(p):
                value = 0
                for j in range(d):
                    value += self.memory[c, i, j] * self.coef[j]
                    self.errors[c, j] -= self.coef[first + i] * self.memory[c, i, j]
                self.errors[c, first + i] -= value
                self.errors[c, d] -= self.coef[first + i] * value
            for i in range(self.r):
                value = self.doubt[c, i, p]
                for j in range(p):
                    value += self.doubt[c, i, j] * self.coef[first + j]
                self.links[c, i] = value
            value = self.links[c, p]
            for j in range(p):
                value += self.links[c, j] * self.coef[first + j]
            variance += max(value, 0)
        else:
            for i in range(self.r):
                self.links[c, i] = 0
        value = -self.errors[c, d]
        for j in range(d):
            value += self.errors[c, j] * self.coef[j]
        self.mean[c], self.variance[c] = value, variance

    cdef inline bint in_doubt(self, Py_ssize_t c) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.r):
            if self.doubt[c, i, i] != 0:
                return True
        return False

    cdef void move(self, Py_ssize_t c, double y) noexcept nogil:
        # Memory and band one step on. The last row of memory and doubt stays zero.
        cdef Py_ssize_t i, j, p = self.p, d = self.d
        cdef double gain
        cdef bint seen = not isnan(y), unsure = not seen or self.in_doubt(c)
        for i in range(p - 1, 0, -1):
            for j in range(0 if unsure else d, d + 1):
                self.memory[c, i, j] = self.memory[c, i - 1, j]
        for i in range(p, self.r):
            for j in range(d + 1):
                self.memory[c, i, j] = self.memory[c, i + 1, j]
        if unsure:
            self.move_doubt(c, seen)
        if seen:
            for j in range(d):
                self.work[j] = flush(self.errors[c, j])
            self.work[d] = flush(self.errors[c, d] + y)
            for i in range(min(p, 1) if unsure else p, self.r):
                gain = (
                    self.links[c, i] / self.variance[c]
                    if unsure
                    else self.bands[c, 0, i - p + 1]
                )
                for j in range(d + 1):
                    self.memory[c, i, j] += gain * self.work[j]
        if p:
            for j in range(d):
                self.memory[c, 0, j] = 0 if seen else flush(-self.errors[c, j])
            self.memory[c, 0, d] = y if seen else flush(-self.errors[c, d])
        step_band(
            &self.bands[c, 0, 0],
            &self.candidates[c, 0] if self.q else NULL,
            self.q,
            &self.work[0],
        )

    cdef inline Py_ssize_t source(self, Py_ssize_t i) noexcept nogil:
        # The row of memory that moves to row i.
        return max(i - 1, 0) if i < self.p else i + 1

    cdef void move_doubt(self, Py_ssize_t c, bint seen) noexcept nogil:
        # Leaves in links the covariance of the new memory with this output.
        cdef Py_ssize_t i, j, p = self.p, r = self.r
        cdef double value, trace = 0, fresh = self.bands[c, 0, 0]
        for i in range(r):
            for j in range(r):
                self.previous[i, j] = self.doubt[c, self.source(i), self.source(j)]
        for i in range(p - 1, -1, -1):
            self.links[c, i] = self.links[c, i - 1] if i else self.variance[c]
        for i in range(p, r):
            value = fresh * self.bands[c, 0, i - p + 1]
            self.links[c, i] = self.links[c, i + 1] + value
        for i in range(r):
            for j in range(i, r):
                if i == 0 and p:
                    value = 0 if seen else self.links[c, j]
                else:
                    value = self.previous[i, j]
                    if i >= p:
                        value += fresh * (
                            self.bands[c, 0, i - p + 1] * self.bands[c, 0, j - p + 1]
                        )
                    if seen:
                        value -= self.links[c, i] * self.links[c, j] / self.variance[c]
                self.doubt[c, i, j] = self.doubt[c, j, i] = flush(value)
            trace += self.doubt[c, i, i]
        if trace < 1e-14:
            self.doubt[c, :, :] = 0

    cdef void mix(self, double y, double[:, ::1] out, Py_ssize_t t) noexcept nogil:
        # Leaves the log density of each component, and in mixed that of the mixture.
        cdef Py_ssize_t c, d = self.d
        cdef double dof = self.tally[DOF], scale2 = self.positive_scale2()
        cdef double total = 0, mean = 0, spread = 0, top = -1e308, mass = 0
        cdef double leverage, width, ratio
        cdef double constant = lgamma((dof + 1) / 2) - lgamma(dof / 2)
        for c in range(self.k):
            total += self.counts[c]
            mean += self.counts[c] * self.mean[c]
        mean /= total
        for c in range(self.k):
            memcpy(&self.work[0], &self.errors[c, 0], d * sizeof(double))
            leverage = eliminate(&self.posterior[0, 0], d + 1, d, d, &self.work[0])
            width = dof * scale2 * (self.variance[c] + leverage)
            spread += self.counts[c] * (width / (dof - 2) + (self.mean[c] - mean) ** 2)
            ratio = fabs(y - self.mean[c]) / sqrt(width)
            self.density[c] = constant - log(M_PI * width) / 2 - (dof + 1) * (
                log1p(ratio * ratio) / 2 if ratio < 1e100 else log(ratio)
            )
            top = max(top, self.density[c])
        out[0, t], out[1, t] = mean + self.tally[ORIGIN], sqrt(spread / total)
        if not isnan(y):
            for c in range(self.k):
                mass += self.counts[c] * exp(self.density[c] - top)
            out[2, t] = self.mixed = top + log(mass / total)

    cdef double share(self, double y, bint learn) noexcept nogil:
        # Divide the row among the components. Returns its squared whitened error.
        cdef Py_ssize_t c, j
        cdef double total = 0, surprise = 0, part, odds, floor, miss
        # An output that has not varied yet says nothing about the components.
        cdef bint telling = self.tally[SCALE2] > 0
        for c in range(self.k):
            total += self.counts[c]
        for c in range(self.k):
            odds = self.density[c] - self.mixed if telling else 0
            part = self.counts[c] / total * exp(odds)
            # The floor lets a component return. It sinks under one that is far off:
            # with a root on the unit circle, a prediction can wander without bound.
            floor = (1 - self.forgetting) / self.k
            miss = (y - self.mean[c]) ** 2 / self.variance[c]
            if telling and miss > HOPELESS * self.tally[SCALE2]:
                floor *= max(HOPELESS * self.tally[SCALE2] / miss, 1e-12)
            self.counts[c] = self.forgetting * self.counts[c] + floor + part
            if not learn:
                continue
            if telling:
                self.scores[c] += self.density[c]
            self.tally[LOG_JACOBIAN] -= part * (odds + log(self.variance[c]) / 2)
            surprise += part * miss
            for j in range(self.d + 1):
                self.work[j] = self.errors[c, j]
            self.work[self.d] += y
            if part > 1e-30:
                add_row(
                    &self.data[0, 0], self.d + 1, &self.work[0], part / self.variance[c]
                )
        if learn:
            self.tally[LEARNED] += 1
            if telling:
                self.tally[LOG_SCORE] += self.mixed
        return surprise

    cdef inline double output_variance(self) noexcept nogil:
        cdef double n = self.tally[OBSERVED] - self.centred
        return self.moments[1, self.n_inputs] / max(n, 1)

    cdef double prior_precision(self, Py_ssize_t j) noexcept nogil:
        cdef double variance = self.output_variance()
        if j >= self.n_inputs:
            return 1
        if variance == 0:
            return 0
        return self.moments[1, j] / self.tally[ROWS] / variance / INPUT_PRIOR_VARIANCE

    cdef double noise(self, double remainder) noexcept nogil:
        # The noise variance, and DOF. Until the regression has degrees of freedom of
        # its own, residuals as large as the output's variation stand in for them.
        cdef Py_ssize_t j
        cdef double own = self.tally[LEARNED] - self.p - self.n_searched - self.centred
        cdef double variance = self.output_variance()
        for j in range(self.n_inputs):
            own -= self.moments[1, j] > 0
        self.tally[DOF] = max(own, MIN_DOF)
        remainder += (self.tally[DOF] - max(own, 0)) * variance
        return max(remainder / self.tally[DOF], RESOLUTION * variance)

    cdef void add_prior(self, double level) noexcept nogil:
        cdef Py_ssize_t j, d = self.d
        for j in range(d):
            self.ridge[j] = level * self.prior_precision(j)
        add_ridge(
            &self.data[0, 0], &self.ridge[0], d, &self.posterior[0, 0], &self.work[0]
        )
        if d:
            back_substitute(&self.posterior[0, 0], d + 1, d, 0, &self.coef[0])
        # An MA coefficient found by search adds 1 / n to the squared error.
        self.tally[SCALE2] = self.noise(self.posterior[d, d]) * (
            1 + self.n_searched / max(self.tally[LEARNED], 1)
        )

    cdef inline double positive_scale2(self) noexcept nogil:
        # Without any variation, only the level itself offers a unit.
        cdef double unit = self.tally[ORIGIN] ** 2
        if self.tally[SCALE2] > 0:
            return self.tally[SCALE2]
        unit = unit if unit > 1e-250 else 1
        return unit if self.tally[OBSERVED] < 2 else RESOLUTION * unit
