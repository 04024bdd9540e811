"""The quasi-Bayes recursion of the mixture (He and Karny 2003), one row at a time.

Component c whitens the ARX row [terms, output] by Peterka's filter for its own MA
part, which gives a row r[c] with variance factor D[c], and a Student-t density f[c].
With Dirichlet counts kappa and the shared extended information matrix V::

    w[c] = kappa[c] f[c] / sum(kappa f)
    kappa[c] <- forgetting kappa[c] + floor + w[c]
    V <- V + sum(w[c] r[c] r[c]' / D[c])

That draws a component anew at each row. If the component is persistent, kappa is its
probability instead, and the statistics are kept by `sums`. With forgetting,
kappa <- w + floor / 10: the filter of a Markov chain that seldom switches. Without it
one candidate is right on all rows, so each has its own V, and the heaviest's is used.

A row of ``d + 1`` numbers stands for ``row[d] - row[:d] @ coef``. Each component
remembers such rows: ``p`` lags of the output, and what past noise adds to the next
``q`` outputs. After a missing value they are uncertain, and a Kalman step on their
covariance ``memory_cov`` corrects them; without gaps this is Peterka's filter alone.
"""

import numpy as np

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.float cimport DBL_MAX
from libc.math cimport M_PI, NAN, exp, fabs, isnan, lgamma, log, log1p, sqrt
from libc.string cimport memcpy

from sklarma._numerics.linalg cimport back_substitute, eliminate, flush

from .peterka cimport add_ridge, add_row, start_band, step_band
from .sums cimport Sums


# The fields of mixture.Totals, which describes them.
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
    N_SCALARS


cdef double MIN_DOF = 3  # the least with a finite variance
cdef double INPUT_PRIOR_VARIANCE = 16  # of a standardised coefficient; 1 for AR
cdef double RESOLUTION = 1e-24  # least noise variance, relative to the output's
cdef double HOPELESS = 100  # a squared error, in noise variances
cdef double GAP_LIMIT = 1e10  # beyond this growth a Kalman step loses its digits
cdef double KNOWN_MEMORY = 1e-14  # a variance, in the noise's, that rounding hides
cdef double HUGE_RATIO = 1e100  # its square could overflow, and dwarfs 1
cdef double LEAST_FLOOR = 1e-12  # keeps a count above zero, so that it can return
cdef double LEAST_PART = 1e-30  # a smaller share of a row changes no digit of V
cdef double LEAST_WEIGHT = 1e-300  # a normal number, from which a weight can return
cdef double SWITCHING = 0.1  # chance of a new colour, over the share that is forgotten
cdef double YOUNG_ROWS = 100  # for about so many, the component is drawn anew
cdef double LEAST_UNIT = 1e-250  # times RESOLUTION, still a normal number
cdef Py_ssize_t WORK = 100_000_000  # multiplications: some hundredths of a second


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
cdef class QuasiBayes:
    """Steps a model's state, in place."""

    cdef Py_ssize_t k, p, q, r, d, n_inputs, warm_up, n_searched
    cdef bint centred, persistent, separate
    cdef Sums sums
    cdef double forgetting, mixed
    cdef const double[:, ::1] candidates
    cdef double[::1] scalars, coef, counts, scores
    cdef double[:, ::1] moments, data, posterior
    cdef double[:, :, ::1] bands, memory, memory_cov
    # Of the current step: each component's error row for an output of zero, the
    # covariance of its memory with the output, and its variance.
    cdef double[:, ::1] errors, cross, previous
    cdef double[::1] variance, mean, density, work, ridge

    def __init__(self, model, state):
        self.candidates, self.p = model.candidates, model.p
        self.centred, self.forgetting = model.centred, model.forgetting
        self.warm_up, self.n_searched = model.warm_up, model.n_searched
        (self.scalars, self.coef, self.counts, self.scores, self.moments, self.data,
         self.posterior, self.bands, self.memory, self.memory_cov,
         sums, alarm) = state
        cdef Py_ssize_t k = self.candidates.shape[0], q = self.candidates.shape[1]
        cdef Py_ssize_t d = self.coef.shape[0], r = self.p + q
        self.k, self.q, self.d, self.r, self.n_inputs = k, q, d, r, d - self.p
        if not (
            k > 0
            and 0 <= self.p <= d
            and self.centred <= self.n_inputs
            and self.scalars.shape[0] == N_SCALARS
            and self.counts.shape[0] == self.scores.shape[0] == k
            and has_shape(self.moments.shape, 2, self.n_inputs + 1, -1)
            and has_shape(self.data.shape, d + 1, d + 1, -1)
            and has_shape(self.posterior.shape, d + 1, d + 1, -1)
            and has_shape(self.bands.shape, k, q + 1, q + 1)
            and has_shape(self.memory.shape, k, r + 1, d + 1)
            and has_shape(self.memory_cov.shape, k, r + 1, r + 1)
        ):
            raise ValueError("the shapes of the state do not match the model")
        self.persistent = model.persistent
        self.separate = self.persistent and self.forgetting == 1
        if self.persistent:
            self.sums = Sums(sums, alarm, d)
            if self.sums.n_groups != (k if self.separate else 1):
                raise ValueError("the shapes of the sums do not match the model")
        self.errors, self.cross = np.empty((k, d + 1)), np.zeros((k, r + 1))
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
        # Rows between checks for Ctrl-C.
        cdef Py_ssize_t size = self.d + self.q + 8
        return 1 + WORK // (size * size * (self.d + 4 * self.k))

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
            self.scalars[PRIMED] >= self.p and self.scalars[ROWS] >= self.warm_up
        )
        cdef double squared_error = 0
        self.scalars[ROWS] += 1
        for j in range(self.n_inputs):
            self.track(j, inputs[t, j], self.scalars[ROWS])
        if self.scalars[OBSERVED] == 0:
            if not seen:
                return
            self.scalars[ORIGIN] = y if self.centred else 0
        y -= self.scalars[ORIGIN]
        for c in range(self.k):
            self.predict(c, inputs, t)
        self.mix(y, out, t)
        if learn and not (ready and self.scalars[OBSERVED] > 0):
            out[0, t] = out[1, t] = out[2, t] = NAN
        if seen:
            self.scalars[OBSERVED] += 1
            self.track(self.n_inputs, y, self.scalars[OBSERVED])
        if not ready:
            self.prime(y)
        else:
            if seen and (learn or self.forgetting < 1):
                if self.persistent:
                    squared_error = self.follow(y, learn)
                else:
                    squared_error = self.share(y, learn)
            for c in range(self.k):
                if seen or self.variance[c] <= GAP_LIMIT * self.bands[c, 0, 0]:
                    self.move(c, y)
        if seen and learn:
            # The level is taken before the coefficients adapt to the row, so that
            # they cannot explain an outlier away by becoming huge.
            self.add_prior(self.noise(self.posterior[self.d, self.d] + squared_error))

    cdef inline void track(self, Py_ssize_t j, double value, double n) noexcept nogil:
        # Welford's mean and sum of squares; about zero for a model without a mean.
        cdef double step = value - self.moments[0, j]
        if self.centred:
            self.moments[0, j] += step / n
        self.moments[1, j] += step * (value - self.moments[0, j])

    cdef void prime(self, double y) noexcept nogil:
        # The first rows only fill the lags; a missing one repeats the one before.
        cdef Py_ssize_t c, i
        self.scalars[PRIMED] += 1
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
        if self.is_uncertain(c):
            # A predicted lag depends on the coefficients too: expand to first order.
            for i in range(p):
                value = 0
                for j in range(d):
                    value += self.memory[c, i, j] * self.coef[j]
                    self.errors[c, j] -= self.coef[first + i] * self.memory[c, i, j]
                self.errors[c, first + i] -= value
                self.errors[c, d] -= self.coef[first + i] * value
            for i in range(self.r):
                value = self.memory_cov[c, i, p]
                for j in range(p):
                    value += self.memory_cov[c, i, j] * self.coef[first + j]
                self.cross[c, i] = value
            value = self.cross[c, p]
            for j in range(p):
                value += self.cross[c, j] * self.coef[first + j]
            variance += max(value, 0)
        else:
            for i in range(self.r):
                self.cross[c, i] = 0
        value = -self.errors[c, d]
        for j in range(d):
            value += self.errors[c, j] * self.coef[j]
        self.mean[c], self.variance[c] = value, variance

    cdef inline bint is_uncertain(self, Py_ssize_t c) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.r):
            if self.memory_cov[c, i, i] != 0:
                return True
        return False

    cdef void move(self, Py_ssize_t c, double y) noexcept nogil:
        # Memory and band one step on. The last row of memory and memory_cov stays zero.
        cdef Py_ssize_t i, j, p = self.p, d = self.d
        cdef double gain
        cdef bint seen = not isnan(y), uncertain = not seen or self.is_uncertain(c)
        for i in range(p - 1, 0, -1):
            for j in range(0 if uncertain else d, d + 1):
                self.memory[c, i, j] = self.memory[c, i - 1, j]
        for i in range(p, self.r):
            for j in range(d + 1):
                self.memory[c, i, j] = self.memory[c, i + 1, j]
        if uncertain:
            self.move_covariance(c, seen)
        if seen:
            for j in range(d):
                self.work[j] = flush(self.errors[c, j])
            self.work[d] = flush(self.errors[c, d] + y)
            for i in range(min(p, 1) if uncertain else p, self.r):
                gain = (
                    self.cross[c, i] / self.variance[c]
                    if uncertain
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

    cdef void move_covariance(self, Py_ssize_t c, bint seen) noexcept nogil:
        # Leaves in cross the covariance of the new memory with this output.
        cdef Py_ssize_t i, j, p = self.p, r = self.r
        cdef double value, trace = 0, fresh = self.bands[c, 0, 0]
        for i in range(r):
            for j in range(r):
                self.previous[i, j] = self.memory_cov[c, self.source(i), self.source(j)]
        for i in range(p - 1, -1, -1):
            self.cross[c, i] = self.cross[c, i - 1] if i else self.variance[c]
        for i in range(p, r):
            value = fresh * self.bands[c, 0, i - p + 1]
            self.cross[c, i] = self.cross[c, i + 1] + value
        for i in range(r):
            for j in range(i, r):
                if i == 0 and p:
                    value = 0 if seen else self.cross[c, j]
                else:
                    value = self.previous[i, j]
                    if i >= p:
                        value += fresh * (
                            self.bands[c, 0, i - p + 1] * self.bands[c, 0, j - p + 1]
                        )
                    if seen:
                        value -= self.cross[c, i] * self.cross[c, j] / self.variance[c]
                self.memory_cov[c, i, j] = self.memory_cov[c, j, i] = flush(value)
            trace += self.memory_cov[c, i, i]
        if trace < KNOWN_MEMORY:
            self.memory_cov[c, :, :] = 0

    cdef void mix(self, double y, double[:, ::1] out, Py_ssize_t t) noexcept nogil:
        # Leaves the log density of each component, and in mixed that of the mixture.
        cdef Py_ssize_t c, d = self.d
        cdef double dof = self.scalars[DOF], scale2 = self.positive_scale2()
        cdef double total = 0, mean = 0, squares = 0, top = -DBL_MAX, mass = 0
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
            squares += self.counts[c] * (width / (dof - 2) + (self.mean[c] - mean) ** 2)
            ratio = fabs(y - self.mean[c]) / sqrt(width)
            self.density[c] = constant - log(M_PI * width) / 2 - (dof + 1) * (
                log1p(ratio * ratio) / 2 if ratio < HUGE_RATIO else log(ratio)
            )
            top = max(top, self.density[c])
        out[0, t], out[1, t] = mean + self.scalars[ORIGIN], sqrt(squares / total)
        if not isnan(y):
            for c in range(self.k):
                mass += self.counts[c] * exp(self.density[c] - top)
            out[2, t] = self.mixed = top + log(mass / total)

    cdef double share(self, double y, bint learn) noexcept nogil:
        # Divide the row among the components. Returns its squared whitened error.
        cdef Py_ssize_t c
        cdef double total = 0, squared_error = 0, part, odds, floor, miss
        # An output that has not varied yet says nothing about the components.
        cdef bint informative = self.scalars[SCALE2] > 0
        for c in range(self.k):
            total += self.counts[c]
        for c in range(self.k):
            odds = self.density[c] - self.mixed if informative else 0
            part = self.counts[c] / total * exp(odds)
            miss = (y - self.mean[c]) ** 2 / self.variance[c]
            floor = self.floor(1 - self.forgetting, miss)
            self.counts[c] = self.forgetting * self.counts[c] + floor + part
            if not learn:
                continue
            if informative:
                self.scores[c] += self.density[c]
            self.scalars[LOG_JACOBIAN] -= part * (odds + log(self.variance[c]) / 2)
            squared_error += part * miss
            if part > LEAST_PART:
                add_row(
                    &self.data[0, 0],
                    self.d + 1,
                    self.whole_row(c, y),
                    part / self.variance[c],
                )
        if learn:
            self.scalars[LEARNED] += 1
            if informative:
                self.scalars[LOG_SCORE] += self.mixed
        return squared_error

    cdef double floor(self, double mass, double miss) noexcept nogil:
        # The floor lets a component return. It sinks under one that is far off:
        # with a root on the unit circle, a prediction can wander without bound.
        if miss > HOPELESS * self.scalars[SCALE2] > 0:
            mass *= max(HOPELESS * self.scalars[SCALE2] / miss, LEAST_FLOOR)
        return mass / self.k

    cdef double* whole_row(self, Py_ssize_t c, double y) noexcept nogil:
        memcpy(&self.work[0], &self.errors[c, 0], (self.d + 1) * sizeof(double))
        self.work[self.d] += y
        return &self.work[0]

    cdef double follow(self, double y, bint learn) noexcept nogil:
        # What `share` does, for a persistent component.
        cdef Py_ssize_t c, lead = 0
        cdef double total = 0, squared_error = 0, share, part, odds, miss
        cdef bint informative = self.scalars[SCALE2] > 0
        # A young ARX part would adapt to whichever colour led first, and keep it there.
        cdef double switching = 0 if self.separate else max(
            SWITCHING * (1 - self.forgetting),
            (YOUNG_ROWS / (1 + self.scalars[LEARNED])) ** 2,
        )
        for c in range(self.k):
            total += self.counts[c]
            if self.counts[c] > self.counts[lead]:
                lead = c
        if learn:
            c = self.sums.witness(lead, self.k)
            self.sums.watch(
                c,
                self.whole_row(c, y),
                self.variance[c],
                self.density[lead],
                self.coef,
                self.scalars[SCALE2],
                self.scalars[ROWS] - 1,
            )
        for c in range(self.k):
            odds = self.density[c] - self.mixed if informative else 0
            share = exp(log(self.counts[c] / total) + odds)
            miss = (y - self.mean[c]) ** 2 / self.variance[c]
            self.counts[c] = max(share, LEAST_WEIGHT) + self.floor(switching, miss)
            squared_error += share * miss
            part, odds = (1.0, 0.0) if self.separate else (share, odds)
            if learn and part > LEAST_PART:
                self.sums.add(
                    c,
                    self.whole_row(c, y),
                    part / self.variance[c],
                    -part * (odds + log(self.variance[c]) / 2),
                )
        if not learn:
            return 0
        if informative:
            self.scalars[LOG_SCORE] += self.mixed
        cdef bint recovered = self.sums.close_row()
        lead = 0
        if self.separate:
            lead = self.sums.weigh(self.counts, RESOLUTION * self.output_variance())
        self.sums.read(
            lead, &self.data[0, 0], &self.scalars[LEARNED], &self.scalars[LOG_JACOBIAN]
        )
        if recovered:
            return self.data[self.d, self.d] - self.posterior[self.d, self.d]
        return squared_error

    cdef inline double output_variance(self) noexcept nogil:
        cdef double n = self.scalars[OBSERVED] - self.centred
        return self.moments[1, self.n_inputs] / max(n, 1)

    cdef double prior_precision(self, Py_ssize_t j) noexcept nogil:
        cdef double variance = self.output_variance()
        if j >= self.n_inputs:
            return 1
        if variance == 0:
            return 0
        return self.moments[1, j] / self.scalars[ROWS] / variance / INPUT_PRIOR_VARIANCE

    cdef double noise(self, double remainder) noexcept nogil:
        # The noise variance, and DOF. Until the regression has degrees of freedom of
        # its own, residuals as large as the output's variation stand in for them.
        cdef Py_ssize_t j
        cdef Py_ssize_t used = self.p + self.n_searched + self.centred
        cdef double own = self.scalars[LEARNED] - used
        cdef double variance = self.output_variance()
        for j in range(self.n_inputs):
            own -= self.moments[1, j] > 0
        self.scalars[DOF] = max(own, MIN_DOF)
        remainder += (self.scalars[DOF] - max(own, 0)) * variance
        return max(remainder / self.scalars[DOF], RESOLUTION * variance)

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
        self.scalars[SCALE2] = self.noise(self.posterior[d, d]) * (
            1 + self.n_searched / max(self.scalars[LEARNED], 1)
        )

    cdef inline double positive_scale2(self) noexcept nogil:
        # Without any variation, only the level itself offers a unit.
        cdef double unit = self.scalars[ORIGIN] ** 2
        if self.scalars[SCALE2] > 0:
            return self.scalars[SCALE2]
        unit = unit if unit > LEAST_UNIT else 1
        return unit if self.scalars[OBSERVED] < 2 else RESOLUTION * unit
