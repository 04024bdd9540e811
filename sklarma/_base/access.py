"""Reach into a fitted estimator, for the tools that work on one."""

from typing import Any

from sklarma._utils.types import Array

from .forecaster import Forecaster
from .state import State


def state_of(model: Any) -> State:
    """Return what a fitted estimator holds."""
    if not isinstance(model, Forecaster):
        raise ValueError(
            f"model must be a fitted sklarma estimator, got {type(model).__name__}. "
            "From a search pass best_estimator_, and from a pipeline its last step."
        )
    return model._state


def draws_of(model: Any) -> dict[str, Array]:
    """Return the draws by name, each ``(chains, draws)``, or say why there are none."""
    fit = state_of(model).fit
    if fit.draws:
        return fit.draws
    cause = (
        "the series follows an exact pattern, so nothing was sampled"
        if "Exact pattern" in fit.notes
        else "it was not fitted by Markov chain Monte Carlo"
    )
    raise ValueError(f"This {type(model).__name__} has no posterior draws: {cause}.")
