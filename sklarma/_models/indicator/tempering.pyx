"""One chain of parallel tempering over orders, coefficients and the threshold.

Eight temperatures share each pass over the data. The likelihood jumps wherever a shock
crosses the threshold; the hot walkers see those jumps shrunk, cross them, and hand
their points down. The noise variance is integrated out, and drawn for the record.
"""

from libc.math cimport INFINITY, M_PI, exp, fabs, lgamma, log, log1p, sqrt
from numpy.random cimport bitgen_t

from sklarma._numerics.pacf cimport coef_to_pacf
from sklarma._numerics.rng cimport (
    accept, below, bit_state, exponential, gamma, normal, uniform
)
from sklarma._mcmc.trace cimport Trace
from .lanes cimport LANES, MAX_STATE, each
from .likelihood cimport Likelihood

import numpy as np

cdef enum:
    JUMP, WALK, SLIDE, NUDGE, RESIZE, N_MOVES

cdef enum:
    TAIL_DF = 8  # Of the Student proposal around an anchor.
    SWEEPS = 4  # Make one step.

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

    Every point belongs to one anchor: the one of its order whose interval of radii
    holds its radius. Plain ARMA has the interval (0, 0).
    """

    cdef readonly Trace trace
    cdef Likelihood likelihood
    cdef object generator
    cdef bitgen_t* rng
    cdef const int[:, ::1] orders
    cdef const double[:, ::1] bounds, centers, chances
    cdef const double[:, :, ::1] roots
    cdef const double[::1] heat, log_priors
    cdef double[::1] log_peaks, noise
    cdef double prior_df, prior_squares, slope_std
    cdef double[2] log_constant
    cdef int k, last
    cdef bint several_orders
    cdef long long n_sweeps
    # Rows 0 to 7 are the walkers, rows 8 to 15 their proposals.
    cdef double[:, ::1] points
    cdef int[2 * LANES] anchor
    cdef double[2 * LANES] log_prior, log_fit, squares
    cdef int[LANES] move
    cdef double[LANES] log_hastings
    # Step sizes by temperature, move, and whether the model has an indicator.
    cdef double[LANES][N_MOVES][2] log_step, n_tried

    def __init__(
        self, Likelihood likelihood not None, anchors, prior, heat, capacity, generator
    ):
        self.likelihood, self.generator = likelihood, generator
        self.rng = bit_state(generator)
        self.k = likelihood.n_columns
        self.last = self.k + likelihood.p + likelihood.q
        self.prior_df, self.prior_squares, self.slope_std = prior
        self.orders, self.bounds = anchors.orders, anchors.bounds
        self.centers, self.roots = anchors.centers, anchors.roots
        self.log_priors, self.heat = anchors.log_priors, heat
        self.chances = anchors.chances(heat)
        self._check()
        self.several_orders = np.ptp(anchors.orders, axis=0).any()
        self.trace = Trace(self.last + 3, capacity)
        self.points = np.zeros((2 * LANES, self.last + 1))
        self.noise = np.zeros(self.last + 1)
        self.log_peaks = np.zeros(self.orders.shape[0])

        cdef int i, j, size
        cdef double df = self.prior_df + likelihood.n_obs
        self.log_constant[0] = lgamma(df / 2)
        self.log_constant[1] = lgamma((df + 1) / 2) + log(likelihood.scale)
        for j in range(self.orders.shape[0]):
            size = self.size(j)
            self.log_peaks[j] = (
                lgamma((TAIL_DF + size) / 2.0)
                - lgamma(TAIL_DF / 2.0)
                - size / 2.0 * log(TAIL_DF * M_PI)
            )
            for i in range(size):
                self.log_peaks[j] += log(self.roots[j, i, i])
            if self.gated(j):
                self.log_peaks[j] -= log(self.bounds[j, 1] - self.bounds[j, 0])
        self._start()

    def _check(self):
        cdef Py_ssize_t n = self.orders.shape[0]
        arrays = [self.orders, self.bounds, self.centers, self.roots]
        arrays += [self.log_priors, self.heat, self.chances]
        shapes = [np.shape(array) for array in arrays]
        if n == 0 or shapes != [
            (n, 2), (n, 2), (n, self.last + 1), (n, self.last, self.last),
            (n,), (LANES,), (LANES, n),
        ]:
            raise ValueError("the anchors or temperatures have the wrong shape")
        orders = np.asarray(self.orders)
        if orders.min() < 0 or (orders > (self.likelihood.p, self.likelihood.q)).any():
            raise ValueError("an anchor's order is beyond the likelihood's")
        if not self.prior_df + self.likelihood.n_obs > 0:
            raise ValueError("the noise variance needs data or a proper prior")

    def _start(self):
        # Scattered around the anchors, so that chains which agree mean something.
        cdef int lane, row
        for lane in range(LANES):
            row = LANES + lane
            self.jump(lane)
            if self.prior_of(row) == -INFINITY:
                self.points[row, :] = self.centers[self.anchor[row]]
            self.log_prior[row] = self.prior_of(row)
        self.evaluate()
        for lane in range(LANES):
            self.copy(LANES + lane, lane)

    def place(self, const double[::1] point, int anchor, int n_walkers):
        """Move the coldest walkers to a point that belongs to this anchor."""
        cdef int j, lane
        if point.shape[0] != self.last + 1 or not 0 <= anchor < self.orders.shape[0]:
            raise ValueError("point has the wrong length, or there is no such anchor")
        for lane in range(LANES):
            for j in range(self.last + 1):
                self.points[LANES + lane, j] = point[j]
            self.anchor[LANES + lane] = anchor
        self.log_prior[LANES] = self.prior_of(LANES)
        self.evaluate()
        for lane in range(min(n_walkers, <int> LANES)):
            self.copy(LANES, lane)

    def advance(self, Py_ssize_t n_steps):
        """Take steps; each records the point, the noise variance and the anchor."""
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
                df = self.prior_df + self.likelihood.n_obs + self.gated(self.anchor[0])
                row[self.last + 1] = self.squares[0] / (2 * gamma(self.rng, df / 2))
                row[self.last + 2] = self.anchor[0]

    cdef inline bint gated(self, int anchor) noexcept nogil:
        return self.bounds[anchor, 1] > 0

    cdef inline int size(self, int anchor) noexcept nogil:
        return self.k + self.orders[anchor, 0] + self.orders[anchor, 1]

    cdef inline int column(self, int anchor, int i) noexcept nogil:
        # Where the anchor's i-th free parameter lies in a point.
        if i < self.k + self.orders[anchor, 0]:
            return i
        return i + self.likelihood.p - self.orders[anchor, 0]

    cdef void copy(self, int source, int target) noexcept nogil:
        cdef int j
        for j in range(self.last + 1):
            self.points[target, j] = self.points[source, j]
        self.anchor[target] = self.anchor[source]
        self.log_prior[target] = self.log_prior[source]
        self.log_fit[target] = self.log_fit[source]
        self.squares[target] = self.squares[source]

    cdef double prior_of(self, int row) noexcept nogil:
        # The radius's true prior depends on the noise variance. A half-normal stands
        # in for it here and is divided out of log_fit, so hot walkers stay proper.
        cdef int j, anchor = self.anchor[row]
        cdef const double* coef = &self.points[row, self.k]
        cdef double scale = self.likelihood.scale, result = self.log_priors[anchor]
        for j in range(self.k):
            result -= 0.5 * (self.points[row, j] / self.slope_std) ** 2
        result += log_flat_pacf(coef, self.orders[anchor, 0], 1)
        result += log_flat_pacf(coef + self.likelihood.p, self.orders[anchor, 1], -1)
        if self.gated(anchor):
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
            gated = self.gated(self.anchor[row])
            radius = self.points[row, self.last]
            # A uniform rate makes the radius half-normal, like one more shock.
            df = self.prior_df + self.likelihood.n_obs + gated
            self.squares[row] = each(self.likelihood.squares)[lane]
            self.squares[row] += self.prior_squares + radius * radius
            self.log_fit[row] = self.log_constant[gated] + 0.5 * (
                (radius / self.likelihood.scale) ** 2
                - df * log(self.squares[row] / 2)
                - self.likelihood.log_spread[lane]
            )
            if not self.log_fit[row] > -INFINITY:
                self.log_fit[row] = -INFINITY

    cdef void scatter(self, int row, double step) noexcept nogil:
        # Add normal noise shaped like the anchor's posterior.
        cdef int anchor = self.anchor[row], size = self.size(anchor), i, j
        cdef double total
        for i in range(size - 1, -1, -1):
            total = step * normal(self.rng)
            for j in range(i + 1, size):
                total -= self.roots[anchor, i, j] * self.noise[j]
            self.noise[i] = total / self.roots[anchor, i, i]
            self.points[row, self.column(anchor, i)] += self.noise[i]

    cdef double log_jump(self, int lane, int row) noexcept nogil:
        # The density with which `jump` proposes the point in this row.
        cdef int anchor = self.anchor[row], size = self.size(anchor), i, j, at
        cdef double total, distance = 0, heat = self.heat[lane]
        for i in range(size):
            at = self.column(anchor, i)
            self.noise[i] = self.points[row, at] - self.centers[anchor, at]
        for i in range(size):
            total = 0
            for j in range(i, size):
                total += self.roots[anchor, i, j] * self.noise[j]
            distance += total * total
        return (
            log(self.chances[lane, anchor])
            + self.log_peaks[anchor]
            + 0.5 * size * log(heat)
            - 0.5 * (TAIL_DF + size) * log1p(heat * distance / TAIL_DF)
        )

    cdef void jump(self, int lane) noexcept nogil:
        cdef int j, anchor = 0, row = LANES + lane
        cdef double left = uniform(self.rng) - self.chances[lane, 0], low, high
        while left > 0 and anchor < self.orders.shape[0] - 1:
            anchor += 1
            left -= self.chances[lane, anchor]
        self.anchor[row] = anchor
        for j in range(self.last):
            self.points[row, j] = self.centers[anchor, j]
        low, high = self.bounds[anchor, 0], self.bounds[anchor, 1]
        self.points[row, self.last] = low + (high - low) * uniform(self.rng)
        self.scatter(
            row, sqrt(0.5 * TAIL_DF / gamma(self.rng, 0.5 * TAIL_DF) / self.heat[lane])
        )

    cdef bint slide(self, int row, double step) noexcept nogil:
        # Move the radius, reflecting at zero. False if no anchor reaches that far.
        cdef int anchor = self.anchor[row]
        cdef double radius = fabs(self.points[row, self.last] + step * normal(self.rng))
        while radius < self.bounds[anchor, 0] and anchor > 0:
            anchor -= 1
        while radius >= self.bounds[anchor, 1]:
            anchor += 1
            if anchor == self.orders.shape[0] or self.bounds[anchor, 0] == 0:
                return False
        self.anchor[row], self.points[row, self.last] = anchor, radius
        return True

    cdef double resize(self, int row, double heat) noexcept nogil:
        # Add or drop a last lag, and return the log of Hastings' ratio. A small one
        # changes few gates, so it is accepted where a jump would lose the peak.
        cdef int j, old = self.anchor[row], side = below(self.rng, 2)
        cdef int change = 2 * below(self.rng, 2) - 1
        cdef int order = self.orders[old, side] + change
        cdef double radius = self.points[row, self.last]
        cdef double width = 0.4 / sqrt(heat * self.likelihood.n_obs + 1)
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
        self.anchor[row] = j
        coef = &self.points[row, self.k + side * self.likelihood.p + order]
        coef -= change > 0
        if change > 0:
            coef[0] = width * normal(self.rng) / normal(self.rng)
        cdef double ratio = log(M_PI * (width + coef[0] * coef[0] / width))
        if change < 0:
            coef[0] = 0
        return change * ratio

    cdef void propose(self, int lane) noexcept nogil:
        cdef int row = LANES + lane, anchor = self.anchor[lane], i, move
        cdef int size = self.size(anchor)
        cdef bint gated = self.gated(anchor), possible = True
        cdef double pick = uniform(self.rng), step
        if pick < 0.2:
            move = JUMP
        elif pick < 0.3:
            move = NUDGE
        elif pick > 0.75 and self.several_orders:
            move = RESIZE
        else:
            move = SLIDE if gated and pick < 0.5 else WALK
        # Steps of many sizes: some stay between two jumps, some clear many.
        step = exp(self.log_step[lane][move][gated] + 0.7 * normal(self.rng))
        step /= sqrt(self.heat[lane])
        self.copy(lane, row)
        self.move[lane], self.log_hastings[lane] = move, 0
        if move == JUMP:
            self.jump(lane)
            self.log_hastings[lane] = self.log_jump(lane, lane)
            self.log_hastings[lane] -= self.log_jump(lane, row)
        elif move == RESIZE:
            self.log_hastings[lane] = self.resize(row, self.heat[lane])
        elif move == WALK:
            self.scatter(row, step)
        elif move == SLIDE:
            possible = self.slide(row, 0.1 * step * self.likelihood.scale)
        elif size > 0:
            # One parameter, by far more or less than the anchor suggests. Near a unit
            # root, for one, the mean is suddenly free.
            i = below(self.rng, size)
            step *= exp(exponential(self.rng)) / self.roots[anchor, i, i]
            self.points[row, self.column(anchor, i)] += step * normal(self.rng)
        self.log_prior[row] = self.prior_of(row) if possible else -INFINITY
        if self.log_prior[row] == -INFINITY:
            self.copy(lane, row)
            self.log_hastings[lane] = -INFINITY

    cdef void decide(self, int lane) noexcept nogil:
        cdef int row = LANES + lane, move = self.move[lane]
        cdef bint gated = self.gated(self.anchor[lane])
        cdef bint taken = accept(
            self.rng,
            self.heat[lane] * (self.log_fit[row] - self.log_fit[lane])
            + self.log_prior[row]
            - self.log_prior[lane]
            + self.log_hastings[lane],
        )
        if taken:
            self.copy(row, lane)
        # Adaptation that fades, and so leaves the limit alone.
        cdef double* log_step = &self.log_step[lane][move][gated]
        self.n_tried[lane][move][gated] += 1
        log_step[0] += (taken - 0.2) * 20 / (40 + self.n_tried[lane][move][gated])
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
                (self.heat[lane] - self.heat[lane + 1])
                * (self.log_fit[lane + 1] - self.log_fit[lane]),
            ):
                self.copy(lane, LANES)
                self.copy(lane + 1, lane)
                self.copy(LANES, lane + 1)
