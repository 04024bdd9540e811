"""Reversible-jump chains over orders, differences, scales and coefficients.

A move from point x to x' with proposal density q is accepted with probability

    min(1, p(x') q(x | x') / (p(x) q(x' | x)))

as in Green, "Reversible jump Markov chain Monte Carlo computation and Bayesian model
determination" (1995); every map here has unit Jacobian. Each move changes a copy of the
point and returns the log of the ratio of the q. A few chains step together, so that
their proposals are scored in one batch.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, M_PI, log, sqrt
from libc.string cimport memcpy
from numpy.random cimport bitgen_t

from sklarma._numerics.rng cimport (
    accept, below, bit_state, exponential, normal, uniform
)
from sklarma._mcmc.trace cimport Trace
from .density cimport Density
from .vector cimport BATCH, DIFF, N_WIDTHS, SCALE, SCORE, SEASONAL_DIFF
from .mixture cimport Mixture

cdef enum:
    MAX_MIXTURES = 6

# The share of jumps that draw all events anew, and of lone changes that exchange two.
cdef double WITH_EVENTS = 0.6, EXCHANGES = 0.35


@cython.final
cdef class Chains:
    """Up to four chains that start from `starts`. Call `jump_to` before `advance`.

    `mix` has the probabilities of the moves: jump, walk, birth or death, difference,
    swap, rescale, and a change of the events.
    """

    cdef Density density
    cdef object generator
    cdef bitgen_t* rng
    cdef readonly list traces
    cdef void* trace_pointers[BATCH]
    cdef double[:, ::1] current, proposed
    cdef int[::1] places
    cdef int blocks[4]
    cdef int n_blocks
    cdef double mix[7]
    cdef double unit
    cdef const double[::1] scale_shares
    cdef const double[:, :, :, :, ::1] event_shares
    cdef tuple mixtures
    cdef void* mixture_pointers[MAX_MIXTURES]
    cdef double[::1] cumulative

    def __init__(self, Density density, starts, mix, generator, capacity):
        self.density, self.generator = density, generator
        self.rng = bit_state(generator)
        self.current, self.proposed = np.array(starts), np.array(starts)
        density.evaluate(self.current)
        if not 1 <= len(starts) <= BATCH:
            raise ValueError("The starts do not fit in a batch.")
        self.mix = np.cumsum(mix) / np.sum(mix)
        self.places = np.empty(density.width, dtype=np.intc)
        # About one standard error of a coordinate near zero.
        self.unit = 0.7 / sqrt(density.dof + 4)
        for block in range(4):
            if density.limits[block]:
                self.blocks[self.n_blocks] = block
                self.n_blocks += 1
        self.traces = [Trace(density.width, capacity) for _ in starts]
        for k, trace in enumerate(self.traces):
            self.trace_pointers[k] = <void*> trace

    def jump_to(self, mixtures, shares, scale_shares, event_shares):
        """Set the mixtures, made for this target, and how often to use each.

        Scales are proposed by their `scale_shares`, and the entries of events by
        `event_shares[d, D, scale, event]`.
        """
        cdef Mixture mixture
        n_scales, n_events = self.density.n_scales, self.density.n_events
        if len(scale_shares) != n_scales:
            raise ValueError("The scales' shares do not fit the target.")
        if event_shares.shape != (3, 2, n_scales, n_events, N_WIDTHS + 1):
            raise ValueError("The events' shares do not fit the target.")
        self.scale_shares = scale_shares / scale_shares.sum()
        self.event_shares = event_shares / event_shares.sum(axis=4, keepdims=True)
        if not 0 < len(mixtures) == len(shares) <= MAX_MIXTURES:
            raise ValueError("There must be one share for each of a few mixtures.")
        self.mixtures = tuple(mixtures)
        for k, mixture in enumerate(self.mixtures):
            self.mixture_pointers[k] = <void*> mixture
        total = np.cumsum(shares, dtype=float)
        self.cumulative = total / total[len(shares) - 1]

    def advance(self, Py_ssize_t n_steps):
        """Take `n_steps` steps of every chain."""
        cdef double* points[BATCH]
        cdef double ratios[BATCH]
        cdef double* point
        cdef double* kept
        cdef int k, count, chains = self.current.shape[0]
        cdef size_t size = self.density.width * sizeof(double)
        cdef Py_ssize_t _
        if self.mixtures is None:
            raise ValueError("jump_to has not been called.")
        with nogil:
            for _ in range(n_steps):
                count = 0
                for k in range(chains):
                    point = &self.proposed[k, 0]
                    memcpy(point, &self.current[k, 0], size)
                    ratios[k] = self.propose(point)
                    if ratios[k] > -INFINITY:
                        points[count] = point
                        count += 1
                self.density.score(points, count)
                for k in range(chains):
                    point = &self.current[k, 0]
                    ratios[k] += self.proposed[k, SCORE] - point[SCORE]
                    if accept(self.rng, ratios[k]):
                        memcpy(point, &self.proposed[k, 0], size)
                    kept = (<Trace> self.trace_pointers[k]).next_row()
                    if kept:
                        memcpy(kept, point, size)

    cdef double propose(self, double* point) noexcept nogil:
        cdef double u = uniform(self.rng)
        if u >= self.mix[5] and self.density.n_events:
            return self.change_events(point)
        if u < self.mix[0] or self.n_blocks == 0:
            return self.jump(point, <Mixture> self.pick())
        if u < self.mix[1]:
            return self.walk(point, <Mixture> self.pick())
        if u < self.mix[2]:
            return self.birth_or_death(point)
        if u < self.mix[3]:
            return self.difference(point)
        if u < self.mix[4]:
            return self.swap(point)
        return self.rescale(point)

    cdef void* pick(self) noexcept nogil:
        cdef double u = uniform(self.rng)
        cdef int k = 0
        while u >= self.cumulative[k]:
            k += 1
        return self.mixture_pointers[k]

    cdef double jump(self, double* point, Mixture mixture) noexcept nogil:
        # An independent draw, often with a new scale and new events.
        cdef double back = mixture.density(point), ratio = 0
        if back == 0:
            return -INFINITY
        cdef bint redraw = self.density.n_events and uniform(self.rng) < WITH_EVENTS
        if redraw:
            back *= self.event_chance(point)
        mixture.draw(point, self.rng)
        if self.density.n_scales > 1 and uniform(self.rng) < 0.5:
            ratio = self.rescale(point)
        if redraw:
            self.draw_events(point)
            back /= self.event_chance(point)
        return ratio + log(back / mixture.density(point))

    cdef const double* shares_of(self, const double* point, int j) noexcept nogil:
        return &self.event_shares[
            <int> point[DIFF], <int> point[SEASONAL_DIFF], <int> point[SCALE], j, 0
        ]

    cdef void draw_events(self, double* point) noexcept nogil:
        cdef int j, entry
        cdef double left
        for j in range(self.density.n_events):
            entry, left = 0, uniform(self.rng) - self.shares_of(point, j)[0]
            while left >= 0 and entry < N_WIDTHS:
                entry += 1
                left -= self.shares_of(point, j)[entry]
            point[self.density.offsets[4] + j] = entry

    cdef double event_chance(self, const double* point) noexcept nogil:
        # The probability that `draw_events` gives the point the events that it has.
        cdef int j
        cdef double chance = 1
        for j in range(self.density.n_events):
            chance *= self.shares_of(point, j)[<int> point[self.density.offsets[4] + j]]
        return chance

    cdef double walk(self, double* point, Mixture mixture) noexcept nogil:
        cdef int entry = mixture.find(point), n = mixture.active(point, &self.places[0])
        cdef double u = uniform(self.rng)
        if n == 0:
            return -INFINITY
        if entry >= 0 and u < 0.7:
            mixture.perturb(
                point, entry, (2.2 if u < 0.55 else 0.6) / sqrt(n), self.rng
            )
        else:
            n = self.places[below(self.rng, n)]
            point[n] += 2.5 * self.unit * normal(self.rng)
        return 0

    cdef double birth_rate(self, int block, int order) noexcept nogil:
        if order == 0 or order == self.density.limits[block]:
            return order == 0
        # A second seasonal lag is rare, and slows the whole batch.
        return 0.5 if block < 2 else 0.2

    cdef double birth_or_death(self, double* point) noexcept nogil:
        # At the end of a block, where a zero changes nothing; births are Cauchy.
        cdef int block = self.blocks[below(self.rng, self.n_blocks)]
        cdef int order = <int> point[block]
        cdef bint birth = uniform(self.rng) < self.birth_rate(block, order)
        order -= not birth
        cdef double* x = point + self.density.offsets[block] + order
        if birth:
            x[0] = self.unit * normal(self.rng) / normal(self.rng)
        cdef double ratio = log(
            (1 - self.birth_rate(block, order + 1)) / self.birth_rate(block, order)
            * M_PI * (self.unit + x[0] * x[0] / self.unit)
        )
        point[block] = order + birth
        if not birth:
            x[0] = 0
        return ratio if birth else -ratio

    cdef double difference(self, double* point) noexcept nogil:
        # Trade a difference for an AR root near 1, or cancel it with such an MA root.
        # That root puts a value near 1 in front of the block's partial
        # autocorrelations, and negates the others.
        cdef int i, block = self.blocks[below(self.rng, self.n_blocks)]
        cdef int order = <int> point[block]
        cdef int entry = DIFF if block < 2 else SEASONAL_DIFF
        cdef bint insert = uniform(self.rng) < 0.5
        cdef double* x = point + self.density.offsets[block]
        cdef double gap, width = self.unit * (2 if block < 2 else 4)
        point[block] += 1 if insert else -1
        point[entry] += 1 if insert == block % 2 else -1
        if not (
            0 <= point[block] <= self.density.limits[block]
            and 0 <= point[entry] <= (2 if block < 2 else 1)
        ):
            return -INFINITY
        if insert:
            gap = width * sqrt(2 * exponential(self.rng))
            for i in range(order, 0, -1):
                x[i] = -x[i - 1]
            x[0] = 1 - gap
        else:
            gap = 1 - x[0]
            for i in range(order - 1):
                x[i] = -x[i + 1]
            x[order - 1] = 0
        # The gap has Rayleigh's density.
        gap = log(gap / (width * width)) - 0.5 * (gap / width) ** 2
        return -gap if insert else gap

    cdef double swap(self, double* point) noexcept nogil:
        # Move a last coefficient between AR and MA, which a small one hardly notices.
        cdef int source = self.blocks[below(self.rng, self.n_blocks)]
        if point[source] == 0:
            source ^= 1
        cdef int other = source ^ 1
        if point[source] == 0 or point[other] == self.density.limits[other]:
            return -INFINITY
        # A block is picked twice as often while its partner is empty.
        cdef double ratio = (1.0 + (point[source] == 1)) / (1.0 + (point[other] == 0))
        cdef double* x = point + self.density.offsets[source] + <int> point[source] - 1
        point[self.density.offsets[other] + <int> point[other]], x[0] = -x[0], 0
        point[source] -= 1
        point[other] += 1
        return log(ratio)

    cdef double rescale(self, double* point) noexcept nogil:
        cdef int old = <int> point[SCALE], new = 0
        cdef double left = uniform(self.rng) - self.scale_shares[0]
        while left >= 0 and new + 1 < self.density.n_scales:
            new += 1
            left -= self.scale_shares[new]
        point[SCALE] = new
        return log(self.scale_shares[old] / self.scale_shares[new])

    cdef double change_events(self, double* point) noexcept nogil:
        # Exchange the entries of two candidates that are near in time, which is its
        # own reverse; or draw one entry anew, from the values that it does not have.
        cdef double* widths = point + self.density.offsets[4]
        cdef int j = below(self.rng, self.density.n_events), old = <int> widths[j], new
        if uniform(self.rng) < EXCHANGES:
            new = j + 1 + below(self.rng, 2)
            if new >= self.density.n_events or widths[new] == old:
                return -INFINITY
            widths[j], widths[new] = widths[new], old
            return 0
        cdef const double* shares = self.shares_of(point, j)
        cdef double left = uniform(self.rng) * (1 - shares[old])
        for new in range(N_WIDTHS + 1):
            if new != old and left >= 0:
                widths[j], left = new, left - shares[new]
        new = <int> widths[j]
        return log(shares[old] * (1 - shares[old]) / (shares[new] * (1 - shares[new])))
