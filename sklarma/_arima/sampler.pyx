"""Reversible-jump chains over orders, differences, scales and coefficients.

A few chains step together, so that their proposals are scored in one batch. Each move
changes a copy of the row and returns the log ratio of the reverse and the forward
proposal densities; all maps have unit Jacobian.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, M_PI, exp, log, sqrt
from libc.string cimport memcpy
from numpy.random cimport bitgen_t

from .._core.rng cimport accept, below, bit_state, exponential, normal, uniform
from .._core.trace cimport Trace
from .density cimport Density
from .fields cimport BATCH, DIFF, SCALE, SCORE, SEASONAL_DIFF

# Jumps are drawn from Student's t with 4 degrees of freedom.
cdef double DF = 4


@cython.final
cdef class Chains:
    """Up to four chains that start from `starts`, with jumps to a `Library`.

    `mix` has the probabilities of the moves: jump, walk, birth or death, difference,
    swap and rescale.
    """

    cdef Density density
    cdef object generator
    cdef bitgen_t* rng
    cdef readonly list traces
    cdef void* trace_pointers[BATCH]
    cdef double[:, ::1] current, proposed
    cdef double[::1] z
    cdef int[::1] places
    cdef int blocks[4]
    cdef int n_blocks
    cdef double mix[6]
    cdef double unit
    cdef const double[:, ::1] modes, weights
    cdef const double[:, :, ::1] factors
    cdef const double[::1] cumulative, heights
    cdef const int[::1] first, following

    def __init__(self, Density density, library, starts, mix, generator, capacity):
        self.density, self.generator = density, generator
        self.rng = bit_state(generator)
        self.current, self.proposed = np.array(starts), np.array(starts)
        self.modes, self.weights = library.modes, library.weights
        self.factors, self.heights = library.factors, library.heights
        self.first, self.following = library.first, library.following
        self.cumulative = library.weights.cumsum()
        density.check(self.modes)
        density.evaluate(self.current)
        if not (
            1 <= len(starts) <= BATCH
            and library.weights.shape == (len(library.modes), density.n_scales)
            and len(library.factors) == len(library.heights) == len(library.modes)
            and len(library.following) == len(library.modes)
            and self.first.shape[0] == density.model_prior.shape[0]
        ):
            raise ValueError("The library or the starts do not fit the target.")
        self.mix = np.cumsum(mix) / np.sum(mix)
        self.z = np.empty(density.width)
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

    def advance(self, Py_ssize_t n_steps):
        """Take `n_steps` steps of every chain."""
        cdef double* rows[BATCH]
        cdef double ratios[BATCH]
        cdef double* row
        cdef double* kept
        cdef int k, count, chains = self.current.shape[0]
        cdef size_t size = self.density.width * sizeof(double)
        cdef Py_ssize_t _
        with nogil:
            for _ in range(n_steps):
                count = 0
                for k in range(chains):
                    row = <double*> memcpy(&self.proposed[k, 0], &self.current[k, 0], size)
                    ratios[k] = self.propose(row)
                    if ratios[k] > -INFINITY:
                        rows[count] = row
                        count += 1
                self.density.score(rows, count)
                for k in range(chains):
                    row = &self.current[k, 0]
                    if accept(self.rng, ratios[k] + self.proposed[k, SCORE] - row[SCORE]):
                        memcpy(row, &self.proposed[k, 0], size)
                    kept = (<Trace> self.trace_pointers[k]).next_row()
                    if kept:
                        memcpy(kept, row, size)

    cdef double propose(self, double* row) noexcept nogil:
        cdef double u = uniform(self.rng)
        if u < self.mix[0] or self.n_blocks == 0:
            return self.jump(row)
        if u < self.mix[1]:
            return self.walk(row)
        if u < self.mix[2]:
            return self.birth_or_death(row)
        if u < self.mix[3]:
            return self.difference(row)
        if u < self.mix[4]:
            return self.swap(row)
        return self.rescale(row)

    cdef void shake(self, double* row, int entry, double size) noexcept nogil:
        # Add a normal step with the shape of a library entry.
        cdef int i, j, n = self.density.active(row, &self.places[0])
        for i in range(n - 1, -1, -1):
            self.z[i] = size * normal(self.rng)
            for j in range(i + 1, n):
                self.z[i] -= self.factors[entry, j, i] * self.z[j]
            self.z[i] /= self.factors[entry, i, i]
            row[self.places[i]] += self.z[i]

    cdef double jump_density(self, const double* row) noexcept nogil:
        cdef int i, j, n = self.density.active(row, &self.places[0])
        cdef int entry = self.first[self.density.key(row)]
        cdef double part, distance, total = 0
        while entry >= 0:
            distance = 0
            for i in range(n - 1, -1, -1):
                self.z[i] = row[self.places[i]] - self.modes[entry, self.places[i]]
                part = 0
                for j in range(i, n):
                    part += self.factors[entry, j, i] * self.z[j]
                distance += part * part
            total += self.weights[entry, <int> row[SCALE]] * exp(
                self.heights[entry] - 0.5 * (DF + n) * log(1 + distance / DF)
            )
            entry = self.following[entry]
        return total

    cdef double jump(self, double* row) noexcept nogil:
        # An independent draw from the library's mixture.
        cdef double back = self.jump_density(row), u = uniform(self.rng)
        cdef Py_ssize_t middle, low = 0, high = self.cumulative.shape[0] - 1
        if back == 0:
            return -INFINITY
        while low < high:
            middle = (low + high) // 2
            if u < self.cumulative[middle]:
                high = middle
            else:
                low = middle + 1
        cdef int entry = low // self.density.n_scales
        memcpy(row, &self.modes[entry, 0], self.density.width * sizeof(double))
        row[SCALE] = low % self.density.n_scales
        self.shake(row, entry, sqrt(2 / (exponential(self.rng) + exponential(self.rng))))
        return log(back / self.jump_density(row))

    cdef double walk(self, double* row) noexcept nogil:
        cdef int entry = self.first[self.density.key(row)]
        cdef int n = self.density.active(row, &self.places[0])
        cdef double u = uniform(self.rng)
        if n == 0:
            return -INFINITY
        if entry >= 0 and u < 0.7:
            self.shake(row, entry, (2.2 if u < 0.55 else 0.6) / sqrt(n))
        else:
            n = self.places[below(self.rng, n)]
            row[n] += 2.5 * self.unit * normal(self.rng)
        return 0

    cdef double birth_rate(self, int block, int order) noexcept nogil:
        if order == 0 or order == self.density.limits[block]:
            return order == 0
        # A second seasonal lag is rare, and slows the whole batch.
        return 0.5 if block < 2 else 0.2

    cdef double birth_or_death(self, double* row) noexcept nogil:
        # At the end of a block, where a zero changes nothing; births are Cauchy.
        cdef int block = self.blocks[below(self.rng, self.n_blocks)]
        cdef int order = <int> row[block]
        cdef bint birth = uniform(self.rng) < self.birth_rate(block, order)
        order -= not birth
        cdef double* x = row + self.density.offsets[block] + order
        if birth:
            x[0] = self.unit * normal(self.rng) / normal(self.rng)
        cdef double ratio = log(
            (1 - self.birth_rate(block, order + 1)) / self.birth_rate(block, order)
            * M_PI * (self.unit + x[0] * x[0] / self.unit)
        )
        row[block] = order + birth
        if not birth:
            x[0] = 0
        return ratio if birth else -ratio

    cdef double difference(self, double* row) noexcept nogil:
        # Trade a difference for an AR root near 1, or cancel it with such an MA root.
        # That root puts a value near 1 in front of the block's partial
        # autocorrelations, and negates the others.
        cdef int i, block = self.blocks[below(self.rng, self.n_blocks)]
        cdef int order = <int> row[block], field = DIFF if block < 2 else SEASONAL_DIFF
        cdef bint insert = uniform(self.rng) < 0.5
        cdef double* x = row + self.density.offsets[block]
        cdef double gap, width = self.unit * (2 if block < 2 else 4)
        row[block] += 1 if insert else -1
        row[field] += 1 if insert == block % 2 else -1
        if not (
            0 <= row[block] <= self.density.limits[block]
            and 0 <= row[field] <= (2 if block < 2 else 1)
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

    cdef double swap(self, double* row) noexcept nogil:
        # Move a last coefficient between AR and MA, which a small one hardly notices.
        cdef int source = self.blocks[below(self.rng, self.n_blocks)]
        if row[source] == 0:
            source ^= 1
        cdef int other = source ^ 1
        if row[source] == 0 or row[other] == self.density.limits[other]:
            return -INFINITY
        # A block is picked twice as often while its partner is empty.
        cdef double ratio = (1.0 + (row[source] == 1)) / (1.0 + (row[other] == 0))
        cdef double* x = row + self.density.offsets[source] + <int> row[source] - 1
        row[self.density.offsets[other] + <int> row[other]], x[0] = -x[0], 0
        row[source] -= 1
        row[other] += 1
        return log(ratio)

    cdef double rescale(self, double* row) noexcept nogil:
        cdef int count = self.density.n_scales
        row[SCALE] = (<int> row[SCALE] + 1 + below(self.rng, count - 1)) % count
        return 0
