"""The fan chart."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sklarma._base.access import state_of
from sklarma._base.forecaster import Forecaster
from sklarma._utils.checks import check_int, check_real

from ._canvas import (
    MAIN,
    axes_or_new,
    draw_series,
    label_times,
    plain,
    plottable,
    series_position,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COMPACT: dict[str, Any] = {"frameon": False, "handlelength": 1.2, "columnspacing": 1}


def plot_forecast(
    model: Forecaster,
    steps: int,
    X: Any = None,
    *,
    coverage: float | Sequence[float] = (0.5, 0.8, 0.95),
    history: int | None = None,
    endog: int | str = 0,
    ax: Axes | None = None,
) -> Axes:
    """Draw the latest observations, the forecast and a fan of its intervals.

    Parameters
    ----------
    model : estimator
        Any fitted sklarma estimator.
    steps : int, date or str
        How far ahead.
    X : array-like of shape (steps, n_features), optional
        Future regressors, if the model has any.
    coverage : float or sequence of float, default=(0.5, 0.8, 0.95)
        The probability inside each interval.
    history : int, optional
        How many past rows to show; by default four times ``steps``, and at least 60.
    endog : int or str, default=0
        The position or name of the series, if there are several.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    state = state_of(model)
    column = series_position(state, endog)
    given = np.ravel(coverage).tolist()
    levels = sorted({check_real("coverage", c, 0, 1) for c in given}, reverse=True)
    forecast = model.get_forecast(steps, X)._in_pandas()
    steps = len(forecast.row_labels)
    shown = max(4 * steps, 60) if history is None else check_int("history", history)
    past = state.history.whole.y[::-1, column][:shown][::-1]
    times = plottable(state.times.index(state.times.n - len(past), len(past) + steps))
    ahead = times[len(past) :]

    ax = axes_or_new(ax)
    if len(past):
        ink = ax.xaxis.label.get_color()
        draw_series(ax, times[: len(past)], past, color=ink, lw=1, label="observed")
    point = np.asarray(forecast._point_forecast(model._point()))
    point = point.reshape(steps, -1)[:, column]
    draw_series(ax, ahead, point, color=MAIN, lw=1.8, label="forecast")
    for rank, level in enumerate(levels):
        bounds = np.asarray(forecast.conf_int(1 - level)).reshape(steps, 2, -1)
        low, high = bounds[..., column].T
        style: dict[str, Any] = {
            "color": _shade(ax, 0.55 * (rank + 1) / max(len(levels), 2)),
            "label": f"{100 * level:g}%",
            "zorder": 0.9,
        }
        if steps == 1:
            ax.vlines(ahead, low, high, lw=8, **style)
        else:
            ax.fill_between(ahead, low, high, lw=0, **style)
    label_times(ax, times)
    ax.set_ylabel(plain(state.layout.y_names[column]))
    # pandas fixes the limits of axes that it has drawn on, which would hide the fan.
    ax.autoscale(axis="x")
    ax.margins(y=0.14)
    ax.legend(loc="upper left", ncols=5, fontsize="small", **_COMPACT)
    return ax


def _shade(ax: Axes, strength: float) -> tuple[float, ...]:
    """Mix an opaque colour, so that nested bands look as they do in the legend."""
    from matplotlib.colors import to_rgb

    paper, ink = np.array(to_rgb(ax.get_facecolor())), np.array(to_rgb(MAIN))
    return tuple(paper + strength * (ink - paper))
