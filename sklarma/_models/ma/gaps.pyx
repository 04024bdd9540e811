"""Gibbs steps for the missing values of a moving average with exponential shocks.

Given the rate and the edge, the posterior along any line through the missing values
is a truncated exponential: a step s that changes the shocks e by s d has the density

    exp(-rate s sum(d))    where min(e + s d) >= edge.

The lines depend on the coefficients and on where the gaps are, never on the values,
which makes this a hit-and-run sampler.
"""

from libc.math cimport expm1, fabs, log1p
from numpy.random cimport bitgen_t

from sklarma._numerics.pacf cimport pacf_to_coef
from sklarma._numerics.rng cimport below, uniform

import numpy as np

# The echo of a unit change has died out below the one, and explodes above the other.
cdef double NEGLIGIBLE = 1e-7
cdef double EXPLOSIVE = 1e4
# Lines whose echo later gaps absorb allow longer steps; the rest reach every direction.
cdef double ABSORBED_SHARE = 0.8
# A sweep stops after this many passes over the data for each lag, if echoes are long.
cdef int PASSES_PER_LAG = 8


cdef inline double exponential_quantile(
    double p, double rate, double width
) noexcept nogil:
    # Quantile p of the density exp(-rate x) on (0, width), for rate >= 0.
    if rate * width < 1e-12:
        return width * p
    return -log1p(p * expm1(-rate * width)) / rate


cdef class GapFiller:
    """Buffers for one chain; ``missing`` is a boolean array."""

    def __init__(self, missing, int max_q):
        self.missing = missing.view(np.uint8)
        self.gaps = np.flatnonzero(missing)
        self.coef, self.autocorr, self.reset = np.zeros((3, max_q + 1))
        self.change, self.gap_change = np.zeros((2, len(missing)))

    cdef void sweep(
        self,
        bitgen_t* rng,
        const double[::1] pacf,
        double[::1] values,
        double[::1] shocks,
        double rate,
        double edge,
        bint centre,
    ) noexcept nogil:
        # With `centre`, each value goes to its median: draws near the edge would hem
        # in a chain that is still looking for the mode.
        cdef Py_ssize_t _i, t, g, end, m = self.gaps.shape[0], first = below(rng, m)
        cdef Py_ssize_t budget = PASSES_PER_LAG * (pacf.shape[0] + 2) * shocks.shape[0]
        cdef double slope, pressure, most, least, down, up, p, step
        self.prepare(pacf)
        for _i in range(m):
            first = (first + 1) % m
            end = self.follow(first, uniform(rng) < ABSORBED_SHARE)
            if end == 0:
                continue
            slope = most = least = 0
            for t in range(self.gaps[first], end):
                slope += self.change[t]
                pressure = self.change[t] / max(shocks[t] - edge, 1e-300)
                most, least = max(pressure, most), min(pressure, least)
            down, up = 1 / most, 1 / fabs(least)
            p = 0.5 if centre else uniform(rng)
            if slope >= 0:
                step = exponential_quantile(p, rate * slope, down + up) - down
            else:
                step = up - exponential_quantile(p, -rate * slope, down + up)
            for t in range(self.gaps[first], end):
                shocks[t] += step * self.change[t]
            g = first
            while g < m and self.gaps[g] < end:
                values[g] += step * self.gap_change[g]
                g += 1
            budget -= end - self.gaps[first]
            if budget < 0:
                break

    cdef void prepare(self, const double[::1] pacf) noexcept nogil:
        # `reset` turns the last q changes of shock into the next one that leaves the
        # least sum of squares behind it. That needs the autocorrelations of the
        # autoregression with the same polynomial.
        cdef int j, lag, q = pacf.shape[0]
        self.q = q
        for lag in range(q):
            pacf_to_coef(&pacf[0], lag + 1, &self.coef[0])
            self.autocorr[lag] = self.coef[lag]
            for j in range(lag):
                self.autocorr[lag] += self.coef[j] * self.autocorr[lag - 1 - j]
        for j in range(q):
            self.reset[j] = 0
            for lag in range(q - 1 - j):
                self.reset[j] -= self.coef[j + 1 + lag] * self.autocorr[lag]

    cdef Py_ssize_t follow(self, Py_ssize_t first, bint absorb) noexcept nogil:
        # Fills `change` and `gap_change` with the effect of raising one missing value;
        # with `absorb`, later ones cancel its echo. Returns the row where the effect
        # ends, or 0 if it explodes.
        cdef Py_ssize_t start = self.gaps[first], t = start, g = first
        cdef Py_ssize_t n = self.missing.shape[0]
        cdef int j, lags, quiet = 0
        cdef double echo, d
        while t < n and quiet < max(self.q, 1):
            lags = <int> min(self.q, t - start)
            d = 0
            for j in range(lags - 1, -1, -1):
                d += self.coef[j] * self.change[t - 1 - j]
            if self.missing[t]:
                echo = d
                if t == start:
                    d = 1
                elif absorb:
                    d = 0
                    if t + 1 < n and not self.missing[t + 1]:
                        for j in range(lags):
                            d += self.reset[j] * self.change[t - 1 - j]
                self.gap_change[g] = d - echo
                g += 1
            if fabs(d) > EXPLOSIVE:
                return 0
            self.change[t] = d
            quiet = quiet + 1 if fabs(d) < NEGLIGIBLE else 0
            t += 1
        return t
