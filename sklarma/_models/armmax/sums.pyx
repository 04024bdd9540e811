"""The statistics of the ARX part, by candidate, with a way back from a bad stretch.

A group holds the extended information matrix V of its whitened rows as U'DU, the sum J
of their log Jacobians, and their number n. If each candidate has a group, their weights
follow from the profile likelihood, with R the residual sum of squares in V::

    log w = (1 - d / n) (J - n log(R) / 2) + constant

A wild row raises an alarm, at which the groups are saved with the coefficients and the
noise variance. From then on a spare set holds what was saved and the rows since the
last one that the saved model found odd. Predictions go on from all rows, as the change
may last. Once the saved model has predicted the calm rows much better, the spare set
takes over, and the stretch is gone.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, M_PI, exp, log, pow
from libc.string cimport memcpy

from sklarma._numerics.linalg cimport dot

from .peterka cimport add_row

cdef enum:
    IN_USE, SAVED, SPARE, N_SETS

# The fields of mixture.Alarm, which describes them. The saved coefficients follow.
cdef enum:
    RAISED, SCALE2, LEAD, FIRST, LAST, RECOVERIES, DROPPED_FIRST, DROPPED_LAST
    COMPONENT, N_FIELDS

# Squared errors, in noise variances, that start a stretch and that prolong it.
cdef double WILD = 36, ODD = 16
# A model must have this many rows to spare before it can call one wild.
cdef double TRUSTED_ROWS = 30
# The lead in log density that ends a stretch. It grows with each recovery, so that a
# series whose spikes keep coming is soon taken as it is.
cdef double MARGIN = 20, MARGIN_GROWTH = 4
# A stretch did no harm if so many calm rows brought less than this lead each.
cdef double CALM_ROWS = 100, HARMLESS = 0.02
cdef double LEAST_WEIGHT = 1e-300


def new_sums(Py_ssize_t n_groups, Py_ssize_t d):
    """Return the arrays of `Sums` for ``d`` terms, before any data."""
    return np.zeros((N_SETS, n_groups, (d + 1) ** 2 + 2)), np.zeros(N_FIELDS + d)


@cython.final
cdef class Sums:
    """A view of a state's ``sums`` and ``alarm``, which it changes in place."""

    def __init__(self, sums, alarm, Py_ssize_t d):
        self.sums, self.alarm = sums, alarm
        self.d, self.size, self.n_groups = d, (d + 1) * (d + 1), self.sums.shape[1]
        if (
            self.n_groups == 0
            or sums.shape != (N_SETS, self.n_groups, self.size + 2)
            or alarm.shape != (N_FIELDS + d,)
        ):
            raise ValueError("the shapes of the sums do not match the model")
        self.work = np.empty(d + 1)

    cdef void copy(self, int source, int target) noexcept nogil:
        memcpy(
            &self.sums[target, 0, 0],
            &self.sums[source, 0, 0],
            self.n_groups * (self.size + 2) * sizeof(double),
        )

    cdef Py_ssize_t witness(self, Py_ssize_t lead, Py_ssize_t k) noexcept nogil:
        # The component whose rows are judged. A stretch may put another in the lead,
        # which would call the rows calm while the saved one still remembers it.
        if self.alarm[RAISED] and 0 <= self.alarm[COMPONENT] < k:
            return <Py_ssize_t> self.alarm[COMPONENT]
        return lead

    cdef void watch(
        self,
        Py_ssize_t c,
        const double* row,
        double variance,
        double log_density,
        const double[::1] coef,
        double scale2,
        double time,
    ) noexcept nogil:
        # Judge the row of component c, before it is added. Its error has the
        # variance `variance * scale2`, and the model in use gave it `log_density`.
        cdef Py_ssize_t j, d = self.d
        cdef double* alarm = &self.alarm[0]
        cdef const double* saved = alarm + N_FIELDS
        cdef double squared
        self.ordinary = False
        if not alarm[RAISED]:
            squared = (row[d] - (dot(row, &coef[0], d) if d else 0)) ** 2
            if (
                self.sums[IN_USE, 0, self.size + 1] < d + TRUSTED_ROWS
                or not squared > WILD * variance * scale2 > 0
            ):
                return
            self.copy(IN_USE, SAVED)
            alarm[RAISED], alarm[SCALE2], alarm[FIRST] = True, scale2, time
            alarm[COMPONENT] = c
            for j in range(d):
                alarm[N_FIELDS + j] = coef[j]
        variance *= alarm[SCALE2]
        squared = (row[d] - dot(row, saved, d)) ** 2 / variance
        self.ordinary = squared < ODD
        if self.ordinary:
            alarm[LEAD] -= (log(2 * M_PI * variance) + squared) / 2 + log_density
        else:
            self.copy(SAVED, SPARE)
            alarm[LEAD], alarm[LAST] = 0, time

    cdef void add(
        self, Py_ssize_t c, const double* row, double weight, double log_jacobian
    ) noexcept nogil:
        # Add component c's row to its own group, or to the one that all share.
        cdef int k
        cdef double* group
        for k in range(1 + self.ordinary):
            group = &self.sums[SPARE if k else IN_USE, c % self.n_groups, 0]
            memcpy(&self.work[0], row, (self.d + 1) * sizeof(double))
            add_row(group, self.d + 1, &self.work[0], weight)
            group[self.size] += log_jacobian

    cdef bint close_row(self) noexcept nogil:
        # Count the row, and end the alarm if it is time. Says if a stretch was dropped.
        cdef double* alarm = &self.alarm[0]
        cdef Py_ssize_t count = self.size + 1
        self.sums[IN_USE, 0, count] += 1
        if not alarm[RAISED]:
            return False
        self.sums[SPARE, 0, count] += self.ordinary
        cdef double saved = self.sums[SAVED, 0, count]
        cdef double calm = self.sums[SPARE, 0, count] - saved
        cdef double stretch = self.sums[IN_USE, 0, count] - saved - calm
        if alarm[LEAD] > MARGIN * pow(MARGIN_GROWTH, alarm[RECOVERIES]):
            self.copy(SPARE, IN_USE)
            alarm[DROPPED_FIRST], alarm[DROPPED_LAST] = alarm[FIRST], alarm[LAST]
            alarm[RAISED], alarm[RECOVERIES] = False, alarm[RECOVERIES] + 1
            return True
        # A stretch that is longer than all before it is the rule.
        if stretch > saved or (calm >= CALM_ROWS and alarm[LEAD] < HARMLESS * calm):
            alarm[RAISED] = False
        return False

    cdef Py_ssize_t weigh(self, double[::1] weights, double least) noexcept nogil:
        # Set a weight for each group, and return the heaviest. `least` is the smallest
        # residual variance that is more than rounding.
        cdef Py_ssize_t c, best = 0
        cdef double n = self.sums[IN_USE, 0, self.size + 1], top = -INFINITY, squares
        for c in range(self.n_groups):
            weights[c] = 0
            if n > self.d and least > 0:
                squares = max(self.sums[IN_USE, c, self.size - 1], n * least)
                weights[c] = self.sums[IN_USE, c, self.size] - n / 2 * log(squares)
                weights[c] *= 1 - self.d / n
            if weights[c] > top:
                best, top = c, weights[c]
        for c in range(self.n_groups):
            weights[c] = max(exp(weights[c] - top), LEAST_WEIGHT)
        return best

    cdef void read(
        self, Py_ssize_t c, double* factor, double* n_rows, double* log_jacobian
    ) noexcept nogil:
        memcpy(factor, &self.sums[IN_USE, c, 0], self.size * sizeof(double))
        log_jacobian[0] = self.sums[IN_USE, c, self.size]
        n_rows[0] = self.sums[IN_USE, 0, self.size + 1]
