"""Suparman's two moving averages, found by BayesianMA and by AIC and BIC.

Each is simulated many times with 250 points. The table shows how often the order is
right, and the error of the coefficients beside that of Gaussian maximum likelihood,
which is told the true order. The figure shows the first series of each.
"""

import argparse
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from statsmodels.tsa.arima.model import ARIMA

from sklarma import BayesianMA, CriterionARIMA, plots
from sklarma.datasets import make_ma

MODELS = {
    "normal": ([0.5348, -0.0391, -0.7460], 2.0),
    "exponential": ([-1.34, 0.36], 0.25),
}


def simulate(noise: str, seed: int) -> np.ndarray:
    ma, sigma2 = MODELS[noise]
    return make_ma(250, ma=ma, noise=noise, sigma2=sigma2, random_state=seed)


def criteria(y: np.ndarray, max_q: int) -> dict[str, int]:
    """Return the orders that AIC and BIC choose among Gaussian fits."""
    table = CriterionARIMA(max_p=0, max_q=max_q, d=0, trend="c").fit(y).candidates_
    return {name: table["q"][table[name.lower()].idxmin()] for name in ("AIC", "BIC")}


def squared_error(found: np.ndarray, true: list[float]) -> float:
    """Return the squared distance; a lag that one of the two lacks counts as zero."""
    return float(np.sum(np.polynomial.polynomial.polysub([1, *found], [1, *true]) ** 2))


def likelihood_fit(y: np.ndarray, q: int) -> np.ndarray:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Non-invertible starting")
        model = ARIMA(y, order=(0, 0, q))
        return model.fit(method_kwargs={"maxiter": 500}, cov_type="none").maparams


def study(noise: str, runs: int, grids: int, max_q: int, axes: np.ndarray) -> dict:
    ma, rows, choices = MODELS[noise][0], [], []
    for seed in range(runs):
        y = simulate(noise, seed)
        model = BayesianMA(max_q=max_q, noise=noise, random_state=seed).fit(y)
        rows.append(
            {
                "right": model.order_ == len(ma),
                "converged": model.converged_,
                "ours": squared_error(model.ma_coef_, ma),
                "likelihood": squared_error(likelihood_fit(y, len(ma)), ma),
            }
        )
        if seed < grids:
            choices.append(criteria(y, max_q) | {"BayesianMA": model.order_})
        if seed == 0:
            print(f"First {noise} series:", model.params_.round(4).to_dict())
            axes[0].plot(y, linewidth=0.8)
            axes[0].set(title=f"MA({len(ma)}), {noise} noise", xlabel="time")
            marks = {name: choices[0][name] for name in ("AIC", "BIC")}
            plots.plot_order_probabilities(model, marks, top=5, ax=axes[1])
    table, right = pd.DataFrame(rows), (pd.DataFrame(choices) == len(ma)).sum()
    return {
        f"true order, of {runs}": table["right"].sum(),
        f"converged, of {runs}": table["converged"].sum(),
        **{f"true order in the first {grids}: {k}": v for k, v in right.items()},
        "RMS error: BayesianMA": table["ours"].mean() ** 0.5,
        "RMS error: likelihood": table["likelihood"].mean() ** 0.5,
        "median error: BayesianMA": table["ours"].median() ** 0.5,
        "median error: likelihood": table["likelihood"].median() ** 0.5,
        f"closer than likelihood, of {runs}": table.eval("ours < likelihood").sum(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one series, orders to 3")
    sizes = (1, 1, 3) if parser.parse_args().quick else (100, 20, 10)
    figure, axes = plt.subplots(
        2, 2, figsize=(10, 6), width_ratios=(2, 1), layout="constrained"
    )
    results = {n: study(n, *sizes, row) for n, row in zip(MODELS, axes, strict=True)}
    print(pd.DataFrame(results).to_string(float_format="{:.3g}".format))
    figure.savefig("bayesian_ma_paper.png", dpi=120)


if __name__ == "__main__":
    main()
