"""Storage for a chain of any length, and the measures of its mixing."""

import numpy as np

from libc.math cimport INFINITY, sqrt


cdef class Trace:
    """At most `capacity` evenly spaced rows of a chain; it thins itself when full."""

    def __init__(self, Py_ssize_t width, Py_ssize_t capacity):
        if width < 1 or capacity < 2 or capacity % 2:
            raise ValueError("width must be positive, and capacity even and positive.")
        self.rows = np.empty((capacity, width))
        self.thin = 1

    cdef double* next_row(self) noexcept nogil:
        # Call once a step. Gives the row to fill, or NULL if the step is not kept.
        cdef Py_ssize_t i, j
        self.steps += 1
        if (self.steps - 1) % self.thin:
            return NULL
        if self.size == self.rows.shape[0]:
            self.size //= 2
            self.thin *= 2
            for i in range(1, self.size):
                for j in range(self.rows.shape[1]):
                    self.rows[i, j] = self.rows[2 * i, j]
        self.size += 1
        return &self.rows[self.size - 1, 0]

    def draws(self, double burn=0.25):
        """Return a view of the rows kept, without the first share `burn` of them."""
        return np.asarray(self.rows)[<Py_ssize_t> (burn * self.size):self.size]


def mixing(const double[:, :] draws):
    """Return split R-hat and the effective sample size of (chains, draws).

    Each chain is split in halves. With W the mean variance within halves, and V the
    estimate that adds the variance between them, R-hat is sqrt(V / W). The effective
    size is N / (1 + 2 sum rho_t) for N draws with autocorrelations rho_t, summed by
    Geyer's initial monotone sequence. See Gelman et al., "Bayesian Data Analysis",
    third edition, sections 11.4 and 11.5.
    """
    cdef Py_ssize_t chains = 2 * draws.shape[0], n = draws.shape[1] // 2
    if chains == 0 or n < 4:
        return INFINITY, 0.0
    cdef double[:, ::1] halves = np.empty((chains, n))
    cdef double[::1] means = np.zeros(chains)
    cdef Py_ssize_t c, t, lag = 0
    cdef double grand = 0, between = 0, within, total, pair, last = INFINITY, tau = -1
    for c in range(chains):
        for t in range(n):
            halves[c, t] = draws[c // 2, c % 2 * n + t] - draws[0, 0]
            means[c] += halves[c, t]
        means[c] /= n
        grand += means[c] / chains
        for t in range(n):
            halves[c, t] -= means[c]
    for c in range(chains):
        between += (means[c] - grand) ** 2 / (chains - 1)
    within = _autocovariance(halves, 0)
    total = within + between
    within *= n / (n - 1.0)
    if total == 0:
        return 1.0, <double> (chains * n)
    if not within > 0:
        return INFINITY, 0.0
    while lag + 1 < n:
        pair = _autocovariance(halves, lag) + _autocovariance(halves, lag + 1)
        pair = min(2 - (2 * within - pair) / total, last)
        if pair <= 0:
            break
        tau += 2 * pair
        last = pair
        lag += 2
    return sqrt(total / within), chains * n / max(tau, 1.0)


cdef double _autocovariance(const double[:, ::1] x, Py_ssize_t lag) noexcept:
    cdef Py_ssize_t c, t
    cdef double first = 0, second = 0
    for c in range(0, x.shape[0], 2):
        for t in range(x.shape[1] - lag):
            first += x[c, t] * x[c, t + lag]
            second += x[c + 1, t] * x[c + 1, t + lag]
    return (first + second) / (x.shape[0] * x.shape[1])
