"""Plots of the order: its probabilities, its chains, and its path through time."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from sklarma._base.access import draws_of, state_of
from sklarma._base.forecaster import Forecaster
from sklarma._utils.checks import check_int, is_int
from sklarma._utils.types import Array

from ._canvas import FAINT, MAIN, axes_or_new, label_times, plain, plottable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Order = tuple[int, ...]

_MARKERS = "oDs^vP"


def plot_order_probabilities(
    model: Forecaster,
    choices: Forecaster | Mapping[str, Any] | None = None,
    *,
    top: int = 10,
    ax: Axes | None = None,
) -> Axes:
    """Draw the most probable orders as bars, and mark what AIC and BIC chose.

    Parameters
    ----------
    model : estimator
        A fitted estimator with ``order_probabilities_``.
    choices : CriterionARIMA, CriterionVARMA or dict, optional
        A fitted baseline, to mark the best of its candidates by AIC and by BIC; by
        default ``model``, if it is one. Or a dict from labels to orders or to fitted
        estimators, as in ``{"truth": (1, 0, 1)}``.
    top : int, default=10
        How many orders to show. Marked orders are shown too, however improbable.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    probabilities = _probabilities(model)
    marks = _marks(model, choices)
    shown = list(probabilities)[: check_int("top", top, 1)]
    extra = set(marks.values()).difference(shown)
    shown += sorted(extra, key=lambda order: (-probabilities.get(order, 0), order))
    widths = [probabilities.get(order, 0.0) for order in shown]

    ax = axes_or_new(ax, height=1.2 + 0.24 * max(len(shown), 4))
    bars = ax.barh(range(len(shown)), widths, color=MAIN, height=0.7)
    texts = [f"{w:.3f}" if w >= 0.0005 else "<0.001" for w in widths]
    ax.bar_label(bars, texts, padding=3, fontsize="small")
    # Marks stand in columns of their own, left of the bars.
    gap = 0.045 * max(widths)
    for k, (label, order) in enumerate(marks.items()):
        x, marker = gap * (k - len(marks) + 0.3), _MARKERS[k % len(_MARKERS)]
        ax.plot(x, shown.index(order), marker, color=f"C{k + 1}", label=plain(label))
    if marks:
        ax.legend(loc="lower right", fontsize="small")
    ax.set_xticks([tick for tick in ax.get_xticks() if 0 <= tick <= 1])
    ax.set_xlim(-gap * (len(marks) + 0.4) if marks else 0, 1.18 * max(widths))
    ax.set_yticks(range(len(shown)), map(_text, shown))
    ax.set_ylim(max(len(shown), 4) - 0.4, -0.6)
    ax.set(xlabel="probability", ylabel=_axis_label(model))
    return ax


def _probabilities(model: Forecaster) -> dict[Order, float]:
    if state_of(model).fit.orders is None:
        raise ValueError(
            f"This {type(model).__name__} compared no orders, since it was given one."
        )
    return {_as_tuple(k): v for k, v in model.order_probabilities_.items()}


def _marks(model: Forecaster, choices: Any) -> dict[str, Order]:
    names = model._order_names
    if choices is None:
        choices = model if hasattr(model, "candidates_") else {}
    if isinstance(choices, Mapping):
        return {label: _given_order(v, names) for label, v in choices.items()}
    if not (isinstance(choices, Forecaster) and hasattr(choices, "candidates_")):
        raise ValueError(
            "choices must be a fitted CriterionARIMA or CriterionVARMA, or a dict from "
            f"labels to orders, got {choices!r}."
        )
    table, own = choices.candidates_, choices._order_names
    marks = {}
    for criterion in ("aic", "bic"):
        best = table.sort_values(criterion, kind="stable").iloc[0]
        marks[criterion.upper()] = _translated({k: best[k] for k in own}, names)
    return marks


def _given_order(value: Any, names: tuple[str, ...]) -> Order:
    if isinstance(value, Forecaster):
        parts = zip(value._order_names, state_of(value).fit.order, strict=True)
        return _translated(dict(parts), names)
    order = _as_tuple(value)
    if len(order) != len(names) or not all(map(is_int, order)):
        raise ValueError(f"choices must hold orders {_text(names)}, got {value!r}.")
    return order


def _translated(parts: dict[str, Any], names: tuple[str, ...]) -> Order:
    """Write another estimator's order in ours: MA(2) is ARIMA(0, 0, 2) of degree 1."""
    linear = {"degree": 1}
    if lost := [
        k for k, v in parts.items() if k not in names and v != linear.get(k, 0)
    ]:
        raise ValueError(
            f"choices has an order with {lost[0]}={parts[lost[0]]}, which is not among "
            f"the model's orders {_text(names)}."
        )
    return tuple(int(parts.get(name, linear.get(name, 0))) for name in names)


def plot_order_trace(
    model: Forecaster, *, top: int = 10, ax: Axes | None = None
) -> Axes:
    """Draw the order of every posterior draw, one chain after another.

    Chains that have mixed all show the same pattern.

    Parameters
    ----------
    model : estimator
        An estimator that was fitted by sampling.
    top : int, default=10
        How many orders get a row of their own; the rest share the last.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    draws = draws_of(model)
    visited = np.stack([draws[name] for name in model._order_names], axis=-1)
    shown = list(_probabilities(model))[: check_int("top", top, 1)]
    rows: Array = np.full(visited.shape[:2], len(shown))
    for row, order in enumerate(shown):
        rows[(visited == order).all(axis=-1)] = row
    labels = [*map(_text, shown), "other"][: max(len(shown), rows.max() + 1)]

    ax = axes_or_new(ax, height=1.2 + 0.24 * max(len(labels), 4))
    chains, length = rows.shape
    for chain, visits in enumerate(rows):
        x = chain * length + np.arange(length)
        ax.vlines(x, visits - 0.38, visits + 0.38, f"C{chain}", lw=_width(rows))
    ax.set_xticks((np.arange(chains) + 0.5) * length, map(str, range(chains)))
    ax.tick_params(axis="x", length=0)
    ax.set_yticks(range(len(labels)), labels)
    ax.set(xlim=(-0.5, rows.size - 0.5), ylim=(len(labels) - 0.4, -0.6))
    ax.set(xlabel=f"chain ({length} draws each)", ylabel=_axis_label(model))
    return ax


def _width(rows: Array) -> float:
    """Return a line width at which the ink of a row shows its share of the draws."""
    return float(np.clip(700 / rows.size, 0.1, 1.5))


def plot_order_path(model: Forecaster, *, top: int = 5, ax: Axes | None = None) -> Axes:
    """Draw the probabilities of the orders over time, stacked.

    Parameters
    ----------
    model : MultiModelVARMA
        The rows of its latest ``fit`` or ``partial_fit`` call are drawn.
    top : int, default=5
        How many orders get a colour: the one most probable now, and those with the
        most probability over time. The rest are grey.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    state_of(model)
    path = getattr(model, "order_probability_path_", None)
    if path is None:
        raise ValueError(
            f"{type(model).__name__} has no order_probability_path_: MultiModelVARMA "
            "follows the order over time."
        )
    values, times = path.to_numpy(), plottable(path.index)
    weight = values.mean(axis=0)
    weight[values[-1].argmax()] = np.inf
    ranks = np.argsort(-weight, kind="stable")
    shown, rest = np.split(ranks, [check_int("top", top, 1)])
    layers = [(values[:, j], _text(path.columns[j])) for j in shown]
    if len(rest):
        layers.append((values[:, rest].sum(axis=1), "other"))

    ax = axes_or_new(ax)
    floor = np.zeros(len(values))
    for k, (layer, label) in enumerate(layers):
        style: dict[str, Any] = {"color": f"C{k}" if k < len(shown) else FAINT}
        if len(values) == 1:
            ax.vlines(times, floor, floor + layer, lw=20, label=label, **style)
        else:
            ax.fill_between(times, floor, floor + layer, lw=0, label=label, **style)
        floor = floor + layer
    ax.margins(x=0)
    ax.set(ylim=(0, 1), ylabel="probability")
    label_times(ax, times)
    ax.legend(
        title=_axis_label(model),
        loc="upper left",
        bbox_to_anchor=(1, 1),
        fontsize="small",
        frameon=False,
    )
    return ax


def _as_tuple(order: Any) -> tuple[Any, ...]:
    return tuple(np.ravel(order).tolist())


def _text(order: Any) -> str:
    parts = ", ".join(map(str, order))
    return f"({parts})" if len(order) > 1 else parts


def _axis_label(model: Forecaster) -> str:
    return f"order {_text(model._order_names)}"
