"""Seasonal shapes that drift, at a cost that does not depend on the period.

Each part of the drift has a value for every slot of its season. Row t adds that of its
own slot, less the mean of all, to a series w_t without seasons, and then moves it:

    u_t = w_t + sum (s[slot_t] - mean s),    s[slot_t] <- fade s[slot_t] + gain w_t.

With an ARIMA model for w_t, this is Taylor's "Short-term electricity demand forecasting
using double seasonal exponential smoothing" (2003), but for the fade and the mean. The
map from u to w is triangular with a unit diagonal, so both have the same likelihood.
"""

import numpy as np

cimport cython


@cython.final
cdef class Slots:
    """Moves the `states` of some series on in place, a row for each series.

    A state has the mean of each part, and then the slots; `laws[part]` is (slots, gain,
    fade). Row t reads the slot `places[t, part]`, and moves all from there up to that
    of the next row. So each slot moves once a cycle even if the clock jumps, and a
    level alone causes no drift. Rows before `first` move nothing.
    """

    def __init__(
        self,
        double[:, ::1] states,
        const int[:, ::1] places,
        const double[:, ::1] laws,
        Py_ssize_t first=0,
    ):
        self.states, self.places, self.laws, self.first = states, places, laws, first
        self.count, self.n = states.shape[0], places.shape[0] - 1
        cdef Py_ssize_t t, j, parts = laws.shape[0]
        cdef bint fits = laws.shape[1] == 3 and places.shape[1] == parts
        self.edges = np.cumsum([parts, *np.asarray(laws)[:, 0]], dtype=np.intc)
        for t in range(self.n + 1 if fits else 0):
            for j in range(parts):
                fits &= 0 <= places[t, j] < self.edges[j + 1] - self.edges[j]
        if not (fits and self.edges[parts] == states.shape[1]):
            raise ValueError("The arrays do not describe the same seasons.")

    cdef double effect(self, Py_ssize_t k, Py_ssize_t t) noexcept nogil:
        cdef Py_ssize_t j
        cdef double total = 0
        cdef const double* state = &self.states[k, 0]
        for j in range(self.laws.shape[0]):
            total += state[self.edges[j] + self.places[t, j]] - state[j]
        return total

    cdef void learn(self, Py_ssize_t k, Py_ssize_t t, double w) noexcept nogil:
        cdef Py_ssize_t j
        cdef int i, size
        cdef double change
        cdef double* slots
        for j in range(self.laws.shape[0] if t >= self.first else 0):
            slots, i = &self.states[k, self.edges[j]], self.places[t, j]
            size = self.edges[j + 1] - self.edges[j]
            while i != self.places[t + 1, j]:
                change = self.laws[j, 1] * w + (self.laws[j, 2] - 1) * slots[i]
                slots[i] += change
                self.states[k, j] += change / size
                i = i + 1 if i + 1 < size else 0

    cdef int check(self, const double[:, ::1] values) except -1:
        if values.shape[0] != self.count or values.shape[1] != self.n:
            raise ValueError("The slots were made for other series or rows.")
        return 0

    def apply(self, const double[:, ::1] values, bint add):
        """Return u given w if `add`, and otherwise w given u."""
        cdef Py_ssize_t k, t
        cdef double effect
        self.check(values)
        cdef double[:, ::1] out = np.empty((self.count, self.n))
        with nogil:
            for t in range(self.n):
                for k in range(self.count):
                    effect = self.effect(k, t)
                    out[k, t] = values[k, t] + (effect if add else -effect)
                    self.learn(k, t, values[k, t] if add else out[k, t])
        return np.asarray(out)

    def transposed(self, const double[:, ::1] values):
        """Multiply by the transpose of the map from u to w; the states start at 0."""
        cdef Py_ssize_t k, t, j
        cdef int i, size
        cdef double total, pull
        cdef double* slots
        self.check(values)
        cdef double[:, ::1] out = np.empty((self.count, self.n))
        with nogil:
            for k in range(self.count):
                for t in range(self.n - 1, -1, -1):
                    total = values[k, t]
                    for j in range(self.laws.shape[0]):
                        slots, i = &self.states[k, self.edges[j]], self.places[t, j]
                        size = self.edges[j + 1] - self.edges[j]
                        while i != self.places[t + 1, j]:
                            pull = slots[i] + self.states[k, j] / size
                            total += self.laws[j, 1] * pull
                            slots[i] += (self.laws[j, 2] - 1) * pull
                            i = i + 1 if i + 1 < size else 0
                    for j in range(self.laws.shape[0]):
                        self.states[k, self.edges[j] + self.places[t, j]] -= total
                        self.states[k, j] += total
                    out[k, t] = total
        return np.asarray(out)
