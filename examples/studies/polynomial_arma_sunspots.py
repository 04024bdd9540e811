"""Forecast the yearly sunspot numbers with polynomial and with linear models.

Each model is fitted to the years up to 1920. It then takes in the next 88 one at a
time, without refitting, and forecasts from each.
"""

import argparse
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from statsmodels.datasets import sunspots

from sklarma import BayesianARIMA, CriterionARIMA, PolynomialARMA, plots

STEPS = 5


def judge(model: Any, later: pd.Series) -> dict[str, Any]:
    row = {"order": model.order_, "log score": model.score_samples(later).mean()}
    errors, inside = [], []
    for t in range(len(later) - STEPS + 1):
        truth = later.iloc[t : t + STEPS]
        frame = model.get_forecast(STEPS).summary_frame()
        errors.append((truth - frame["mean"]).to_numpy())
        inside.append(truth.between(frame["mean_ci_lower"], frame["mean_ci_upper"]))
        model.update(truth[:1])
    rmse = np.sqrt(np.mean(np.square(errors), axis=0))
    return row | {
        "RMSE, 1": rmse[0],
        "RMSE, 5": rmse[-1],
        "95% covers": np.mean(inside),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one model, ten years")
    quick = parser.parse_args().quick
    y = sunspots.load().data["SUNACTIVITY"]
    y.index = pd.period_range("1700", periods=len(y), freq="Y")
    past, later = y[:"1920"], y["1921" : "1930" if quick else None]
    models = {
        "PolynomialARMA": PolynomialARMA(random_state=0),
        "polynomial, AIC": PolynomialARMA(selection="aic"),
        "polynomial, BIC": PolynomialARMA(selection="bic"),
        "BayesianARIMA": BayesianARIMA(max_p=10, random_state=0),
        "linear, AIC": CriterionARIMA(criterion="aic", max_p=10),
        "linear, BIC": CriterionARIMA(max_p=10),
    }
    rows = {}
    for name, model in list(models.items())[: 1 if quick else None]:
        model.fit(past)
        if not rows:
            print(f"Probability of nonlinearity: {model.nonlinear_probability_:.3f}")
            plots.plot_forecast(model, 22, history=60)
            plt.savefig("polynomial_arma_sunspots.png")
        rows[name] = judge(model, later)
    print(pd.DataFrame.from_dict(rows, orient="index").round(3).to_string())


if __name__ == "__main__":
    main()
