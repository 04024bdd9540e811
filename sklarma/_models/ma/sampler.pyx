"""Reversible-jump chain for a moving average with exponential shocks.

A point is the vector (partial autocorrelations, pre-sample shocks, regression
coefficients, missing values); the first two blocks have ``max_q`` slots each, and
shocks are newest first. It determines all N = n + q shocks e. With the rate
integrated out, the posterior is proportional to

    2**-q  Gamma(N) sum(e)**-N  where min(e) >= 0            without a constant,
    2**-q  Gamma(N - 1) sum(e - min(e))**-(N - 1) / N        with one.

The second form does not change when a constant is added to every shock and taken
out of the intercept. A normal density on mean(e) pins that free direction.

The model is that of Suparman, "Reversible jump MCMC method for hierarchical Bayesian
model selection in moving average model". Births and deaths are accepted as in Green,
"Reversible jump Markov chain Monte Carlo computation and Bayesian model determination"
(1995); every map here has unit Jacobian.
"""

from libc.math cimport INFINITY, M_PI, exp, fabs, lgamma, log, pow, sqrt, tan
from numpy.random cimport bitgen_t

from sklarma._numerics.pacf cimport pacf_to_coef
from sklarma._numerics.rng cimport (
    accept, below, bit_state, exponential, gamma, normal, uniform
)
from sklarma._mcmc.trace cimport Trace
from .gaps cimport GapFiller
from .recursion cimport Totals, invert, subtract

import numpy as np

# The standard deviation of mean(e), in standard errors of a mean.
cdef double PIN = 2.0
# A jump costs one pass over the data, and a sweep 2 q + k of them.
cdef int JUMPS_PER_SWEEP = 4
# Most jumps go to the next order. The others go to any, some between the centres.
cdef double NEIGHBOUR_SHARE = 0.6, RECENTRED_SHARE = 0.15
# A new partial autocorrelation is uniform, or else Cauchy: around zero or around its
# order's centre, equally often.
cdef double UNIFORM_BIRTHS = 0.2, CAUCHY_BIRTHS = 0.4
# A change of one lag is this often a fresh draw, which can reach another mode.
cdef double FRESH_SHARE = 0.3
# The standard deviation of a step's log length: the feasible region is lopsided.
cdef double STEP_JITTER = 0.8
# The penalty on negative shocks starts soft, and grows each step until none is left.
cdef double FIRST_PENALTY = 3, PENALTY_GROWTH = 1.2, MAX_PENALTY = 1e6


cdef struct Score:
    double log_density
    double total  # of the shocks, measured from `floor`, and the prior's rate
    double floor
    double lowest
    double mean


cdef inline double cauchy_density(double x, double scale) noexcept nogil:
    return scale / (M_PI * (scale * scale + x * x))


cdef class Chain:
    """One chain; the module describes its target.

    ``y`` has NaN where it is missing. ``design`` is ``(k, n)``, and its first row
    must be ones if ``constant``. ``directions[q]`` holds the 2 q + k steps of order
    q, each a change of the whole point. ``centres[q]`` is a typical point of order
    q and ``scales[q]`` the scale of its partial autocorrelations. These three
    only affect mixing, and are read in place. The rate's prior is a gamma.

    A ``temperature`` above 1 divides the degrees of freedom of the data, and
    keeps the penalty in place of the constraint. The chain swaps states with a
    ``hotter`` one, which it runs, and which may have a hotter one of its own.

    A row of ``trace`` holds the order, the sum of all shocks, the sum of the
    observed ones, the MA coefficients, the last ``max_q`` shocks (newest first) and
    the regression coefficients. Shocks are measured from the edge of their support,
    taken to be the least of them if there is a constant.
    """

    cdef const double[::1] y
    cdef const double[:, ::1] design, centres, scales
    cdef const double[:, :, ::1] directions
    cdef const Py_ssize_t[::1] gaps
    cdef GapFiller filler
    cdef Chain hotter
    cdef double[::1] x, trial, e, trial_e, coef
    cdef Py_ssize_t n, size, first_gap
    cdef readonly Trace trace
    cdef readonly int q
    cdef int k, max_q
    cdef bint constant, strict
    cdef double prior_shape, prior_rate, penalty, narrow, temperature
    cdef Score score
    cdef object generator
    cdef bitgen_t* rng

    def __init__(
        self,
        const double[::1] y,
        const double[:, ::1] design,
        bint constant,
        const double[:, :, ::1] directions,
        const double[:, ::1] centres,
        const double[:, ::1] scales,
        generator,
        Py_ssize_t capacity=2,
        double temperature=1.0,
        Chain hotter=None,
        double prior_shape=0.0,
        double prior_rate=1e-12,
    ):
        missing = np.isnan(y)
        self.gaps = np.flatnonzero(missing)
        self.y = np.where(missing, 0.0, y)
        self.n, self.k, self.max_q = y.shape[0], design.shape[0], centres.shape[0] - 1
        self.first_gap = 2 * self.max_q + self.k
        self.size = self.first_gap + self.gaps.shape[0]
        if (
            self.n < 2
            or self.max_q < 0
            or self.k < constant
            or design.shape[1] != self.n
            or centres.shape[1] != self.size
            or np.shape(scales) != (self.max_q + 1, self.max_q)
            or np.shape(directions) != (self.max_q + 1, self.first_gap, self.size)
        ):
            raise ValueError("The shapes of the series and the proposals disagree.")
        self.design, self.constant = design, constant
        self.directions, self.centres, self.scales = directions, centres, scales
        self.prior_shape, self.prior_rate = prior_shape, prior_rate
        self.narrow = 1.5 / (self.n + 2)
        self.trace = Trace(3 + self.first_gap, capacity)
        self.generator = generator
        self.rng = bit_state(generator)
        self.x, self.trial = np.zeros((2, self.size + 1))
        self.e, self.trial_e = np.zeros((2, self.max_q + self.n))
        self.coef = np.zeros(self.max_q + 1)
        self.filler = GapFiller(missing, self.max_q)
        self.temperature, self.hotter = temperature, hotter
        self.prior_shape -= (1 - 1 / temperature) * (np.sum(~missing) - self.k)
        if hotter is not None and (
            (hotter.n, hotter.size, hotter.max_q) != (self.n, self.size, self.max_q)
        ):
            raise ValueError("The hotter chain is for another series.")
        self.place(0, np.zeros(self.size))

    def place(self, int q, const double[::1] point):
        """Move to a point, which may leave shocks negative."""
        if not 0 <= q <= self.max_q or point.shape[0] != self.size:
            raise ValueError("The point does not fit this chain.")
        np.asarray(self.x)[:self.size] = point
        self.q, self.strict, self.penalty = q, False, FIRST_PENALTY
        self.refresh()
        if self.hotter is not None:
            self.hotter.place(q, point)

    @property
    def point(self):
        """A copy of the current point."""
        return np.array(self.x[:self.size])

    @property
    def shocks(self):
        """The n + q shocks, oldest first, measured from the edge of their support."""
        return np.asarray(self.e[self.max_q - self.q:]) - self.score.floor

    @property
    def log_density(self):
        """The log posterior up to a constant, penalised where it is infeasible."""
        return self.score.log_density

    @property
    def feasible(self):
        """Whether no shock is negative."""
        return self.score.lowest >= self.score.floor

    def anneal(self, const double[::1] temperatures):
        """Sweep at a fixed order, once at each temperature; return the points."""
        cdef Py_ssize_t i, j
        points = np.empty((temperatures.shape[0], self.size))
        cdef double[:, ::1] out = points
        with nogil:
            for i in range(temperatures.shape[0]):
                if temperatures[i] <= 1:
                    self.tighten()
                self.sweep(temperatures[i])
                for j in range(self.size):
                    out[i, j] = self.x[j]
        return points

    def advance(self, Py_ssize_t n_steps):
        """Take steps of a few jumps and a sweep, and add them to ``trace``."""
        cdef Py_ssize_t _step
        with nogil:
            for _step in range(n_steps):
                self.step()
                if self.trace.next_row() != NULL:
                    self.record(self.trace.rows, self.trace.size - 1)

    cdef void step(self) noexcept nogil:
        cdef int _jump
        if self.temperature == 1:
            self.tighten()
        for _jump in range(JUMPS_PER_SWEEP if self.max_q else 0):
            self.jump()
        self.sweep(1.0)
        if self.hotter is not None:
            self.hotter.step()
            self.swap(self.hotter)

    cdef void swap(self, Chain other) noexcept nogil:
        cdef Py_ssize_t i
        cdef int q = self.q
        cdef Score mine = self.rescore(other.q, other.score)
        cdef Score theirs = other.rescore(q, self.score)
        if accept(
            self.rng,
            (mine.log_density - self.score.log_density)
            + (theirs.log_density - other.score.log_density),
        ):
            for i in range(self.size):
                self.x[i], other.x[i] = other.x[i], self.x[i]
            for i in range(self.e.shape[0]):
                self.e[i], other.e[i] = other.e[i], self.e[i]
            self.q, self.score = other.q, mine
            other.q, other.score = q, theirs

    cdef Score rescore(self, int q, Score score) noexcept nogil:
        return self.score_of(q, score.mean * (self.n + q), score.lowest)

    cdef void expand(self, const double[::1] x, int q) noexcept nogil:
        # `coef` gets minus the MA coefficients.
        pacf_to_coef(&x[0], q, &self.coef[0])

    cdef Score evaluate(self, const double[::1] x, int q, double[::1] e) noexcept nogil:
        cdef Py_ssize_t t, start = self.max_q, n = self.n
        cdef int j
        cdef double value
        cdef Totals totals = Totals(0.0, INFINITY)
        for j in range(q):
            if not fabs(x[j]) < 1:
                return Score(-INFINITY, 1.0, 0.0, 0.0, 0.0)
            value = e[start - 1 - j] = x[start + j]
            totals = Totals(totals.total + value, min(value, totals.lowest))
        self.expand(x, q)
        for t in range(n):
            e[start + t] = self.y[t]
        for t in range(self.gaps.shape[0]):
            e[start + self.gaps[t]] = x[self.first_gap + t]
        for j in range(self.k):
            subtract(&e[start], x[2 * start + j], &self.design[j, 0], n)
        totals = invert(&e[start], n, &self.coef[0], q, totals)
        return self.score_of(q, totals.total, totals.lowest)

    cdef Score score_of(self, int q, double total, double lowest) noexcept nogil:
        cdef double count = self.n + q, shape = self.shape(q), pin
        cdef Score s = Score(-q * log(2.0), total, 0.0, lowest, total / count)
        if self.constant:
            s.floor = lowest
            s.total = max(total - count * lowest, 0.0) + self.prior_rate
            pin = PIN * s.total / (count * sqrt(count))
            s.log_density -= log(count * pin) + 0.5 * (s.mean / pin) ** 2
        elif lowest >= 0:
            s.total += self.prior_rate
        elif self.strict:
            s.log_density = -INFINITY
            return s
        else:
            # A penalty leads to a feasible point. It amounts to an exponential prior
            # on an edge below zero.
            s.total += self.prior_rate - self.penalty * count * lowest
        s.log_density += lgamma(shape) - shape * log(s.total)
        return s

    cdef inline double shape(self, int q) noexcept nogil:
        # Of the gamma distribution of the rate, given the shocks.
        return self.n + q - self.constant + self.prior_shape

    cdef void refresh(self) noexcept nogil:
        self.score = self.evaluate(self.x, self.q, self.e)

    cdef void tighten(self) noexcept nogil:
        if self.score.lowest >= self.score.floor:
            self.strict = True
        else:
            self.strict = False
            self.penalty = min(PENALTY_GROWTH * self.penalty, MAX_PENALTY)
            self.refresh()

    cdef void begin(self) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.size):
            self.trial[i] = self.x[i]

    cdef void take(self, int q, Score score) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.size):
            self.x[i] = self.trial[i]
        for i in range(self.e.shape[0]):
            self.e[i] = self.trial_e[i]
        self.q, self.score = q, score

    cdef void decide(self, double temperature) noexcept nogil:
        cdef Score new = self.evaluate(self.trial, self.q, self.trial_e)
        if accept(self.rng, (new.log_density - self.score.log_density) / temperature):
            self.take(self.q, new)

    cdef void sweep(self, double temperature) noexcept nogil:
        cdef Py_ssize_t i
        cdef int j, q = self.q
        cdef double step, heat
        for j in range(2 * q + self.k):
            # The first q directions move pre-sample shocks, which heat would scatter.
            heat = 1.0 if j < q else temperature
            step = heat * normal(self.rng) * exp(STEP_JITTER * normal(self.rng))
            step *= self.temperature
            for i in range(self.size):
                self.trial[i] = self.x[i] + step * self.directions[q, j, i]
            self.decide(heat)
        if q:
            self.change_one(temperature)
        if self.gaps.shape[0]:
            self.redraw_gaps(temperature > 1)
        if self.constant:
            self.redraw_pin()

    cdef void change_one(self, double temperature) noexcept nogil:
        # Steps of every size, for where the fitted directions do not apply.
        cdef int j = below(self.rng, self.q)
        self.begin()
        if uniform(self.rng) < FRESH_SHARE:
            self.trial[j] = 2 * uniform(self.rng) - 1
        else:
            self.trial[j] += normal(self.rng) * pow(self.narrow, uniform(self.rng))
        self.decide(temperature)

    cdef void redraw_pin(self) noexcept nogil:
        cdef int j
        cdef double count = self.n + self.q, gain = 1
        cdef double pin = PIN * self.score.total / (count * sqrt(count))
        cdef double shift = pin * normal(self.rng) - self.score.mean
        for j in range(self.q):
            self.x[self.max_q + j] += shift
            gain *= 1 - self.x[j]
        self.x[2 * self.max_q] -= gain * shift
        self.refresh()

    cdef void jump(self) noexcept nogil:
        # Births and deaths of one lag or of several, which may carry the shared
        # part of the point from the centre of one order to that of the other.
        cdef Py_ssize_t i
        cdef int j, q = self.q, to
        cdef double log_ratio, kind = uniform(self.rng)
        cdef Score new
        if kind < NEIGHBOUR_SHARE:
            to = q + 2 * below(self.rng, 2) - 1
            if not 0 <= to <= self.max_q:
                return
        else:
            to = below(self.rng, self.max_q)
            to += to >= q
        self.begin()
        if kind > 1 - RECENTRED_SHARE:
            for i in range(self.size):
                self.trial[i] += self.centres[to, i] - self.centres[q, i]
        for j in range(q, to):
            self.trial[j] = self.draw_lag(to, j)
            self.trial[self.max_q + j] = self.score.floor + (
                exponential(self.rng) * self.score.total / self.shape(q)
            )
        new = self.evaluate(self.trial, to, self.trial_e)
        log_ratio = new.log_density - self.score.log_density
        if to > q:
            log_ratio -= self.log_birth(self.trial, q, to, self.score)
        else:
            log_ratio += self.log_birth(self.x, to, q, new)
        if accept(self.rng, log_ratio):
            self.take(to, new)

    cdef double draw_lag(self, int q, int j) noexcept nogil:
        cdef double kind = uniform(self.rng), u = uniform(self.rng) - 0.5
        if kind < UNIFORM_BIRTHS:
            return 2 * u
        if kind < UNIFORM_BIRTHS + CAUCHY_BIRTHS:
            return self.narrow * tan(M_PI * u)
        return self.centres[q, j] + self.scales[q, j] * tan(M_PI * u)

    cdef double log_birth(
        self, const double[::1] x, int low, int high, Score before
    ) noexcept nogil:
        # The density with which a birth from order `low` proposes the rest of x.
        cdef int j
        cdef double shock, result = 0, rate = self.shape(low) / before.total
        for j in range(low, high):
            shock = x[self.max_q + j] - before.floor
            if shock < 0:
                return -INFINITY
            result += log(rate) - rate * shock + log(
                UNIFORM_BIRTHS / 2
                + CAUCHY_BIRTHS * cauchy_density(x[j], self.narrow)
                + CAUCHY_BIRTHS * cauchy_density(
                    x[j] - self.centres[high, j], self.scales[high, j]
                )
            )
        return result

    cdef void redraw_gaps(self, bint centre) noexcept nogil:
        cdef double rate = gamma(self.rng, self.shape(self.q)) / self.score.total
        cdef double edge = min(self.score.floor, self.score.lowest)
        cdef double steepness = rate * (self.n + self.q)
        if self.constant:
            edge -= exponential(self.rng) / steepness
        elif self.temperature > 1:
            edge -= exponential(self.rng) / (self.penalty * steepness)
        self.filler.sweep(
            self.rng,
            self.x[:self.q],
            self.x[self.first_gap:],
            self.e[self.max_q:],
            rate,
            edge,
            centre,
        )
        self.refresh()

    cdef void record(self, double[:, ::1] out, Py_ssize_t row) noexcept nogil:
        cdef Py_ssize_t i, top = self.max_q
        cdef double floor = self.score.floor, unseen = 0, gain = 1
        self.expand(self.x, self.q)
        for i in range(out.shape[1]):
            out[row, i] = 0
        for i in range(self.q):
            out[row, 3 + i] = -self.coef[i]
            out[row, 3 + top + i] = self.e[top + self.n - 1 - i] - floor
            unseen += self.x[top + i] - floor
            gain -= self.coef[i]
        for i in range(self.gaps.shape[0]):
            unseen += self.e[top + self.gaps[i]] - floor
        for i in range(self.k):
            out[row, 3 + 2 * top + i] = self.x[2 * top + i]
        if self.constant:
            out[row, 3 + 2 * top] += gain * floor
        out[row, 0] = self.q
        out[row, 1] = self.score.total
        out[row, 2] = max(self.score.total - unseen, self.prior_rate)
