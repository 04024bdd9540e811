"""Diagnostics of the one-step errors."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from sklarma._base.access import state_of
from sklarma._base.forecaster import Forecaster
from sklarma._utils.checks import check_int, require
from sklarma._utils.types import Array

from ._canvas import (
    FAINT,
    MAIN,
    draw_series,
    label_times,
    new_axes,
    plottable,
    series_position,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Z95 = float(special.ndtri(0.975))
_BAND: dict[str, Any] = {"color": FAINT, "alpha": 0.25, "lw": 0}


def plot_residuals(
    model: Forecaster,
    *,
    lags: int = 24,
    endog: int | str = 0,
    ax: Sequence[Axes] | Array | None = None,
) -> Array:
    """Draw four checks of the one-step errors, each divided by its standard deviation.

    They are the errors over time, their quantiles against the normal law's, their
    autocorrelations, and those of their squares. Grey bands hold 95% of the values
    if the errors are independent and normal.

    Parameters
    ----------
    model : estimator
        Any fitted sklarma estimator.
    lags : int, default=24
        The longest lag; at most half the number of errors is used.
    endog : int or str, default=0
        The position or name of the series, if there are several.
    ax : array-like of four matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure, two by two.

    Returns
    -------
    ndarray of matplotlib.axes.Axes
        In the shape of ``ax``.
    """
    state = state_of(model)
    column, lags = series_position(state, endog), check_int("lags", lags, 1)
    rows = state.history.whole
    with np.errstate(divide="ignore", invalid="ignore"):
        errors = (rows.y - rows.fitted)[:, column] / rows.std[:, column]
    errors[np.isinf(errors)] = np.nan
    seen = errors[~np.isnan(errors)]
    lags = min(lags, max(len(seen) // 2, 1))
    times = plottable(state.times.index(state.times.n - len(errors), len(errors)))

    axes = _four_axes(ax)
    path, quantiles, plain, squared = axes.flat
    draw_series(path, times, errors, color=MAIN, lw=0.8)
    path.axhspan(-_Z95, _Z95, **_BAND)
    label_times(path, times)
    path.set_title("Standardised residuals")
    _draw_quantiles(quantiles, seen)
    _draw_correlations(plain, errors, lags, "Autocorrelation")
    _draw_correlations(squared, errors**2, lags, "Autocorrelation of squares")
    return axes


def _four_axes(ax: Any) -> Array:
    if ax is None:
        return new_axes(2, 2, size=(8.5, 5.5))
    axes, kind = np.asarray(ax, dtype=object), require("matplotlib.axes", "plots").Axes
    if axes.size != 4 or not all(isinstance(each, kind) for each in axes.flat):
        raise ValueError("ax must hold four matplotlib Axes, as from subplots(2, 2).")
    return axes


def _draw_quantiles(ax: Axes, errors: Array) -> None:
    n = len(errors)
    rank = np.arange(1, n + 1)
    expected = special.ndtri((rank - 0.375) / (n + 0.25))
    # The k-th smallest of n uniform numbers has a beta law.
    low, high = (
        special.ndtri(special.betaincinv(rank, n + 1 - rank, level))
        for level in (0.025, 0.975)
    )
    ax.fill_between(expected, low, high, **_BAND)
    ax.plot(expected, np.sort(errors), ".", color=MAIN, ms=4)
    ax.set(title="Normal quantiles", xlabel="expected", ylabel="observed")


def _draw_correlations(ax: Axes, values: Array, lags: int, title: str) -> None:
    from matplotlib.ticker import MaxNLocator

    correlation, error = _autocorrelations(values, lags)
    steps = np.arange(1, lags + 1)
    edges = np.column_stack([steps - 0.5, steps + 0.5]).ravel()
    band = _Z95 * error.repeat(2)
    ax.fill_between(edges, -band, band, **_BAND)
    ax.plot(steps, correlation, "o", color=MAIN, ms=3)
    ax.vlines(steps, 0, correlation, MAIN)
    ax.axhline(0, color=FAINT, lw=0.8)
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    ax.set(title=title, xlabel="lag", xlim=(0.5, lags + 0.5))


def _autocorrelations(values: Array, lags: int) -> tuple[Array, Array]:
    """Return those at lags 1 to ``lags``, and their standard errors for white noise.

    A missing value keeps its place in time, and drops out of the pairs it is in.
    """
    seen = ~np.isnan(values)
    if seen.sum() < 2 or not np.ptp(values[seen]):
        return np.full(lags, np.nan), np.full(lags, np.nan)
    centred = np.where(seen, values - values[seen].mean(), 0)
    centred /= np.abs(centred).max()
    steps = range(1, lags + 1)
    sums = np.array([centred[k:] @ centred[:-k] for k in steps])
    pairs = np.array([np.count_nonzero(seen[k:] & seen[:-k]) for k in steps])
    return sums / (centred @ centred), np.sqrt(pairs) / seen.sum()
