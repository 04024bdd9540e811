"""Pulses and steps, drawn on the series."""

from __future__ import annotations

from typing import TYPE_CHECKING

from sklarma._base.access import state_of
from sklarma._base.forecaster import Forecaster
from sklarma._utils.checks import check_real

from ._canvas import axes_or_new, draw_series, label_times, plain, plottable

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_events(
    model: Forecaster, *, min_probability: float = 0.5, ax: Axes | None = None
) -> Axes:
    """Draw the series, with a ring for each pulse and a line for each step.

    A bar at each event runs from the value without it to the value observed.

    Parameters
    ----------
    model : BayesianARIMA
        A fitted estimator.
    min_probability : float, default=0.5
        Events that are less probable are left out.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    state = state_of(model)
    if not hasattr(model, "events_"):
        raise ValueError(f"{model._name} has no events_. BayesianARIMA finds them.")
    least = check_real("min_probability", min_probability, 0, 1, include_high=True)
    index, y = state.times.index(0, state.times.n), state.history.whole.y[:, 0]
    times, events = plottable(index), model.events_

    ax = axes_or_new(ax)
    draw_series(ax, times, y, color=ax.xaxis.label.get_color(), lw=1, label="observed")
    for kind, color in (("pulse", "C3"), ("step", "C0")):
        own = events[(events["kind"] == kind) & (events["probability"] >= least)]
        if own.empty:
            continue
        rows = state.fit.extra["events"]["row"][own.index]
        ax.vlines(times[rows], y[rows] - own["size"], y[rows], color=color, lw=2.5)
        if kind == "pulse":
            ax.plot(times[rows], y[rows], "o", mfc="none", color=color, label=kind)
        else:
            across = ax.get_xaxis_transform()
            ax.vlines(times[rows], 0, 1, color, ":", label=kind, transform=across)
    label_times(ax, times)
    ax.set_ylabel(plain(state.layout.y_names[0]))
    ax.margins(y=0.14)
    ax.legend(loc="upper left", ncols=3, fontsize="small", frameon=False)
    return ax
