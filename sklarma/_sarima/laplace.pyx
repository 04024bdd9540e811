"""The mode of one order's posterior, and the normal law that fits it there."""

import numpy as np

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, fabs, log, sqrt
from libc.string cimport memcpy

from sklarma._numerics.linalg cimport cholesky

from .density cimport Density
from .vector cimport BATCH, SCORE

cdef double HALF_LOG_2PI = 0.9189385332046727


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
        # A copy of the point to change. Its score comes next in `values` after `flush`.
        if self.queued == BATCH:
            self.flush()
        self.queued += 1
        return <double*> memcpy(
            &self.trials[self.queued - 1, 0], &self.point[0], self.density.width * 8
        )

    cdef void flush(self) noexcept nogil:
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
            out[i] = -1e-6 if self.point[self.places[i]] > 0 else 1e-6
            self.trial()[self.places[i]] += out[i]
        self.flush()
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
            self.flush()
            for k in range(BATCH):
                if self.values[k] > self.values[best]:
                    best = k
            if self.values[best] > self.point[SCORE]:
                self.gain = self.values[best] - self.point[SCORE]
                memcpy(&self.point[0], &self.trials[best, 0], self.density.width * 8)
                return lengths[best]
            for k in range(BATCH):
                lengths[k] *= 0.025
        return 0

    cdef bint iterate(self) noexcept nogil:
        # One step of BFGS; false once there is little left to gain.
        cdef double* slope = &self.vectors[0, 0]
        cdef double* step = &self.vectors[1, 0]
        cdef double* bend = &self.vectors[2, 0]
        cdef double* image = &self.vectors[3, 0]
        cdef int i, j, n = self.size
        cdef double length, hope = 0, longest = 0.4, along = 0, across = 0
        for i in range(n):
            step[i] = 0
            for j in range(n):
                step[i] += self.inverse[i, j] * slope[j]
            hope += step[i] * slope[i]
            longest = max(longest, fabs(step[i]))
        if not hope > 0.004 and not self.gain > 0.05:
            return False
        for i in range(n):
            step[i] *= 0.4 / longest
        length = self.line_search(step)
        if length == 0:
            return False
        self.gradient(image)
        for i in range(n):
            step[i] *= length
            bend[i], slope[i] = slope[i] - image[i], image[i]
            along += step[i] * bend[i]
        if along > 0:
            for i in range(n):
                image[i] = 0
                for j in range(n):
                    image[i] += self.inverse[i, j] * bend[j]
                across += image[i] * bend[i]
            for i in range(n):
                for j in range(n):
                    self.inverse[i, j] += (
                        (1 + across / along) * step[i] * step[j]
                        - image[i] * step[j] - step[i] * image[j]
                    ) / along
        return True

    cdef void curvature(self) noexcept nogil:
        # Minus the Hessian, by central differences, into `inverse`.
        cdef double* h = &self.vectors[1, 0]
        cdef double* trial
        cdef int i, j, sign, k = 0, n = self.size
        self.filled = 0
        for i in range(n):
            h[i] = 0.15 * min(
                1 / sqrt(self.density.dof), 1 - fabs(self.point[self.places[i]])
            )
            for j in range(i, -1, -1):
                for sign in range(-1, 2, 2):
                    trial = self.trial()
                    trial[self.places[i]] += sign * h[i]
                    trial[self.places[j]] += sign * h[j] if j < i else 0
        self.flush()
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
        # Cholesky's, stiffened until it exists; returns its log determinant.
        cdef int i, j, _, n = self.size
        cdef double total, ridge = 2
        for _ in range(40):
            for i in range(n):
                for j in range(i + 1):
                    factor[i, j] = self.inverse[i, j] + (ridge if i == j else 0)
            if n:
                cholesky(&factor[0, 0], n, n, 0)
            total = 0
            for i in range(n):
                total += log(factor[i, i]) if factor[i, i] > 1.5 else INFINITY
            if total < INFINITY:
                return total
            ridge *= 2.5
        return INFINITY

    def maximise(self, double[::1] point):
        """Move `point` to the nearest mode.

        Returns Laplace's estimate of the log evidence, which is minus infinity on
        failure, and the lower Cholesky factor of the precision.
        """
        cdef int i, j, _, done = 0
        cdef bint going = True
        cdef double log_det, dof = self.density.dof
        # Python sees Ctrl-C between these slices.
        cdef int slice_size = 100 if dof < 2000 else 1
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
        while going and done < 100:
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
