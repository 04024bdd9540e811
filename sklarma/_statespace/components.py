"""Split a series into the parts of one model."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from sklarma._forecast.boxcox import Scale
from sklarma._numerics.interpolation import interpolate_gaps
from sklarma._utils.types import Array

from .bank import expand
from .drift import Drift
from .events import event_columns
from .interpolation import interpolate
from .sarima import Sarima, trend_line
from .smoother import Smoother

# The weights of neighbouring cycles in the shape of a season that has lags.
_CYCLES = np.array([1.0, 2, 3, 4, 3, 2, 1])
_FREQUENCIES = 4096


def components(model: Sarima, y: Array, X: Array) -> dict[str, Array]:
    """Return the level, each season, calendar, regressors, events and the remainder.

    They add up to ``y`` on the model's scale. The remainder is NaN where ``y`` is, and
    all are before a launch.
    """
    y = np.where(np.arange(len(y)) < model.launch, np.nan, y)
    scale, seasons, n = Scale.of(y, model.power, *model.ends), model.seasons, len(y)
    units = scale.reported()
    z = units.center + units.scale * scale.finite(y)
    known = _regression(model, X)
    u = z - sum(known.values())
    first = int(np.argmax(~np.isnan(y)))
    gaps, w = np.isnan(u[first:]), interpolate_gaps(u[first:])
    parts: dict[str, Array] = {}
    if drift := seasons.drift_along(first, n - first):
        w = drift.removed(w[None])[0]
        centred = (w - w[: drift.cycle].mean())[None]
        periods = np.array([part[0] for part in seasons.drift])
        for period in dict.fromkeys(periods):
            mine = periods == period
            own = Drift(drift.places[:, mine].copy(), drift.laws[mine])
            parts[_season(period)] = (own.caused(centred) - centred)[0]
    remainder, signal = _irregular(model, w, gaps)
    if model.seasonal_d or len(model.seasonal_ar) or len(model.seasonal_ma):
        shape = _moving_season(signal, seasons.period)
        name = _season(seasons.period)
        parts[name], signal = parts.get(name, 0) + shape, signal - shape
    # What the first cycle of a drift leaves over is too small to be anything else.
    left = u[first:] - signal - remainder - sum(parts.values())
    parts |= {"level": signal, "remainder": remainder + left}
    found = {k: np.r_[np.full(first, np.nan), v] for k, v in parts.items()}
    for name, values in known.items():
        found[name] = (
            found.get(name, np.where(np.arange(n) < first, np.nan, 0)) + values
        )
    cycles = sorted((k for k in found if k.startswith("season")), key=_length)
    names = ["level", *cycles, "calendar", "regressors", "events", "remainder"]
    return {name: found[name] for name in names if name in found}


def _season(period: float) -> str:
    return f"season {period:g}"


def _length(name: str) -> float:
    return float(name.split()[1])


def _regression(model: Sarima, X: Array) -> dict[str, Array]:
    """Return the parts that are coefficients times known columns."""
    (n, k), seasons = X.shape, model.seasons
    differences = np.array([[model.d, model.seasonal_d]])
    line = trend_line(np.array([model.const or 0.0]), differences, seasons.period)[0]
    parts = {"level": line[0] + line[1] * np.arange(n)}
    terms, beta = seasons.terms(0, n), model.beta[k:]
    names = [_season(period) for _, period, _ in seasons.columns]
    groups = np.array(names + ["calendar"] * (len(beta) - len(names)))
    for name in dict.fromkeys(groups.tolist()):
        parts[name] = terms[:, groups == name] @ beta[groups == name]
    if k:
        parts["regressors"] = X @ model.beta[:k]
    if model.events is not None:
        times, steps, sizes = model.events
        parts["events"] = sizes @ event_columns(times, steps, n)
        parts["level"] -= sizes @ steps
    return parts


def _irregular(model: Sarima, w: Array, gaps: Array) -> tuple[Array, Array]:
    """Return the white noise in an ARIMA series, and the rest with its gaps filled.

    The noise has the most variance that the spectrum leaves room for, as in Hillmer and
    Tiao, "An ARIMA-model-based approach to seasonal adjustment" (1982).
    """
    blocks, period = [b[None] for b in model.blocks], model.seasons.period
    ar = expand(blocks[0], blocks[2], period, -1)[0]
    ma = expand(blocks[1], blocks[3], period, 1)[0]
    seen = np.ones(len(w), dtype=bool)
    smoother = Smoother(ar, ma, model.d, model.seasonal_d, period, seen)
    if gaps.any():
        w = interpolate(smoother, w, gaps)
    top, bottom, step, season = (
        abs(np.fft.rfft(polynomial, 2 * _FREQUENCIES)) ** 2
        for polynomial in (
            np.r_[1, ma],
            np.r_[1, -ar],
            [1, -1],
            np.r_[1, np.zeros(period - 1), -1],
        )
    )
    bottom *= step**model.d * season**model.seasonal_d
    variance = (top / np.maximum(bottom, 1e-200)).min()
    errors = smoother.errors(np.ascontiguousarray(w[None]))[0]
    noise = variance * smoother.scores(smoother.precision * errors)[0]
    return noise, w - noise


def _moving_season(z: Array, period: int) -> Array:
    """Average what a centred moving average leaves, over neighbouring cycles."""
    window = np.convolve(np.ones(period), [0.5, 0.5] if period % 2 == 0 else [1.0])
    edge, cycles = len(window) // 2, -(-len(z) // period)
    table, weights = np.zeros((2, cycles * period))
    inner = slice(edge, len(z) - edge)
    table[inner] = z[inner] - np.convolve(z, window / period, "valid")
    weights[inner] = 1
    sums, counts = (
        ndimage.convolve1d(v.reshape(-1, period), _CYCLES, axis=0, mode="constant")
        for v in (table, weights)
    )
    shapes = sums / np.maximum(counts, 1)
    return (shapes - shapes.mean(axis=1, keepdims=True)).ravel()[: len(z)]
