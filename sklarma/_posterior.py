"""The posterior draws of a fitted estimator, and their export to ArviZ."""

from typing import Any

import numpy as np

from ._core.base import Forecaster
from ._core.checks import require
from ._core.records import Array
from ._core.state import State

_DIMENSIONS = ("chain", "draw")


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


def to_arviz(model: Forecaster) -> Any:
    """Return the posterior draws of a sampler, for ArviZ.

    The draws range over all orders. Each part of the order is a variable of its own,
    and a lag that the order of a draw lacks is zero in it. Needs the ``arviz`` extra.

    Parameters
    ----------
    model : estimator
        A `BayesianARIMA`, `BayesianMA`, `PolynomialARMA` or `NoiseIndicatorARMA` that
        was fitted by sampling.

    Returns
    -------
    xarray.DataTree, or arviz.InferenceData before ArviZ 1.0
        Its ``posterior`` group has the dimensions ``chain`` and ``draw``.
    """
    arviz, xarray = require("arviz", "arviz"), require("xarray", "arviz")
    draws = draws_of(model)
    variables: dict[str, Any] = {}
    for name, values in draws.items():
        # xarray reads a slash as a path, and keeps the dimensions' names to itself.
        label = name.replace("/", "_")
        while label in (*_DIMENSIONS, *variables) or (label != name and label in draws):
            label += "_"
        whole = values.dtype.kind in "biu"
        variables[label] = _DIMENSIONS, values.astype(np.int64 if whole else float)
    sizes = next(iter(draws.values())).shape
    posterior = xarray.Dataset(
        variables,
        {name: np.arange(n) for name, n in zip(_DIMENSIONS, sizes, strict=True)},
        {"inference_library": "sklarma", "estimator": type(model).__name__},
    )
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(posterior=posterior)
    return xarray.DataTree.from_dict({"posterior": posterior})
