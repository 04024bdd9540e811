"""Estimate how fast seasonal shapes drift, from one cycle to the next.

Cut the series into cycles of the shortest period, and take each one's Fourier
transform. Each harmonic then is a short series of its own, with one value a cycle, and
all follow the same model: noise, plus the parts of `Drift`. Its restricted likelihood
ignores the fixed shape, and needs only the harmonics' matrix of products.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg, optimize, special

from sklarma._statespace.drift import Parts
from sklarma._utils.types import Array

# A drift shows from this many cycles on. They are scored in blocks of up to so many.
_MIN_CYCLES, _BLOCK = 3, 84
# The largest lasting gain, passing gain and fade, then lasting gain of a longer season;
# the logits of their shares of that have a normal prior.
_LIMITS = np.array([1.0, 0.8, 0.95, 0.6])
_CENTRES, _SPREAD = np.array([-2.5, -1.5, 0.0, -2.5]), 1.5
# The filter is stable while the gains add up to less than 2, and robust well below it.
_MAX_TOTAL = 1.2
# A harmonic counts by this power of its share of the variance, since large ones matter
# most to forecasts; all together count as at most this many independent rows.
_POWER, _MAX_ROWS = 0.5, 2000
# Drift must gain this much log likelihood to be worth its cost.
_MIN_GAIN = 2.0
# Errors are cut at this many times their 90% quantile.
_WILD = 3.0


def find_drift(periods: list[float], clock: Array, raw: Array) -> Parts:
    """Return the parts, for what a fixed shape leaves of a series."""
    parts: Parts = ()
    # Slow changes of the level would leak into every harmonic.
    centred = raw - raw.mean()
    lasting = centred[1:] @ centred[:-1] / max(centred @ centred, 1e-300)
    white = np.r_[0, centred[1:] - lasting * centred[:-1]]
    if periods:
        limit = _WILD * np.quantile(abs(white), 0.9)
        white = white.clip(-limit, limit)
    while periods and len(clock) >= _MIN_CYCLES * periods[0]:
        first, *later = periods
        longest = min(len(clock) / first / _MIN_CYCLES, _BLOCK / _MIN_CYCLES)
        nested = [p for p in later if p % first == 0 and p / first <= longest]
        cycles = (_by_cycle(values, clock, first) for values in (white, raw))
        parts += _estimate(first, nested, *cycles)
        periods = [p for p in later if p % first]
    total = sum(gain for _, gain, _ in parts)
    return tuple((p, g * _MAX_TOTAL / max(total, _MAX_TOTAL), f) for p, g, f in parts)


def _by_cycle(values: Array, clock: Array, period: float) -> Array:
    """Return the harmonics of the latest whole cycles, a row for each cycle."""
    size = round(period)
    slots = np.rint(clock * (size / period)).astype(int)
    slots -= slots[0]
    table = np.interp(np.arange(slots[-1] + 1), slots, values)
    return np.fft.rfft(table[len(table) % size :].reshape(-1, size))[:, 1:]


def _estimate(period: float, nested: list[float], white: Array, raw: Array) -> Parts:
    lags = [round(p / period) for p in nested]
    blocks = -(-len(white) // _BLOCK)
    count = len(white) // blocks
    if count < _MIN_CYCLES:
        return ()
    ages = np.arange(count)
    # Contrasts, which no fixed shape changes.
    fixed = np.hstack([ages[:, None] % m == np.arange(m) for m in [1, *lags]])
    contrasts = linalg.null_space(fixed.T.astype(float)).T
    white, raw = (
        contrasts @ v[-blocks * count :].reshape(blocks, count, -1)
        for v in (white, raw)
    )
    power, size = ((abs(v) ** 2).mean(axis=(0, 1)) + 1e-300 for v in (white, raw))
    weights = (size / size.max()) ** _POWER
    scaled = np.hstack(white * np.sqrt(weights / power))
    products = (scaled @ scaled.conj().T).real
    rows = 2 * blocks * len(contrasts) * weights.sum() ** 2 / (weights @ weights)
    rows = min(rows, _MAX_ROWS)
    kinds = [0, 1, 2, *[3] * len(lags)]
    below = np.maximum(ages[:, None] - ages + 1, 0)

    def deviance(lasting: float, passing: float, fade: float, *longer: float) -> float:
        response = lasting + passing * fade ** np.maximum(ages - 1, 0)
        for lag, gain in zip(lags, longer, strict=True):
            response[::lag] += gain
        response[0] = 1
        root = contrasts @ np.append(0, response)[below]
        factor = linalg.cho_factor(root @ root.T, check_finite=False)
        squares = linalg.cho_solve(factor, products, check_finite=False).trace()
        return np.log(squares + 1e-300) + 2 * np.log(factor[0].diagonal()).mean()

    def loss(x: Array) -> float:
        prior = ((x - _CENTRES[kinds]) ** 2).sum() / _SPREAD**2
        return (rows * deviance(*_LIMITS[kinds] * special.expit(x)) + prior) / 2

    options = {"ftol": 1e-6, "gtol": 0.05, "eps": 1e-5}
    best = optimize.minimize(loss, _CENTRES[kinds], method="L-BFGS-B", options=options)
    if rows * deviance(*np.zeros(len(kinds))) / 2 - best.fun < _MIN_GAIN:
        return ()
    # Rounding makes the chains the same in any units.
    lasting, passing, fade, *longer = (_LIMITS[kinds] * special.expit(best.x)).round(3)
    parts = [(period, lasting, 1), (period, passing, fade)]
    parts += [(p, gain, 1) for p, gain in zip(nested, longer, strict=True)]
    return tuple((p, float(gain), float(f)) for p, gain, f in parts if gain)
