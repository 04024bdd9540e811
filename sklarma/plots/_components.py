"""The parts of a series, one above the other."""

from __future__ import annotations

from typing import Any

import numpy as np

from sklarma._base.access import state_of
from sklarma._base.forecaster import Forecaster

from ._canvas import MAIN, draw_series, label_times, new_axes, plottable


def plot_components(model: Forecaster, *, axes: Any = None) -> Any:
    """Draw each column of ``model.components()``, on the scale of the coefficients.

    Parameters
    ----------
    model : BayesianARIMA or CriterionARIMA
        A fitted estimator.
    axes : sequence of matplotlib.axes.Axes, optional
        Where to draw, one for each column; by default on a new figure.

    Returns
    -------
    ndarray of matplotlib.axes.Axes
    """
    times = state_of(model).times
    if not hasattr(model, "components"):
        raise ValueError(f"{model._name} has no components. BayesianARIMA has them.")
    parts = model._components()
    count, index = len(parts), plottable(times.index(0, times.n))
    if axes is None:
        axes = new_axes(count, 1, size=(7.5, 0.6 + 1.2 * count))
        for ax in axes[:-1]:
            ax.sharex(axes[-1])
            ax.tick_params(labelbottom=False)
    if len(axes := np.ravel(axes)) != count:
        raise ValueError(f"axes must be {count} Axes, one for each of {list(parts)}.")
    for ax, (name, values) in zip(axes, parts.items(), strict=True):
        draw_series(ax, index, values, color=MAIN, lw=0.9)
        ax.set_ylabel(str(name))
    label_times(axes[-1], index)
    return axes
