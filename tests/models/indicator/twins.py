"""The kernels in plain Python, written from the model's equations."""

import math

import numpy as np
from scipy import special, stats


def simulate(shocks, ar, ma, radius):
    """The series for these shocks, from a zero past."""
    x, gated = [], []
    for t, shock in enumerate(shocks):
        value = shock
        value += sum(a * x[t - i] for i, a in enumerate(ar, 1) if t >= i)
        value += sum(b * gated[t - j] for j, b in enumerate(ma, 1) if t >= j)
        x.append(value)
        gated.append(shock * (abs(shocks[t - 1] if t else 0.0) >= radius))
    return np.array(x)


def shocks(x, ar, ma, radius):
    """The shocks after the first len(ar) values; a missing value is its prediction."""
    x, p = list(x), len(ar)
    found, gated = [0.0] * p, [0.0] * p
    for t in range(p, len(x)):
        mean = sum(a * x[t - i] for i, a in enumerate(ar, 1))
        mean += sum(b * gated[t - j] for j, b in enumerate(ma, 1) if t >= j)
        if math.isnan(x[t]):
            x[t] = mean
        found.append(x[t] - mean)
        gated.append(found[t] * (abs(found[t - 1] if t else 0.0) >= radius))
    return np.array(found)


def one_step(x, ar, ma, radius, scale, blur=0.0):
    """Predictions and relative variances after the first len(ar) values."""
    p, q = len(ar), len(ma)
    coef = np.r_[ar, ma]
    # The joint vector is the state, then the coming shock.
    shift = np.eye(p + q, p + q + 1, -1)
    if q:
        shift[p] = 0
    if p:
        shift[0] = np.append(coef, 1)
    state, cov = np.r_[x[:p][::-1], np.zeros(q), 0], np.zeros((p + q + 1, p + q + 1))
    gate, loads, rows = float(radius == 0), np.append(coef, 1), []
    for value in x[p:]:
        state[-1], cov[-1, -1] = 0, 1
        mean, variance = loads @ state, loads @ cov @ loads
        rows.append((mean, variance))
        if not np.isnan(value):
            link = cov @ loads
            state = state + link * (value - mean) / variance
            cov = cov - np.outer(link, link) / variance
        shock, variance = state[-1], max(cov[-1, -1], 0)
        if q:
            shift[p, -1] = gate
        after = shift @ cov @ shift.T
        if q:
            after[p, p] += gate * (1 - gate) * (variance + (shock / scale) ** 2)
        cov = np.pad(after * (np.trace(after) >= 1e-4), (0, 1))
        state = np.append(shift @ state, 0)
        gate = _chance(abs(shock), scale * math.sqrt(variance + blur**2), radius)
    return np.array(rows).reshape(-1, 2).T


def _chance(size, std, radius):
    if radius == 0 or abs(size - radius) >= 4 * std:
        return float(size >= radius)
    far = stats.norm.sf((radius + size) / std) if radius + size < 4 * std else 0
    return stats.norm.sf((radius - size) / std) + far


def expected_cosine(shut, opened, rate):
    """E cos of a gated sum of standard shocks, newest first, with no table."""
    k = math.sqrt(2) * special.erfcinv(rate)

    def split(w):
        argument = (w + 1j * k) / math.sqrt(2)
        large = (np.exp(-k * k / 2 + 1j * k * w) * special.wofz(argument)).real
        return np.array([math.exp(-w * w / 2) - large, large])

    vector = np.array([1 - rate, rate])
    for w, v in zip(shut[::-1], opened[::-1], strict=True):
        vector = vector[0] * split(w) + vector[1] * split(v)
    return vector.sum()
