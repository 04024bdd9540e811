"""The forecasters of the accuracy benchmark, each with its library's defaults."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from public_sets import LEVELS, Series


class Answer(NamedTuple):
    """The mean, and a row of quantiles for each of `LEVELS`."""

    mean: np.ndarray
    quantiles: np.ndarray
    converged: bool = True


def answer_of(model: Any, series: Series) -> Answer:
    """Fit an estimator of sklarma, and forecast the test part."""
    n, X = len(series.past), series.X
    y = (
        series.past
        if series.dates is None
        else pd.Series(series.past, series.dates[:n])
    )
    past, future = (None, None) if X is None else (X[:n], X[n:])
    model.set_params(period=series.periods).fit(past, y)
    result = model.get_forecast(len(series.future), future)
    mean, quantiles = map(np.asarray, (result.predicted_mean, result.quantile(LEVELS)))
    return Answer(mean, quantiles.T, model.converged_)


def _sklarma(name: str, series: Series, **args: Any) -> Answer:
    import sklarma

    return answer_of(getattr(sklarma, name)(**args), series)


def _filled(y: np.ndarray) -> np.ndarray:
    """Draw straight lines over the gaps, which the peers do not take."""
    seen = np.flatnonzero(~np.isnan(y))
    return np.interp(np.arange(len(y)), seen, y[seen])


def _statsforecast(name: str, series: Series) -> Answer:
    from statsforecast import models

    periods = [p for p in series.periods if p > 1 and len(series.past) > 2 * p]
    if name == "MSTL" and not periods:
        name = "AutoETS"  # which is what MSTL forecasts the rest with
    length = periods if name == "MSTL" else (periods or [1])[0]
    widths = [20, 40, 60, 80, 95]
    out = getattr(models, name)(season_length=length).forecast(
        y=_filled(series.past), h=len(series.future), level=widths
    )
    keys = [*(f"lo-{w}" for w in widths[::-1]), "mean", *(f"hi-{w}" for w in widths)]
    return Answer(np.asarray(out["mean"]), np.array([out[key] for key in keys]))


def _pmdarima(series: Series) -> Answer:
    import pmdarima

    y, steps = _filled(series.past), len(series.future)
    model = pmdarima.auto_arima(y, m=series.periods[0], error_action="ignore")
    mean = model.predict(steps)
    pairs = [model.predict(steps, None, True, 2 * tail)[1] for tail in LEVELS[:5]]
    lower, upper = np.transpose(pairs, (2, 0, 1))
    return Answer(mean, np.vstack([lower, mean, upper[::-1]]))


METHODS: dict[str, Callable[[Series], Answer]] = {
    "BayesianARIMA": partial(_sklarma, "BayesianARIMA", random_state=0),
    "AutoETS": partial(_statsforecast, "AutoETS"),
    "AutoTheta": partial(_statsforecast, "AutoTheta"),
    "MSTL": partial(_statsforecast, "MSTL"),
    "AutoARIMA": partial(_statsforecast, "AutoARIMA"),
    "pmdarima": _pmdarima,
    "CriterionARIMA": partial(_sklarma, "CriterionARIMA"),
}
