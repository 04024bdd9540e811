"""The evidence for a pulse and for a step at every time, in one pass.

Let e_t and f_t be the Kalman filter's errors and their variances, and w_t weights. Then
Q(y) = sum_t w_t e_t^2 / f_t = y' M y is a quadratic form. A regressor x has the score
x' M y and the information x' M x. Both come from backward recursions, as in de Jong and
Penzer, "Diagnosing shocks in time series" (1998). With the state moving as
a_{t+1} = L_t a_t + K_t y_t, and with q_t = w_t / f_t and Z = (1, 0, ...):

    (M y)_t = q_t e_t - K_t' r_t        r_{t-1} = q_t e_t Z' + L_t' r_t
    M_tt = q_t + K_t' N_t K_t           N_{t-1} = q_t Z' Z + L_t' N_t L_t

The information of a step at t is S_t = S_{t+1} + M_tt - 2 K_t' g_t, where
g_{t-1} = q_t Z' + L_t' (g_t - N_t K_t).
"""

import numpy as np

cimport cython

from sklarma._numerics.linalg cimport dot
from .kalman cimport Kalman, move


cdef inline void back(double* x, const double* gain, int r) noexcept nogil:
    # Multiply x by L', which is a shift less the gain.
    cdef int i
    cdef double first = -dot(x, gain, r)
    for i in range(r - 1, 0, -1):
        x[i] = x[i - 1]
    x[0] = first


@cython.final
cdef class Smoother:
    """The filter of one model, with multiplied-out lags, along rows that are `seen`.

    `precision` is 1 / f_t, and zero for a row that is missing or that differencing
    uses up.
    """

    cdef int r
    cdef double[::1] phi
    # A missing row has the gain -phi, which makes K zero.
    cdef double[:, ::1] gains
    cdef readonly object precision

    def __init__(self, ar, ma, int d, int seasonal_d, int period, seen):
        cdef const double[::1] a = np.append(ar, 0.0), b = np.append(ma, 0.0)
        cdef const unsigned char[::1] observed = np.asarray(seen, dtype=np.uint8)
        cdef Py_ssize_t t, i, n = observed.shape[0]
        cdef double[::1] precision = np.zeros(n)
        cdef double variance
        if min(d, seasonal_d) < 0 or period < 1:
            raise ValueError("Differences cannot be negative, nor the period below 1.")
        cdef int lost = d + seasonal_d * period
        cdef Kalman kalman = Kalman(max(len(a) + lost, len(b) + 1))
        kalman.load(&a[0], len(a), &b[0], len(b))
        kalman.start(lost)
        kalman.integrate(d, seasonal_d, period)
        self.r = kalman.r
        self.phi, self.gains = np.empty(self.r), np.empty((n, self.r))
        with nogil:
            for i in range(self.r):
                self.phi[i] = kalman.phi[i]
            for t in range(n):
                variance = kalman.step(observed[t])
                precision[t] = 1 / variance if observed[t] else 0
                for i in range(self.r):
                    self.gains[t, i] = kalman.gain[i] if observed[t] else -self.phi[i]
        self.precision = np.asarray(precision)

    cdef int check(self, Py_ssize_t n) except -1:
        if n != self.gains.shape[0]:
            raise ValueError("The array does not have one value for each row.")
        return 0

    def errors(self, const double[:, ::1] columns):
        """Return e_t for each row of `columns`, which must be finite at gaps too."""
        cdef Py_ssize_t k, t, count = columns.shape[0], n = columns.shape[1]
        self.check(n)
        cdef double[:, ::1] out = np.empty((count, n))
        cdef double[:, ::1] states = np.zeros((count, self.r + 1))
        with nogil:
            for k in range(count):
                for t in range(n):
                    out[k, t] = columns[k, t] - states[k, 0]
                    move(
                        &states[k, 0], &self.phi[0], &self.gains[t, 0], self.r,
                        columns[k, t], out[k, t],
                    )
        return np.asarray(out)

    def scores(self, const double[::1] weighted):
        """Given q_t e_t, return the score of a pulse, then of a step, at every time."""
        cdef Py_ssize_t t, n = weighted.shape[0]
        self.check(n)
        cdef double[:, ::1] out = np.empty((2, n))
        cdef double[::1] r = np.zeros(self.r)
        cdef double total = 0
        with nogil:
            for t in range(n - 1, -1, -1):
                out[0, t] = -dot(&r[0], &self.phi[0], self.r)
                back(&r[0], &self.gains[t, 0], self.r)
                r[0] += weighted[t]
                out[0, t] += r[0]
                total += out[0, t]
                out[1, t] = total
        return np.asarray(out)

    def information(self, const double[::1] q):
        """Given q_t, return the information of a pulse, then of a step, by time."""
        cdef Py_ssize_t t, n = q.shape[0]
        cdef int i, j, r = self.r
        self.check(n)
        cdef double[:, ::1] out = np.empty((2, n)), N = np.zeros((r, r))
        cdef double[::1] K = np.empty(r), g = np.zeros(r), pulled = np.empty(r)
        cdef double total = 0, product
        cdef const double* gain
        with nogil:
            for t in range(n - 1, -1, -1):
                gain = &self.gains[t, 0]
                for i in range(r):
                    K[i] = self.phi[i] + gain[i]
                out[0, t] = q[t]
                total -= 2 * dot(&K[0], &g[0], r)
                for i in range(r):
                    product = dot(&N[i, 0], &K[0], r)
                    out[0, t] += K[i] * product
                    g[i] -= product
                    pulled[i] = dot(&N[i, 0], gain, r)
                total += out[0, t]
                out[1, t] = total
                back(&g[0], gain, r)
                g[0] += q[t]
                for i in range(r - 1, 0, -1):
                    for j in range(r - 1, 0, -1):
                        N[i, j] = N[i - 1, j - 1]
                for i in range(1, r):
                    N[i, 0] = N[0, i] = -pulled[i - 1]
                N[0, 0] = q[t] + dot(&pulled[0], gain, r)
        return np.asarray(out)
