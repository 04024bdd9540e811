"""How often BayesianARIMA, AIC and BIC find the true order, and how honest ours is.

BayesianARIMA has default arguments, so it must also find that d is 0. The criteria are
told so, and rank the same grid up to (5, 5). With ``--disturbed``, each series has
three outliers, or one level shift, of eight deviations.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from sklarma import BayesianARIMA, CriterionARIMA
from sklarma.datasets import make_arima

MODELS = [
    ([], []),
    ([0.7], []),
    ([], [-0.6]),
    ([1.2, -0.6], []),
    ([1.7, -0.95], []),
    ([], [0.7, 0.5]),
    ([0.6], [0.5]),
    ([0.9, -0.5], [0.6]),
    ([-0.6], [-0.5, 0.6]),
    ([1.5, -0.7], [-0.8, 0.6]),
]
STEPS = 10


def disturb(y: np.ndarray, kind: str, rng: np.random.Generator) -> None:
    size, rows = 8 * y.std(), np.arange(len(y) // 10, len(y) - 2 * STEPS)
    if kind == "outliers":
        y[rng.choice(rows, 3, replace=False)] += rng.choice([-size, size], 3)
    elif kind == "shift":
        y[rng.choice(rows) :] += size


def trial(
    n: int, kind: str, number: int, seed: int, criteria: bool
) -> tuple[dict, pd.DataFrame]:
    """Return the scores of one series, and its orders with their probabilities."""
    ar, ma = MODELS[number]
    rng, truth = np.random.default_rng([n, number, seed]), (len(ar), 0, len(ma))
    whole = make_arima(n + STEPS, ar=ar, ma=ma, random_state=rng)
    disturb(whole, kind, rng)
    y, future = np.split(whole, [n])
    model = BayesianARIMA(random_state=seed).fit(y)
    right = model.order_ == truth
    row = {"n": n, "kind": kind, "model": f"{ar} {ma}"}
    row |= {"right": right, "converged": model.converged_}
    forecast = model.get_forecast(STEPS)
    for level in (80, 95):
        low, high = forecast.conf_int(1 - level / 100).T
        row[f"{level}% covers"] = np.mean((low < future) & (future < high))
    if criteria:
        table = CriterionARIMA(d=0).fit(y).candidates_.set_index(["p", "d", "q"])
        row["right, same series"] = right
        row |= {c.upper(): table[c].idxmin() == truth for c in ("aic", "bic")}
    orders = model.order_probabilities_.to_frame()
    return row, orders.assign(true=[order == truth for order in orders.index])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=50, help="series of each model")
    parser.add_argument("--criteria", type=int, default=10, help="with AIC and BIC")
    parser.add_argument("--disturbed", action="store_true", help="at 500 points")
    parser.add_argument("--quick", action="store_true", help="two short series")
    args = parser.parse_args()
    # The table counts the fits that did not converge.
    warnings.simplefilter("ignore", ConvergenceWarning)
    cases = [
        (n, kind, number, seed, seed < args.criteria)
        for n in ((500,) if args.disturbed else (50, 100, 500, 2000))
        for kind in (("outliers", "shift") if args.disturbed else ("clean",))
        for number in range(len(MODELS))
        for seed in range(args.runs)
    ]
    if args.quick:
        cases = [(50, "clean", 1, 0, True), (500, "outliers", 1, 0, False)]
    rows, orders = zip(*(trial(*case) for case in cases), strict=True)
    table = pd.DataFrame(rows).set_index(["n", "kind", "model"]).astype(float)
    print((100 * table.groupby(["n", "kind"]).mean()).round(1).to_string())
    by_model = table.loc[500].groupby("model", sort=False).mean()
    print(f"\nAt 500 points\n{(100 * by_model).round().to_string()}")
    orders = pd.concat(orders)
    bins = pd.cut(orders["probability"], [0, 0.1, 0.3, 0.5, 0.7, 0.9, 1])
    groups = orders.groupby(bins, observed=True)
    calibration = groups.mean().assign(orders=groups.size())
    print(f"\nHow often an order is the true one\n{calibration.round(3)}")


if __name__ == "__main__":
    main()
