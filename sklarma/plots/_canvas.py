"""What all plots share: axes, the time axis, and the choice of a series."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sklarma._base.state import State
from sklarma._utils.checks import is_int, require

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Colours follow the user's style.
MAIN, FAINT = "C0", "0.6"


def new_axes(*grid: int, size: tuple[float, float]) -> Any:
    """Open a figure; ``size`` is in inches."""
    pyplot = require("matplotlib.pyplot", "plots")
    return pyplot.subplots(*grid, figsize=size, layout="constrained")[1]


def axes_or_new(ax: Axes | None, height: float = 3.6) -> Axes:
    """Return the caller's axes, or those of a new figure."""
    if ax is None:
        return new_axes(size=(7.5, height))
    if not isinstance(ax, require("matplotlib.axes", "plots").Axes):
        raise ValueError(f"ax must be a matplotlib Axes, got {type(ax).__name__}.")
    return ax


def series_position(state: State, endog: Any) -> int:
    """Return the column that ``endog`` names or counts."""
    names = state.layout.y_names
    if isinstance(endog, str) and endog in names:
        return names.index(endog)
    if is_int(endog) and -len(names) <= endog < len(names):
        return int(endog) % len(names)
    raise ValueError(
        f"endog must be one of {list(names)} or its position, got {endog!r}."
    )


def plottable(index: pd.Index) -> pd.Index:
    """Return times as dates or numbers; rows with other labels count from 0."""
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    if index.dtype.kind in "Miuf" and index.is_monotonic_increasing:
        return index
    return pd.RangeIndex(len(index))


def label_times(ax: Axes, times: pd.Index) -> None:
    """Keep the labels of dates from overlapping, unless the caller has set them."""
    from matplotlib import dates, ticker

    if isinstance(ax.xaxis.get_major_formatter(), dates.AutoDateFormatter):
        zone = getattr(times, "tz", None)
        locator = dates.AutoDateLocator(zone, minticks=3, maxticks=8)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, zone))
    elif times.dtype.kind in "iu":
        whole = ticker.MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10])
        ax.xaxis.set_major_locator(whole)
    if times.name is not None:
        ax.set_xlabel(plain(times.name))


def draw_series(ax: Axes, times: pd.Index, values: Any, **style: Any) -> None:
    """Draw a line, with a dot for each value that has gaps on both sides."""
    seen = np.r_[False, np.isfinite(values), False]
    alone = seen[1:-1] & ~seen[:-2] & ~seen[2:]
    dots: dict[str, Any] = {"marker": ".", "markevery": alone} if alone.any() else {}
    ax.plot(times, values, **dots, **style)


def plain(name: Any) -> str:
    """Keep matplotlib from reading a name with dollar signs as mathematics."""
    return str(name).replace("$", r"\$")
