"""The forecasters of the accuracy benchmark, each with its library's defaults."""

import shutil
import subprocess
from collections.abc import Callable
from functools import cache, partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from public_sets import LEVELS, Series


class Answer(NamedTuple):
    """The mean, and a row of quantiles for each of `LEVELS`."""

    mean: np.ndarray
    quantiles: np.ndarray
    converged: bool = True
    #: CPU seconds spent in another process.
    elsewhere: float = 0.0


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


def _imapa(series: Series) -> Answer:
    """Forecast intermittent demand; there are no intervals, and no other median."""
    from statsforecast.models import IMAPA

    mean = IMAPA().forecast(y=_filled(series.past), h=len(series.future))["mean"]
    return Answer(mean, np.where(LEVELS[:, None] == 0.5, mean, np.nan))


@cache
def _r_process() -> subprocess.Popen[str]:
    script, pipe = Path(__file__).with_name("auto_arima.R"), subprocess.PIPE
    return subprocess.Popen(["Rscript", script], stdin=pipe, stdout=pipe, text=True)


def _r_auto_arima(series: Series) -> Answer:
    process, steps = _r_process(), len(series.future)
    period = series.periods[0] if len(series.past) > 2 * series.periods[0] else 1
    try:
        print(period, steps, *_filled(series.past), file=process.stdin, flush=True)
        seconds, *values = map(float, process.stdout.readline().split())
    except BaseException:
        process.kill()
        _r_process.cache_clear()
        raise
    quantiles = np.reshape(values, (len(LEVELS), steps))
    return Answer(quantiles[5], quantiles, elsewhere=seconds)


@cache
def _chronos_model() -> Any:
    import torch
    from chronos import Chronos2Pipeline

    torch.set_num_threads(1)
    return Chronos2Pipeline.from_pretrained("amazon/chronos-2", device_map="cpu")


def _chronos(series: Series) -> Answer:
    """Its point forecast is the median."""
    quantiles, _ = _chronos_model().predict_quantiles(
        [series.past], len(series.future), LEVELS.tolist()
    )
    found = quantiles[0][0].numpy().astype(float).T
    return Answer(found[5], found)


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
    "SeasonalNaive": partial(_statsforecast, "SeasonalNaive"),
    "AutoETS": partial(_statsforecast, "AutoETS"),
    "AutoTheta": partial(_statsforecast, "AutoTheta"),
    "MSTL": partial(_statsforecast, "MSTL"),
    "AutoARIMA": partial(_statsforecast, "AutoARIMA"),
    "AutoCES": partial(_statsforecast, "AutoCES"),
    "IMAPA": _imapa,
    "auto.arima": _r_auto_arima,
    "Chronos-2": _chronos,
    "pmdarima": _pmdarima,
    "CriterionARIMA": partial(_sklarma, "CriterionARIMA"),
}


def is_installed(name: str) -> bool:
    """Tell whether the packages of a method are there."""
    if name == "auto.arima":
        command = ["Rscript", "-e", "library(forecast)"]
        found = shutil.which("Rscript") and subprocess.run(command, capture_output=True)
        return bool(found and not found.returncode)
    modules = {"Chronos-2": "chronos", "pmdarima": "pmdarima"}
    ours = name in ("BayesianARIMA", "CriterionARIMA")
    return ours or find_spec(modules.get(name, "statsforecast")) is not None
