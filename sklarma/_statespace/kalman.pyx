"""The exact Kalman filter of an ARIMA model with gaps, for unit noise.

With phi including the differences, and a zero beyond the last entry of the state a,

    y[t] = a[t][0],    a[t + 1][i] = a[t][i + 1] + phi[i] y[t] + theta[i] e[t + 1]

where phi[0] is lag 1 and theta[0] is 1 (Harvey, "Forecasting, Structural Time Series
Models and the Kalman Filter", 1989, chapter 3). The covariance of the predicted state
is theta theta' + E. The filter keeps the excess E, which vanishes as it settles. With
c = (E + theta theta')[1:, 0], an observed step is

    F = 1 + E[0, 0],    gain = c / F,    E <- (E + theta theta')[1:, 1:] - c c' / F

and F is the variance of the one-step error. The values that differencing leaves
undetermined are exactly diffuse (Durbin and Koopman, "Time Series Analysis by State
Space Methods", 2012, chapter 5).
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy, memset

from .adaptive cimport Adapter
from .slots cimport Slots

# An excess of a smaller trace is lost in the rounding of F, and counts as zero.
cdef double SETTLED = 1e-13
# Diffuse directions start at size 1. A smaller first entry is what rounding left of 0.
cdef double MIN_PIVOT = 1e-6

ctypedef double vec
ctypedef void simd_void


cdef inline vec splat(double x) noexcept nogil:
    return x


include "stationary.pxi"


@cython.final
cdef class Kalman:
    """Room for the filter of any model with at most `capacity` states."""

    def __init__(self, int capacity):
        cdef int width = capacity + 1
        cdef double[:, ::1] rows = np.zeros((4 + 2 * width, width))
        cdef double[::1] work = np.empty(stationary_work(width))
        self.buffers = rows, work
        self.width = width
        self.phi, self.theta = &rows[0, 0], &rows[1, 0]
        self.gain, self.column = &rows[2, 0], &rows[3, 0]
        self.excess, self.diffuse = &rows[4, 0], &rows[4 + width, 0]
        self.work = &work[0]

    cdef void load(
        self, const double* ar, int p, const double* ma, int q
    ) noexcept nogil:
        # Then call `start` or `restore`, and then `integrate`.
        cdef int i
        while p and ar[p - 1] == 0:
            p -= 1
        while q and ma[q - 1] == 0:
            q -= 1
        memset(self.phi, 0, (4 + self.size) * self.width * sizeof(double))
        self.theta[0] = 1
        for i in range(p):
            self.phi[i] = ar[i]
        for i in range(q):
            self.theta[i + 1] = ma[i]
        self.p, self.q, self.r = p, q, max(p, q + 1)
        self.size = self.n_diffuse = 0

    cdef double start(self, int n_diffuse) noexcept nogil:
        # The stationary covariance, and a diffuse direction for each difference.
        # Returns the variance of the AR part alone.
        cdef int i, j, w = self.width
        cdef double* c = self.column
        cdef double* phi = self.phi
        cdef double* theta = self.theta
        cdef double ar_variance
        stationary_column(phi, self.p, theta, self.q, c, &ar_variance, self.work)
        for i in range(self.r - 1, -1, -1):
            for j in range(i + 1):
                self.excess[i * w + j] = (
                    self.excess[(i + 1) * w + j + 1]
                    + theta[i + 1] * theta[j + 1]
                    + phi[i] * (phi[j] * c[0] + c[j + 1])
                    + phi[j] * c[i + 1]
                )
        self.size, self.n_diffuse = self.r, n_diffuse
        memset(self.diffuse, 0, n_diffuse * w * sizeof(double))
        for j in range(n_diffuse):
            self.diffuse[j * w + j] = 1
            for i in range(self.p):
                self.diffuse[j * w + j + 1 + i] = -phi[i]
        return ar_variance

    cdef void integrate(self, int d, int seasonal_d, int period) noexcept nogil:
        cdef int i, k, lag
        for k in range(d + seasonal_d):
            lag = 1 if k < d else period
            for i in range(self.p - 1, -1, -1):
                self.phi[i + lag] -= self.phi[i]
            self.phi[lag - 1] += 1
            self.p += lag
        self.r = max(self.p, self.q + 1)
        for i in range(self.r):
            self.gain[i] = self.theta[i + 1]

    cdef void restore(self, const double* packed, int size) noexcept nogil:
        cdef int i
        for i in range(size):
            memcpy(self.excess + i * self.width, packed, (i + 1) * sizeof(double))
            packed += i + 1
        self.size = size

    cdef double step(self, bint observed) noexcept nogil:
        # Set the gain and move the covariance on. Returns the variance of this
        # step's prediction, which is infinite while a diffuse direction shows in it.
        if observed and self.size == 0 and self.n_diffuse == 0:
            return 1
        cdef int i, j, size, w = self.width, r = self.r
        cdef double* excess = self.excess
        cdef double* gain = self.gain
        cdef double* c = self.column
        cdef const double* theta = self.theta + 1
        cdef double* row
        cdef double variance = 1 + excess[0], inverse = 1 / variance, a, b, trace = 0
        cdef bint diffuse = self.n_diffuse and self.pin_diffuse(observed)
        cdef bint usual = observed and not diffuse
        size = max(self.size - 1, self.q) if usual else r
        for i in range(size):
            c[i] = excess[(i + 1) * w] + theta[i]
        for i in range(size):
            row, a, b = excess + i * w, theta[i], c[i] * inverse
            for j in range(i + 1):
                row[j] = row[j + w + 1] + a * theta[j] - b * c[j]
            trace += row[i]
        if usual:
            for i in range(r):
                gain[i] = c[i] * inverse if i < size else 0
            if trace < SETTLED:
                size = 0
                for i in range(r):
                    gain[i] = theta[i]
        else:
            # What is lost by a gain other than the best; skipping a step is -phi.
            for i in range(r):
                c[i] -= variance * (gain[i] if observed else -self.phi[i])
            for i in range(r):
                row, b = excess + i * w, c[i] * inverse
                for j in range(i + 1):
                    row[j] += b * c[j]
        if size < self.size or size == 0:
            j = max(self.size, self.q) - size
            memset(excess + size * w, 0, j * w * sizeof(double))
        self.size = size
        return INFINITY if diffuse else variance

    cdef bint pin_diffuse(self, bint observed) noexcept nogil:
        # Move the diffuse directions on. If one shows in this step and it is
        # observed, the observation fixes it: it becomes the gain, and is dropped.
        cdef int i, j, best = 0, w = self.width
        cdef double* v = self.diffuse
        for j in range(self.n_diffuse):
            if fabs(v[j * w]) > fabs(v[best * w]):
                best = j
        cdef double pivot = v[best * w]
        cdef bint shows = fabs(pivot) > MIN_PIVOT
        if shows and observed:
            for i in range(self.r):
                self.gain[i] = v[best * w + i + 1] / pivot
            self.n_diffuse -= 1
            for i in range(self.r):
                v[best * w + i] = v[self.n_diffuse * w + i]
        for j in range(self.n_diffuse):
            if shows and observed:
                move(v + j * w, self.phi, self.gain, self.r, 0, -v[j * w])
            else:
                move(v + j * w, self.phi, self.gain, self.r, v[j * w], 0)
        return shows


def run(
    const double[:, ::1] ar,
    const double[:, ::1] ma,
    const int[:, ::1] differences,
    int period,
    double[:, ::1] state,
    const double[::1] packed,
    int[::1] sizes,
    const double[:, ::1] values,
    bint simulate=False,
    Adapter adapter=None,
    Slots slots=None,
):
    """Filter one series for each of several models.

    Row k of `ar`, `ma` and `differences` (d, D) is a model, and row k of `values` its
    series, NaN where missing. `state` and `sizes` are moved on in place. `packed`
    holds the lower triangles of the excess covariances, one after another, with
    `sizes` rows each; None starts from the stationary distribution. With `simulate`,
    `values` are standard normal numbers, from which the series is drawn. An `adapter`,
    made for these models and rows, takes wild values out before they are filtered,
    and `slots` the drift of seasons.

    Returns the one-step means (the series drawn, with `simulate`), their variances,
    the new `packed`, and whether any model still has a diffuse direction.
    """
    cdef Py_ssize_t k, t, i, read = 0, written = 0
    cdef Py_ssize_t count = values.shape[0], n = values.shape[1]
    cdef int r = state.shape[1] - 1, d, seasonal_d
    cdef bint fresh = packed is None, unresolved = False
    cdef double y, variance, drift = 0
    _check(ar, ma, differences, period, state, packed, sizes, count)
    if adapter is not None and adapter.noise.shape != (count, n):
        raise ValueError("The adapter was made for other models or rows.")
    if slots is not None:
        slots.check(values)
    cdef Kalman kalman = Kalman(r)
    cdef double[:, ::1] means = np.empty((count, n)), variances = np.empty((count, n))
    cdef double[::1] out = np.empty(count * r * (r + 1) // 2)
    cdef double* a
    with nogil:
        for k in range(count):
            a, d, seasonal_d = &state[k, 0], differences[k, 0], differences[k, 1]
            kalman.load(&ar[k, 0], ar.shape[1], &ma[k, 0], ma.shape[1])
            if fresh:
                kalman.start(d + seasonal_d * period)
            elif sizes[k]:
                kalman.restore(&packed[read], sizes[k])
                read += sizes[k] * (sizes[k] + 1) // 2
            kalman.integrate(d, seasonal_d, period)
            for t in range(n):
                if slots is not None:
                    drift = slots.effect(k, t)
                y = values[k, t] if simulate else values[k, t] - drift
                means[k, t] = a[0]
                if adapter is not None:
                    y = adapter.clean(k, t, y, &means[k, t], 1 + kalman.excess[0])
                variances[k, t] = variance = kalman.step(y == y)
                if simulate:
                    means[k, t] = y = a[0] + sqrt(variance) * y
                y = y if y == y else a[0]
                if slots is not None:
                    means[k, t] += drift
                    slots.learn(k, t, y)
                move(a, kalman.phi, kalman.gain, kalman.r, y, y - a[0])
            sizes[k] = kalman.size
            for i in range(kalman.size):
                for t in range(i + 1):
                    out[written + t] = kalman.excess[i * kalman.width + t]
                written += i + 1
            unresolved |= kalman.n_diffuse > 0
    return (
        np.asarray(means), np.asarray(variances), np.array(out[:written]), unresolved
    )


cdef int _check(
    const double[:, ::1] ar,
    const double[:, ::1] ma,
    const int[:, ::1] differences,
    int period,
    const double[:, ::1] state,
    const double[::1] packed,
    const int[::1] sizes,
    Py_ssize_t count,
) except -1:
    cdef Py_ssize_t k, p, total = 0, r = state.shape[1] - 1
    if not (
        ar.shape[0] == ma.shape[0] == differences.shape[0] == count
        and state.shape[0] == sizes.shape[0] == count
        and differences.shape[1] == 2
        and min(ar.shape[1], ma.shape[1], period) >= 1
        and ma.shape[1] < r
    ):
        raise ValueError("The arrays do not describe the same models.")
    for k in range(count):
        p = ar.shape[1] + differences[k, 0] + period * differences[k, 1]
        if p > r or min(differences[k, 0], differences[k, 1]) < 0:
            raise ValueError("The state is too short for the model.")
        if not 0 <= sizes[k] <= r:
            raise ValueError("A covariance is larger than the state.")
        total += sizes[k] * (sizes[k] + 1) // 2
    if packed is not None and packed.shape[0] != total:
        raise ValueError("packed does not match sizes.")
    return 0
