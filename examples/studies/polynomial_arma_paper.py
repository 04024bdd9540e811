"""Redo the table of Karakuş, Kuruoğlu and Altınkaya, beside AIC and BIC.

The paper names ten orders but gives no coefficients, so those are ours. With
``--other``, the models are eight others, and each series gets random units.
"""

import argparse
import warnings
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from sklarma import PolynomialARMA, plots
from sklarma.datasets import make_polynomial_arma


class Model(NamedTuple):
    order: tuple[int, int, int]
    ar: list[float]
    ma: list[float]
    sigma: float
    const: float = 0.0


TEN = [
    Model((1, 3, 0), [0.5, -0.35, 0.3], [], 1),
    Model((1, 0, 4), [], [0.5, -0.3, 0.25, 0.35], 1),
    Model((1, 3, 1), [0.5, -0.35, 0.45], [0.5], 1),
    Model((1, 2, 2), [0.6, -0.45], [0.4, 0.35], 1),
    Model((2, 1, 1), [0.5, -0.15], [0.3, 0.3], 0.5),
    Model((2, 2, 1), [0.45, -0.4, -0.12, 0.18, 0.1], [0.35, 0.25], 0.5),
    Model(
        (2, 3, 1),
        [0.35, -0.3, 0.35, -0.1, 0.12, -0.08, 0.06, 0.12, -0.1],
        [0.4, 0.25],
        0.5,
    ),
    Model((3, 1, 0), [0.8, 0.15, -0.3], [], 0.4),
    Model((3, 0, 1), [], [0.6, 0.2, -0.45], 0.4),
    Model((3, 1, 1), [0.7, 0.12, -0.22], [0.45, -0.15, -0.3], 0.35),
]
PAPER_PERCENT = [85, 65, 80, 80, 95, 90, 100, 70, 80, 80]
PAPER_NMSE = np.array([15, 22, 81, 145, 79, 50, 56, 6, 11, 30]) / 10_000
OTHER = [
    Model((1, 0, 0), [], [], 1),
    Model((1, 1, 0), [0.97], [], 1),
    Model((1, 2, 2), [1.5, -0.7], [-0.8, 0.6], 1),
    Model((1, 6, 0), [0.3, 0, 0, 0, 0, 0.4], [], 1),
    Model((2, 0, 2), [], [0.4, 0.3, 0.2, -0.3, 0.15], 0.5),
    Model((2, 2, 0), [0, 0.3, -1.1, 0, 0], [], 0.04, const=1),  # Hénon's map
    Model((4, 1, 0), [0, -4.8, 0, 4.8], [], 0.08, const=0.6),  # Chebyshev's maps
    Model((5, 1, 0), [3, 0, -12, 0, 9.6], [], 0.08),
]


def trial(
    model: Model, seed: int, selection: str, random_units: bool
) -> dict[str, float]:
    """Fit one series. The NMSE is the paper's, and needs the right order."""
    y = make_polynomial_arma(750, **model._asdict(), random_state=seed)
    if random_units:
        rng = np.random.default_rng([1, seed])
        y = 10 ** rng.uniform(-12, 12) * (y + rng.uniform(-1000, 1000))
    fit = PolynomialARMA(selection=selection, random_state=seed).fit(y)
    right, nmse = fit.order_ == model.order, np.nan
    if right and not random_units:
        truth = np.array(model.ar + model.ma)
        error = fit.params_.drop(["const", "sigma2"]) - truth
        nmse = np.mean(error**2) / (truth @ truth)
    return {"% right": 100 * right, "NMSE": nmse, "% converged": 100 * fit.converged_}


def draw(model: Model) -> None:
    """Redo the paper's figures: the orders, their trace and the coefficients."""
    y = make_polynomial_arma(750, **model._asdict(), random_state=0)
    fit = PolynomialARMA(random_state=0).fit(y)
    choices = {c: PolynomialARMA(selection=c.lower()).fit(y) for c in ("AIC", "BIC")}
    figure, axes = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")
    plots.plot_order_probabilities(fit, choices, top=5, ax=axes[0])
    plots.plot_order_trace(fit, ax=axes[1])
    plots.plot_coefficients(fit, ax=axes[2])
    figure.suptitle(f"A series of order {model.order}")
    figure.savefig("polynomial_arma_paper.png")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=20, help="series for each model")
    parser.add_argument("--selection", nargs="+", default=["rjmcmc", "bic", "aic"])
    parser.add_argument("--other", action="store_true")
    parser.add_argument("--quick", action="store_true", help="one series, one model")
    args = parser.parse_args()
    # The table counts the fits that did not converge.
    warnings.simplefilter("ignore", ConvergenceWarning)
    models = list(enumerate(OTHER if args.other else TEN))
    models, runs = (models[-1:], 1) if args.quick else (models, args.runs)
    draw(TEN[5])
    for selection in args.selection:
        rows = {}
        for k, model in models:
            seeds = range(100 * k, 100 * k + runs)
            row = pd.DataFrame(
                trial(model, s, selection, args.other) for s in seeds
            ).mean()
            if not args.other:
                row["paper's %"], row["paper's NMSE"] = PAPER_PERCENT[k], PAPER_NMSE[k]
            rows[str(model.order)] = row
        table = pd.DataFrame(rows).T.dropna(axis=1, how="all")
        table.loc["mean"] = table.mean()
        print(f"\n{selection}, {runs} series each\n{table.round(4)}", flush=True)


if __name__ == "__main__":
    main()
