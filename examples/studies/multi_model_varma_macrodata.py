"""Forecast four quarterly series of the US economy, learning a quarter at a time.

The data ship with statsmodels. Every quarter from 1985 on is predicted from the
quarters before it alone. statsmodels' VAR is refitted each time, and CriterionVARMA
every five years.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.datasets import macrodata
from statsmodels.tsa.api import VAR

from sklarma import CriterionVARMA, MultiModelVARMA, plots


def load() -> pd.DataFrame:
    raw = macrodata.load().data
    raw.index = pd.period_range("1959Q1", periods=len(raw), freq="Q")
    series = {
        "growth": 400 * np.log(raw["realgdp"]).diff(),
        "inflation": raw["infl"],
        "unemployment": raw["unemp"],
        "interest": raw["tbilrate"],
    }
    return pd.DataFrame(series)[1:]


def predict(model: MultiModelVARMA | CriterionVARMA, row: pd.DataFrame) -> tuple:
    """Return a row's errors, whether its intervals hold it, and its log density."""
    forecast, value = model.get_forecast(), row.to_numpy()[0]
    lower, upper = np.split(forecast.conf_int().to_numpy()[0], 2)
    error = value - forecast.predicted_mean.to_numpy()[0]
    return error, (lower < value) & (value < upper), model.score_samples(y=row)[0]


def online(y: pd.DataFrame, start: int, forgetting: float) -> list[tuple]:
    model, results = MultiModelVARMA(forgetting=forgetting).fit(y=y[:start]), []
    for t in range(start, len(y)):
        results.append(predict(model, y[t : t + 1]))
        model.partial_fit(y=y[t : t + 1])
    return results


def refitted_varma(y: pd.DataFrame, start: int) -> list[tuple]:
    model, results = CriterionVARMA(), []
    for t in range(start, len(y)):
        if (t - start) % 20 == 0:
            model.fit(y=y[:t])
        results.append(predict(model, y[t : t + 1]))
        model.update(y=y[t : t + 1])
    return results


def refitted_var(y: pd.DataFrame, start: int, criterion: str) -> list[tuple]:
    values, results = y.to_numpy(), []
    for t in range(start, len(y)):
        fit = VAR(values[:t]).fit(3, ic=criterion)
        mean, lower, upper = (part[0] for part in fit.forecast_interval(values[:t], 1))
        density = stats.multivariate_normal.logpdf(values[t], mean, fit.sigma_u)
        inside = (lower < values[t]) & (values[t] < upper)
        results.append((values[t] - mean, inside, density))
    return results


def summarise(results: list[tuple], names: pd.Index) -> dict:
    errors, inside, density = map(np.array, zip(*results, strict=True))
    rmse = dict(zip(names, np.sqrt(np.mean(errors**2, axis=0)), strict=True))
    return rmse | {"coverage": inside.mean(), "log score": density.mean()}


def draw(y: pd.DataFrame) -> None:
    model = MultiModelVARMA(forgetting=0.98).fit(y=y)
    figure, axes = plt.subplots(3, figsize=(8, 8), layout="constrained")
    plots.plot_order_path(model, ax=axes[0])
    for ax, name in zip(axes[1:], ("growth", "unemployment"), strict=True):
        plots.plot_forecast(model, 12, history=60, endog=name, ax=ax)
    figure.savefig("multi_model_varma_macrodata.png")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    quick = parser.parse_args().quick
    y = load()
    start = y.index.get_loc("2008Q1" if quick else "1985Q1")
    results = {
        "MultiModelVARMA": online(y, start, 1.0),
        "forgetting=0.98": online(y, start, 0.98),
        "VAR by BIC": refitted_var(y, start, "bic"),
        "VAR by AIC": refitted_var(y, start, "aic"),
    }
    if not quick:
        results["CriterionVARMA"] = refitted_varma(y, start)
    table = {name: summarise(found, y.columns) for name, found in results.items()}
    print(f"Root mean squared errors over {len(y) - start} quarters, and 95% coverage")
    print(pd.DataFrame(table).T.round(3).to_string())
    draw(y)


if __name__ == "__main__":
    main()
