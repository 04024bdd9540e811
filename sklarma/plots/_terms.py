"""The probabilities of a polynomial's terms."""

from __future__ import annotations

from typing import TYPE_CHECKING

from sklarma._base.access import state_of
from sklarma._base.forecaster import Forecaster
from sklarma._utils.checks import check_int

from ._canvas import FAINT, MAIN, axes_or_new, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_terms(model: Forecaster, *, top: int = 15, ax: Axes | None = None) -> Axes:
    """Draw the most probable terms as bars; those outside the equation are grey.

    Parameters
    ----------
    model : PolynomialARMA
        A fitted estimator.
    top : int, default=15
        How many terms to show.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    state_of(model)
    if not hasattr(model, "term_probabilities_"):
        raise ValueError(f"{model._name} has no terms. PolynomialARMA has them.")
    shown = model.term_probabilities_.head(check_int("top", top, 1))
    ax, params = axes_or_new(ax, height=1.2 + 0.24 * max(len(shown), 4)), model.params_
    colors = [MAIN if term in params else FAINT for term in shown.index]
    bars = ax.barh(range(len(shown)), shown, color=colors, height=0.7)
    texts = [f"{params[t]:+.3g}" if t in params else "" for t in shown.index]
    ax.bar_label(bars, texts, padding=3, fontsize="small")
    ax.set_yticks(range(len(shown)), map(plain, shown.index))
    ax.set_xticks([0, 0.25, 0.5, 0.75, 1])
    ax.set(xlim=(0, 1.15), ylim=(max(len(shown), 4) - 0.4, -0.6))
    ax.set_xlabel("probability, with the coefficient beside it")
    return ax
