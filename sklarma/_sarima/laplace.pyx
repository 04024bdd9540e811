"""The mode of one order's posterior, and the normal law that fits it there.

BFGS climbs the log posterior f. With the step s, the fall y of the gradient sy it,
and H for the inverse of minus the Hessian (Nocedal and Wright, "Numerical
Optimization", chapter 6)::

    H <- H + ((1 + y'Hy / s'y) s s' - H y s' - s y'H) / s'y

At the mode x of n coordinates, with L L' minus the Hessian, Laplace's method gives::

    log evidence = f(x) + n / 2 log(2 pi) - sum(log L[i, i])
"""

import numpy as np

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, fabs, log, sqrt
from libc.string cimport memcpy

from sklarma._numerics.linalg cimport cholesky

from .density cimport Density
from .vector cimport BATCH, SCORE

cdef double HALF_LOG_2PI = 0.9189385332046727
# The coordinates are partial autocorrelations, in (-1, 1). Finite differences step
# towards zero, and no move crosses more than a fifth of that range.
cdef double STEP = 1e-6
cdef double MAX_STEP = 0.4
# A batch of step lengths that all fail is followed by the next shorter ones.
cdef double BACKTRACK = 0.025
# A climb ends once Newton's decrement and the last gain, both in log density, are too
# small to matter to a proposal.
cdef double LEAST_DECREMENT = 0.004
cdef double LEAST_GAIN = 0.05
cdef int MAX_ITER = 100
# From this many rows on, Python sees Ctrl-C after each step.
cdef double LONG_SERIES = 2000
# Second differences span this share of a standard error, or of the way to the edge.
cdef double HESSIAN_STEP = 0.15
# A flat direction must not give a proposal wider than the range: the ridge grows until
# each conditional standard deviation is below 1 / LEAST_PIVOT.
cdef double LEAST_PIVOT = 1.5
cdef double FIRST_RIDGE = 2
cdef double RIDGE_GROWTH = 2.5
cdef int MAX_RIDGES = 40


@cython.final
cdef class ModeFinder:
    """BFGS on a `Density`, with all differences and line searches in batches."""

    cdef Density density
    cdef double[:, ::1] trials, inverse, vectors
    cdef double[::1] point, values
    cdef int[::1] places
    cdef int size, queued, filled
    cdef double gain

    def __init__(self, Density density):
        cdef int width = density.width
        self.density = density
        self.trials = np.empty((BATCH, width))
        self.inverse = np.empty((width, width))
        self.vectors = np.empty((4, width))
        self.values = np.empty(width * (width + 1))
        self.places = np.empty(width, dtype=np.intc)

    cdef double* trial(self) noexcept nogil:
        # A copy of the point to change. `score_queue` puts its score next in `values`.
        if self.queued == BATCH:
            self.score_queue()
        self.queued += 1
        return <double*> memcpy(
            &self.trials[self.queued - 1, 0], &self.point[0], self.density.width * 8
        )

    cdef void score_queue(self) noexcept nogil:
        cdef double* points[BATCH]
        cdef int k
        for k in range(self.queued):
            points[k] = &self.trials[k, 0]
        self.density.score(points, self.queued)
        for k in range(self.queued):
            self.values[self.filled + k] = points[k][SCORE]
        self.filled += self.queued
        self.queued = 0

    cdef void gradient(self, double* out) noexcept nogil:
        cdef int i
        self.filled = 0
        for i in range(self.size):
            out[i] = -STEP if self.point[self.places[i]] > 0 else STEP
            self.trial()[self.places[i]] += out[i]
        self.score_queue()
        for i in range(self.size):
            out[i] = (self.values[i] - self.point[SCORE]) / out[i]

    cdef double line_search(self, const double* direction) noexcept nogil:
        # Move along `direction` if that gains; return how far.
        cdef double lengths[BATCH]
        cdef double* trial
        cdef int i, k, best, _
        lengths[0], lengths[1], lengths[2], lengths[3] = 2.2, 1, 0.45, 0.15
        for _ in range(4):
            self.filled = best = 0
            for k in range(BATCH):
                trial = self.trial()
                for i in range(self.size):
                    trial[self.places[i]] += lengths[k] * direction[i]
            self.score_queue()
            for k in range(BATCH):
                if self.values[k] > self.values[best]:
                    best = k
            if self.values[best] > self.point[SCORE]:
                self.gain = self.values[best] - self.point[SCORE]
                memcpy(&self.point[0], &self.trials[best, 0], self.density.width * 8)
                return lengths[best]
            for k in range(BATCH):
                lengths[k] *= BACKTRACK
        return 0

    cdef bint iterate(self) noexcept nogil:
        # One step of BFGS; false once there is little left to gain.
        cdef double* slope = &self.vectors[0, 0]
        cdef double* step = &self.vectors[1, 0]
        cdef double* y = &self.vectors[2, 0]
        cdef double* Hy = &self.vectors[3, 0]
        cdef int i, j, n = self.size
        cdef double length, decrement = 0, longest = MAX_STEP, sy = 0, yHy = 0
        for i in range(n):
            step[i] = 0
            for j in range(n):
                step[i] += self.inverse[i, j] * slope[j]
            decrement += step[i] * slope[i]
            longest = max(longest, fabs(step[i]))
        if not decrement > LEAST_DECREMENT and not self.gain > LEAST_GAIN:
            return False
        for i in range(n):
            step[i] *= MAX_STEP / longest
        length = self.line_search(step)
        if length == 0:
            return False
        self.gradient(Hy)  # the new slope, until Hy is due
        for i in range(n):
            step[i] *= length
            y[i], slope[i] = slope[i] - Hy[i], Hy[i]
            sy += step[i] * y[i]
        if sy > 0:
            for i in range(n):
                Hy[i] = 0
                for j in range(n):
                    Hy[i] += self.inverse[i, j] * y[j]
                yHy += Hy[i] * y[i]
            for i in range(n):
                for j in range(n):
                    self.inverse[i, j] += (
                        (1 + yHy / sy) * step[i] * step[j]
                        - Hy[i] * step[j] - step[i] * Hy[j]
                    ) / sy
        return True

    cdef void curvature(self) noexcept nogil:
        # Minus the Hessian, by central differences, into `inverse`.
        cdef double* h = &self.vectors[1, 0]
        cdef double* trial
        cdef int i, j, sign, k = 0, n = self.size
        self.filled = 0
        for i in range(n):
            h[i] = HESSIAN_STEP * min(
                1 / sqrt(self.density.dof), 1 - fabs(self.point[self.places[i]])
            )
            for j in range(i, -1, -1):
                for sign in range(-1, 2, 2):
                    trial = self.trial()
                    trial[self.places[i]] += sign * h[i]
                    trial[self.places[j]] += sign * h[j] if j < i else 0
        self.score_queue()
        for i in range(n):
            for j in range(i, -1, -1):
                self.inverse[i, j] = (
                    2 * self.point[SCORE] - self.values[k] - self.values[k + 1]
                )
                if j < i:
                    self.inverse[i, j] -= self.inverse[i, i] + self.inverse[j, j]
                    self.inverse[i, j] /= 2 * h[i] * h[j]
                k += 2
        for i in range(n):
            self.inverse[i, i] /= h[i] * h[i]

    cdef double factorise(self, double[:, ::1] factor) noexcept nogil:
        # Cholesky's factor, with a ridge that grows; returns its log determinant.
        cdef int i, j, _, n = self.size
        cdef double total, ridge = FIRST_RIDGE
        for _ in range(MAX_RIDGES):
            for i in range(n):
                for j in range(i + 1):
                    factor[i, j] = self.inverse[i, j] + (ridge if i == j else 0)
            if n:
                cholesky(&factor[0, 0], n, n, 0)
            total = 0
            for i in range(n):
                total += log(factor[i, i]) if factor[i, i] > LEAST_PIVOT else INFINITY
            if total < INFINITY:
                return total
            ridge *= RIDGE_GROWTH
        return INFINITY

    def maximise(self, double[::1] point):
        """Move `point` to the nearest mode.

        Returns Laplace's estimate of the log evidence, which is minus infinity on
        failure, and the lower Cholesky factor of the precision.
        """
        cdef int i, j, _, done = 0
        cdef bint going = True
        cdef double log_det, dof = self.density.dof
        cdef int slice_size = MAX_ITER if dof < LONG_SERIES else 1
        self.density.check(np.asarray(point)[None])
        self.point, self.size = point, self.density.active(&point[0], &self.places[0])
        cdef double[:, ::1] factor = np.zeros((self.size, self.size))
        cdef double* pointer = &point[0]
        with nogil:
            self.density.score(&pointer, 1)
            going = point[SCORE] > -INFINITY
            if going:
                self.gradient(&self.vectors[0, 0])
            self.gain = 0
            for i in range(self.size):
                for j in range(self.size):
                    self.inverse[i, j] = 1 / (dof + 8) if i == j else 0
        while going and done < MAX_ITER:
            PyErr_CheckSignals()
            with nogil:
                for _ in range(slice_size):
                    going = going and self.iterate()
            done += slice_size
        if not point[SCORE] > -INFINITY:
            return -INFINITY, np.asarray(factor)
        with nogil:
            self.curvature()
            log_det = self.factorise(factor)
        return point[SCORE] + self.size * HALF_LOG_2PI - log_det, np.asarray(factor)
