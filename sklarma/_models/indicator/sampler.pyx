"""One chain of parallel tempering over orders, coefficients and the threshold.

Eight temperatures share each pass over the data. The likelihood jumps wherever a shock
crosses the threshold; the hot walkers see those jumps shrunk, cross them, and hand
their points down. The noise variance is integrated out, and drawn for the record.

A walker at the inverse temperature b samples p(x) L(x)^b, for the prior p and the
likelihood L. Walkers i and j swap with probability

    min(1, (L(x_j) / L(x_i))^(b_i - b_j))

as in Geyer, "Markov chain Monte Carlo maximum likelihood" (1991). Moves between models
are accepted as in Green, "Reversible jump Markov chain Monte Carlo computation and
Bayesian model determination" (1995); every map here has unit Jacobian.
"""

from libc.math cimport INFINITY, M_PI, exp, fabs, lgamma, log, sqrt
from libc.string cimport memcpy
from numpy.random cimport bitgen_t

from sklarma._mcmc.student cimport StudentProposals
from sklarma._mcmc.trace cimport Trace
from sklarma._numerics.pacf cimport coef_to_pacf
from sklarma._numerics.rng cimport (
    accept, below, bit_state, categorical, exponential, gamma, normal, uniform
)
from .filter cimport LANES, MAX_STATE, each
from .likelihood cimport Likelihood

import numpy as np

cdef enum:
    JUMP, WALK, SLIDE, SINGLE, BIRTH, N_MOVES

cdef enum:
    TAIL_DF = 8  # Of the Student proposal around a stratum.
    SWEEPS = 4  # Make one step.

# How often each move is tried; a walk takes the rest. Jumps reach other modes, but a
# rough likelihood accepts few of them.
cdef double JUMP_SHARE = 0.2, SINGLE_SHARE = 0.1, SLIDE_SHARE = 0.2, BIRTH_SHARE = 0.25
# The standard deviation of a step's log length: some steps stay between two jumps of
# the likelihood, and some clear many.
cdef double STEP_JITTER = 0.7
# Steps adapt to about the best acceptance rate of a random walk, with a gain of
# GAIN / (DELAY + tries). It fades, and so leaves the chain's limit alone.
cdef double ACCEPTANCE = 0.2, GAIN = 20, DELAY = 40
# A new lag's Cauchy scale, in standard errors: a small one changes few gates.
cdef double BIRTH_SCALE = 0.4

N_TEMPERATURES = LANES


cdef double log_flat_pacf(const double* coef, int n, double sign) noexcept nogil:
    # The density of coefficients whose partial autocorrelations are uniform.
    cdef double[MAX_STATE] signed_coef, pacf
    cdef double volume = 1
    cdef int i, _
    for i in range(n):
        signed_coef[i] = sign * coef[i]
    if not coef_to_pacf(signed_coef, n, pacf):
        return -INFINITY
    for i in range(n):
        volume *= 2 * (1 - pacf[i]) if i % 2 else 2
        for _ in range(i // 2):
            volume *= 1 - pacf[i] * pacf[i]
    return -log(volume)


cdef class Chain:
    """A ladder of eight walkers, of which the first samples the posterior.

    Every point belongs to one stratum: the one of its order whose interval of radii
    holds its radius. Plain ARMA has the interval (0, 0).
    """

    cdef readonly Trace trace
    cdef Likelihood likelihood
    cdef object generator
    cdef bitgen_t* rng
    cdef const int[:, ::1] orders
    cdef const double[:, ::1] bounds, centres, chances, cumulative
    cdef StudentProposals student
    cdef const double[::1] beta, log_priors
    cdef double[::1] z
    cdef double prior_df, prior_squares, slope_std
    cdef double[2] log_constant
    cdef int k, last
    cdef bint several_orders
    cdef long long n_sweeps
    # Rows 0 to 7 are the walkers, rows 8 to 15 their proposals.
    cdef double[:, ::1] points
    cdef int[2 * LANES] stratum
    cdef double[2 * LANES] log_prior, log_fit, squares
    cdef int[LANES] move
    cdef double[LANES] log_hastings
    # Step sizes by temperature, move, and whether the model has an indicator.
    cdef double[LANES][N_MOVES][2] log_step, n_tried

    def __init__(
        self, Likelihood likelihood not None, strata, prior, beta, capacity, generator
    ):
        self.likelihood, self.generator = likelihood, generator
        self.rng = bit_state(generator)
        self.k = likelihood.n_columns
        self.last = self.k + likelihood.p + likelihood.q
        self.prior_df, self.prior_squares, self.slope_std = prior
        self.orders, self.bounds = strata.orders, strata.bounds
        self.centres = strata.centres
        self.student = StudentProposals(
            strata.free, strata.centres, strata.factors, TAIL_DF
        )
        self.log_priors, self.beta = strata.log_priors, beta
        self.chances = strata.chances(beta)
        self.cumulative = np.cumsum(self.chances, axis=1)
        self._check()
        self.several_orders = np.ptp(strata.orders, axis=0).any()
        self.trace = Trace(self.last + 3, capacity)
        self.points = np.zeros((2 * LANES, self.last + 1))
        self.z = np.zeros(self.last + 1)
        cdef double df = self.prior_df + likelihood.n_obs
        self.log_constant[0] = lgamma(df / 2)
        self.log_constant[1] = lgamma((df + 1) / 2) + log(likelihood.scale)
        self._start()

    def _check(self):
        cdef Py_ssize_t n = self.orders.shape[0]
        arrays = [self.orders, self.bounds, self.centres, self.log_priors]
        arrays += [self.beta, self.chances]
        shapes = [np.shape(array) for array in arrays]
        if n == 0 or shapes != [
            (n, 2), (n, 2), (n, self.last + 1), (n,), (LANES,), (LANES, n)
        ]:
            raise ValueError("the strata or temperatures have the wrong shape")
        orders = np.asarray(self.orders)
        if orders.min() < 0 or (orders > (self.likelihood.p, self.likelihood.q)).any():
            raise ValueError("a stratum's order is beyond the likelihood's")
        if not self.prior_df + self.likelihood.n_obs > 0:
            raise ValueError("the noise variance needs data or a proper prior")

    def _start(self):
        # Scattered around the strata, so that chains which agree mean something.
        cdef int lane, row
        for lane in range(LANES):
            row = LANES + lane
            self.jump(lane)
            if self.prior_of(row) == -INFINITY:
                self.points[row, :] = self.centres[self.stratum[row]]
            self.log_prior[row] = self.prior_of(row)
        self.evaluate()
        for lane in range(LANES):
            self.copy(LANES + lane, lane)

    def place(self, const double[::1] point, int stratum, int n_walkers):
        """Move the coldest walkers to a point that belongs to this stratum."""
        cdef int j, lane
        if point.shape[0] != self.last + 1 or not 0 <= stratum < self.orders.shape[0]:
            raise ValueError("point has the wrong length, or there is no such stratum")
        for lane in range(LANES):
            for j in range(self.last + 1):
                self.points[LANES + lane, j] = point[j]
            self.stratum[LANES + lane] = stratum
        self.log_prior[LANES] = self.prior_of(LANES)
        self.evaluate()
        for lane in range(min(n_walkers, <int> LANES)):
            self.copy(LANES, lane)

    def advance(self, Py_ssize_t n_steps):
        """Take steps; each records the point, the noise variance and the stratum."""
        cdef Py_ssize_t _step
        cdef int j, _
        cdef double df
        cdef double* row
        with nogil:
            for _step in range(n_steps):
                for _ in range(SWEEPS):
                    self.sweep()
                row = self.trace.next_row()
                if row == NULL:
                    continue
                for j in range(self.last + 1):
                    row[j] = self.points[0, j]
                df = self.prior_df + self.likelihood.n_obs + self.gated(self.stratum[0])
                row[self.last + 1] = self.squares[0] / (2 * gamma(self.rng, df / 2))
                row[self.last + 2] = self.stratum[0]

    cdef inline bint gated(self, int stratum) noexcept nogil:
        return self.bounds[stratum, 1] > 0

    cdef void copy(self, int source, int target) noexcept nogil:
        cdef int j
        for j in range(self.last + 1):
            self.points[target, j] = self.points[source, j]
        self.stratum[target] = self.stratum[source]
        self.log_prior[target] = self.log_prior[source]
        self.log_fit[target] = self.log_fit[source]
        self.squares[target] = self.squares[source]

    cdef double prior_of(self, int row) noexcept nogil:
        # The radius's true prior depends on the noise variance. A half-normal stands
        # in for it here and is divided out of log_fit, so hot walkers stay proper.
        cdef int j, stratum = self.stratum[row]
        cdef const double* coef = &self.points[row, self.k]
        cdef double scale = self.likelihood.scale, result = self.log_priors[stratum]
        for j in range(self.k):
            result -= 0.5 * (self.points[row, j] / self.slope_std) ** 2
        result += log_flat_pacf(coef, self.orders[stratum, 0], 1)
        result += log_flat_pacf(coef + self.likelihood.p, self.orders[stratum, 1], -1)
        if self.gated(stratum):
            result += 0.5 * log(2 / (M_PI * scale * scale))
            result -= 0.5 * (self.points[row, self.last] / scale) ** 2
        return result

    cdef void evaluate(self) noexcept nogil:
        cdef int lane, row
        cdef bint gated
        cdef double radius, df
        for lane in range(LANES):
            self.likelihood.load(lane, &self.points[LANES + lane, 0])
        self.likelihood.sweep()
        for lane in range(LANES):
            row = LANES + lane
            gated = self.gated(self.stratum[row])
            radius = self.points[row, self.last]
            # A uniform rate makes the radius half-normal, like one more shock.
            df = self.prior_df + self.likelihood.n_obs + gated
            self.squares[row] = each(self.likelihood.squares)[lane]
            self.squares[row] += self.prior_squares + radius * radius
            self.log_fit[row] = self.log_constant[gated] + 0.5 * (
                (radius / self.likelihood.scale) ** 2
                - df * log(self.squares[row] / 2)
                - self.likelihood.log_det[lane]
            )
            if not self.log_fit[row] > -INFINITY:
                self.log_fit[row] = -INFINITY

    cdef double log_jump(self, int lane, int row) noexcept nogil:
        # The density with which `jump` proposes the point in this row.
        cdef int k = self.stratum[row]
        cdef double squares = self.student.whiten(k, &self.points[row, 0], &self.z[0])
        cdef double width = self.bounds[k, 1] - self.bounds[k, 0]
        return (
            log(self.chances[lane, k] / (width if self.gated(k) else 1))
            + 0.5 * self.student.sizes[k] * log(self.beta[lane])
            + self.student.log_density(k, self.beta[lane] * squares)
        )

    cdef void jump(self, int lane) noexcept nogil:
        # A radius that is uniform in its interval, and coefficients from the proposal.
        cdef int k = categorical(
            self.rng, &self.cumulative[lane, 0], self.orders.shape[0]
        )
        cdef double* point = &self.points[LANES + lane, 0]
        cdef double low = self.bounds[k, 0], high = self.bounds[k, 1]
        self.stratum[LANES + lane] = k
        memcpy(point, &self.centres[k, 0], self.last * sizeof(double))
        point[self.last] = low + (high - low) * uniform(self.rng)
        cdef double scale = self.student.draw_scale(k, self.rng) / sqrt(self.beta[lane])
        self.student.perturb(k, point, scale, &self.z[0], self.rng)

    cdef bint slide(self, int row, double step) noexcept nogil:
        # Move the radius, reflecting at zero. False if no stratum reaches that far.
        cdef int stratum = self.stratum[row]
        cdef double radius = fabs(self.points[row, self.last] + step * normal(self.rng))
        while radius < self.bounds[stratum, 0] and stratum > 0:
            stratum -= 1
        while radius >= self.bounds[stratum, 1]:
            stratum += 1
            if stratum == self.orders.shape[0] or self.bounds[stratum, 0] == 0:
                return False
        self.stratum[row], self.points[row, self.last] = stratum, radius
        return True

    cdef double birth_or_death(self, int row, double beta) noexcept nogil:
        # Add or drop a last lag, and return the log of Hastings' ratio. This is
        # accepted where a jump would lose the peak.
        cdef int j, old = self.stratum[row], side = below(self.rng, 2)
        cdef int change = 2 * below(self.rng, 2) - 1
        cdef int order = self.orders[old, side] + change
        cdef double radius = self.points[row, self.last]
        cdef double width = BIRTH_SCALE / sqrt(beta * self.likelihood.n_obs + 1)
        cdef double* coef
        for j in range(self.orders.shape[0]):
            if (
                self.orders[j, side] == order
                and self.orders[j, 1 - side] == self.orders[old, 1 - side]
                and self.bounds[j, 0] <= radius <= self.bounds[j, 1]
            ):
                break
        else:
            return -INFINITY
        self.stratum[row] = j
        coef = &self.points[row, self.k + side * self.likelihood.p + order]
        coef -= change > 0
        if change > 0:
            coef[0] = width * normal(self.rng) / normal(self.rng)
        cdef double ratio = log(M_PI * (width + coef[0] * coef[0] / width))
        if change < 0:
            coef[0] = 0
        return change * ratio

    cdef void propose(self, int lane) noexcept nogil:
        cdef int row = LANES + lane, stratum = self.stratum[lane], i, move
        cdef int size = self.student.sizes[stratum]
        cdef double* point = &self.points[row, 0]
        cdef bint gated = self.gated(stratum), possible = True
        cdef double pick = uniform(self.rng), step
        if pick < JUMP_SHARE:
            move = JUMP
        elif pick < JUMP_SHARE + SINGLE_SHARE:
            move = SINGLE
        elif pick > 1 - BIRTH_SHARE and self.several_orders:
            move = BIRTH
        elif gated and pick < JUMP_SHARE + SINGLE_SHARE + SLIDE_SHARE:
            move = SLIDE
        else:
            move = WALK
        step = exp(self.log_step[lane][move][gated] + STEP_JITTER * normal(self.rng))
        step /= sqrt(self.beta[lane])
        self.copy(lane, row)
        self.move[lane], self.log_hastings[lane] = move, 0
        if move == JUMP:
            self.jump(lane)
            self.log_hastings[lane] = self.log_jump(lane, lane)
            self.log_hastings[lane] -= self.log_jump(lane, row)
        elif move == BIRTH:
            self.log_hastings[lane] = self.birth_or_death(row, self.beta[lane])
        elif move == WALK:
            self.student.perturb(stratum, point, step, &self.z[0], self.rng)
        elif move == SLIDE:
            possible = self.slide(row, 0.1 * step * self.likelihood.scale)
        elif size > 0:
            # One parameter, by far more or less than the stratum suggests. Near a unit
            # root, for one, the mean is suddenly free.
            i = below(self.rng, size)
            step *= exp(exponential(self.rng)) / self.student.diagonal(stratum, i)
            i = self.student.places[self.student.first[stratum] + i]
            point[i] += step * normal(self.rng)
        self.log_prior[row] = self.prior_of(row) if possible else -INFINITY
        if self.log_prior[row] == -INFINITY:
            self.copy(lane, row)
            self.log_hastings[lane] = -INFINITY

    cdef void decide(self, int lane) noexcept nogil:
        cdef int row = LANES + lane, move = self.move[lane]
        cdef bint gated = self.gated(self.stratum[lane])
        cdef bint taken = accept(
            self.rng,
            self.beta[lane] * (self.log_fit[row] - self.log_fit[lane])
            + self.log_prior[row]
            - self.log_prior[lane]
            + self.log_hastings[lane],
        )
        if taken:
            self.copy(row, lane)
        cdef double* log_step = &self.log_step[lane][move][gated]
        cdef double* n_tried = &self.n_tried[lane][move][gated]
        n_tried[0] += 1
        log_step[0] += (taken - ACCEPTANCE) * GAIN / (DELAY + n_tried[0])
        log_step[0] = min(max(log_step[0], -30.0), 3.0)

    cdef void sweep(self) noexcept nogil:
        cdef int lane
        for lane in range(LANES):
            self.propose(lane)
        self.evaluate()
        for lane in range(LANES):
            self.decide(lane)
        # Even and odd pairs take turns, which carries points along the ladder fastest.
        self.n_sweeps += 1
        for lane in range(self.n_sweeps % 2, LANES - 1, 2):
            if accept(
                self.rng,
                (self.beta[lane] - self.beta[lane + 1])
                * (self.log_fit[lane + 1] - self.log_fit[lane]),
            ):
                self.copy(lane, LANES)
                self.copy(lane + 1, lane)
                self.copy(LANES, lane + 1)
