"""The forecasters of the M3 benchmark, each with its library's default arguments."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np


class Answer(NamedTuple):
    """A point forecast with its 80% and 95% intervals, each ``(steps, 2)``."""

    point: np.ndarray
    interval80: np.ndarray
    interval95: np.ndarray
    converged: bool = True


def _sklarma(name: str, y: np.ndarray, period: int, steps: int, **args: Any) -> Answer:
    import sklarma

    model = getattr(sklarma, name)(period=period, **args).fit(y)
    result = model.get_forecast(steps)
    return Answer(
        result.predicted_mean,
        result.conf_int(0.2),
        result.conf_int(0.05),
        model.converged_,
    )


def _statsforecast(name: str, y: np.ndarray, period: int, steps: int) -> Answer:
    from statsforecast import models

    model = getattr(models, name)(season_length=period)
    out = model.forecast(y=y, h=steps, level=[80, 95])
    bounds = [np.column_stack([out[f"lo-{p}"], out[f"hi-{p}"]]) for p in (80, 95)]
    return Answer(np.asarray(out["mean"]), bounds[0], bounds[1])


def _pmdarima(y: np.ndarray, period: int, steps: int) -> Answer:
    import pmdarima

    model = pmdarima.auto_arima(y, m=period, error_action="ignore")
    point, interval80 = model.predict(steps, return_conf_int=True, alpha=0.2)
    _, interval95 = model.predict(steps, return_conf_int=True, alpha=0.05)
    return Answer(point, interval80, interval95)


METHODS: dict[str, Callable[[np.ndarray, int, int], Answer]] = {
    "BayesianARIMA": partial(_sklarma, "BayesianARIMA", random_state=0),
    "AutoARIMA": partial(_statsforecast, "AutoARIMA"),
    "AutoETS": partial(_statsforecast, "AutoETS"),
    "AutoTheta": partial(_statsforecast, "AutoTheta"),
    "pmdarima": _pmdarima,
    "CriterionARIMA": partial(_sklarma, "CriterionARIMA"),
}
