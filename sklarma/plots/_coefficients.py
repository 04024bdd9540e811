"""The plot of the coefficients of the most probable model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.stats import gaussian_kde

from sklarma._base.access import state_of
from sklarma._base.forecaster import Forecaster
from sklarma._utils.types import Array

from ._canvas import FAINT, MAIN, axes_or_new, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Fewer draws than this say little about a density.
_MIN_DRAWS = 20
_MAX_HEIGHT = 40


def plot_coefficients(
    model: Forecaster,
    names: str | Sequence[str] | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw the coefficients at ``order_``, with 95% intervals and their posteriors.

    Points and intervals are those of ``summary()``. A density stands above each
    coefficient that has posterior draws, from the draws at that order only.

    Parameters
    ----------
    model : estimator
        Any fitted sklarma estimator.
    names : str or sequence of str, optional
        Labels from ``params_``. By default the AR and MA coefficients, which share a
        scale; all parameters if there are none.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    params = state_of(model).fit.params
    shown = _chosen_names(model, names)
    picks = [params.names.index(name) for name in shown]
    rows = np.arange(len(shown))
    draws = _draws_at_order(model)

    ax = axes_or_new(ax, height=min(1.2 + 0.4 * max(len(shown), 2), _MAX_HEIGHT))
    ax.axvline(0, color=FAINT, lw=0.8)
    for row, name in enumerate(shown):
        if name in draws:
            _draw_density(ax, row, draws[name])
    ax.hlines(rows, params.lower[picks], params.upper[picks], MAIN, lw=2)
    ax.plot(params.values[picks], rows, "o", color=MAIN, ms=5)
    ax.set_yticks(rows, map(plain, shown))
    ax.set_ylim(len(shown) - 0.5, -0.9)
    ax.set_xlabel(f"estimate and 95% interval at order {model.order_}")
    return ax


def _chosen_names(model: Forecaster, names: Any) -> list[str]:
    state = state_of(model)
    known = list(state.fit.params.names)
    if names is None:
        lags = [name for name in known if name.startswith(("ar.", "ma.", "L"))]
        return [name for name in lags if name not in state.layout.x_names] or known
    names = np.ravel(names).tolist()
    if not names or any(name not in known for name in names):
        raise ValueError(f"names must be among {known}, got {names}.")
    return names


def _draws_at_order(model: Forecaster) -> dict[str, Array]:
    """Keep the draws of the one model that ``params_`` describes."""
    fit = state_of(model).fit
    if not fit.draws:
        return {}
    parts: dict[str, Any] = dict(zip(model._order_names, fit.order, strict=True))
    if season := getattr(model, "seasonal_order_", None):
        parts |= zip("PDQ", season, strict=False)
    if hasattr(model, "box_cox_"):
        parts["box_cox"] = 1 if model.box_cox_ is None else model.box_cox_
    same = [np.isclose(fit.draws[k], v) for k, v in parts.items() if k in fit.draws]
    if hasattr(model, "indicator_probability_"):
        gated = model.indicator_probability_ > 0.5
        same.append((fit.draws["threshold"] > 0) == gated)
    kept = np.all(same, axis=0)
    return {name: values[kept].astype(float) for name, values in fit.draws.items()}


def _draw_density(ax: Axes, row: int, draws: Array) -> None:
    if len(draws) < _MIN_DRAWS or not np.ptp(draws):
        return
    # Ends at the extreme draws, so that no density lies beyond a bound of the model.
    low, span = draws.min(), np.ptp(draws)
    grid = np.linspace(0, 1, 200)
    density = gaussian_kde((draws - low) / span)(grid)
    top = row - 0.75 * density / density.max()
    ax.fill_between(low + span * grid, row, top, color=MAIN, alpha=0.3, lw=0)
