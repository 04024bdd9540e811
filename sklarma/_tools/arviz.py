"""Export the posterior draws of a fitted estimator to ArviZ."""

from typing import Any

import numpy as np

from sklarma._base.access import draws_of
from sklarma._base.forecaster import Forecaster
from sklarma._utils.checks import require

_DIMENSIONS = ("chain", "draw")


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
