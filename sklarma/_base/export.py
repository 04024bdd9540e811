"""Finish a statsmodels model as results, in any units."""

import warnings
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from sklarma._data.time_index import TimeIndex
from sklarma._utils.checks import warn
from sklarma._utils.types import Array

# statsmodels skips a row whose variance is below 1e-10.
_LEAST_VARIANCE = 1e-9
# The scores take a pass of the filter for each parameter.
_MAX_WITH_SCORES = 60
# A complex step loses no digits, however small it is.
_STEP = 1e-20


def regular_index(times: TimeIndex, count: int) -> pd.Index:
    """Label the last rows in a way that statsmodels can continue."""
    index = times.index(times.n - count, count)
    if isinstance(index, pd.RangeIndex | pd.PeriodIndex):
        return index
    if times.dated:
        with suppress(TypeError, ValueError):
            return pd.DatetimeIndex(index, freq=times.step)
    warn(
        "statsmodels cannot continue these labels, so its rows are numbered. "
        "get_forecast().row_labels has the times of its forecasts."
    )
    return pd.RangeIndex(times.n - count, times.n)


def smoothed(model: Any, params: Array, sigma2: Any, std: Array) -> Any:
    """Return the results of ``model`` at ``params``; ``std`` are our own errors."""
    least = np.diag(np.atleast_2d(sigma2)).min()
    if least < _LEAST_VARIANCE and np.any(std):
        warn(
            f"The noise has a variance of {least:.1g}, which statsmodels' filter takes "
            "for zero, so its forecasts and likelihood are wrong. Multiply y by "
            f"1e{-round(np.log10(max(least, 1e-300)) / 2)}, and fit again."
        )
    model.ssm.tolerance = 0  # it is absolute, so too coarse in small units
    with warnings.catch_warnings():
        # Its burn leaves out the rows that differencing uses up, as llf_ does.
        warnings.filterwarnings("ignore", "Care should be used when applying")
        if len(params) > _MAX_WITH_SCORES and len(params) == len(std):
            kind, cov = "diagonal", np.diag(std**2)
        else:
            kind, cov = "opg", _outer_product(model, params)
        settings = {
            "custom_cov_type": kind,
            "custom_cov_params": cov,
            "custom_description": f"Covariance matrix ({kind}) calculated by sklarma.",
        }
        results = model.smooth(params, cov_type="custom", cov_kwds=settings)
    # It would count the unknown first levels as parameters, which its ARIMA does not.
    inner = results._results
    inner.df_model -= inner.k_diffuse_states
    inner.df_resid += inner.k_diffuse_states
    inner.k_diffuse_states = 0
    return results


def _outer_product(model: Any, params: Array) -> Array:
    """Invert the outer product of the scores.

    statsmodels' own steps and pseudo-inverse take all parameters to be near 1.
    """
    steps = _STEP * np.where(params == 0, 1, np.abs(params))
    scores = np.array(
        [
            model.loglikeobs(params + 1j * step, complex_step=True).imag / step.sum()
            for step in np.diag(steps)
        ]
    )
    if not np.isfinite(scores).all():
        return np.full((len(params), len(params)), np.nan)
    sizes = np.abs(scores).max(axis=1, keepdims=True)
    sizes[sizes == 0] = np.nan
    unit = np.nan_to_num(scores / sizes)
    return np.linalg.pinv(unit @ unit.T, hermitian=True) / sizes / sizes.T
