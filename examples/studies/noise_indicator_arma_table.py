"""Estimation error of NoiseIndicatorARMA: table 1 of Stojanović et al., and beyond.

``--study table`` repeats the paper's experiment with each method, ``default`` with
default arguments, and ``others`` at other parameters. No fit is told the true values.
"""

import argparse
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats
from sklearn.exceptions import ConvergenceWarning

from sklarma import NoiseIndicatorARMA
from sklarma.datasets import make_noise_indicator_arma

HORIZON = 10
NAMES = {
    "ar.L1": "a",
    "ma.L1": "b",
    "indicator_rate": "m_c",
    "sigma2": "sigma2",
    "threshold": "c",
}
METHODS = {
    "likelihood": {},
    "ecf, 4": {"method": "ecf"},
    "ecf, 2": {"method": "ecf", "block_length": 2},
}
# (a, b, c), with a noise variance of 1.
OTHERS = [
    (0.8, 0.3, 0.5),
    (0.2, 0.8, 2.0),
    (-0.5, -0.6, 0.5),
    (0.5, -0.5, 1.0),
    (0.9, 0.7, 1.0),
    (-0.6, 0.85, 0.3),
    (0.5, 0.5, 3.0),
]


def estimates(model: NoiseIndicatorARMA) -> pd.DataFrame:
    """Read the values and 95% intervals from the summary."""
    table = next(t for t in model.summary().tables if t.title == "Parameters")
    rows = {
        row[0]: [float(cell or "nan") for cell in row[1:]] for row in table.data[1:]
    }
    frame = pd.DataFrame(rows, ["value", "std", "lower", "upper"]).T
    if model.threshold_ == 0:
        frame.loc["threshold"], frame.loc["indicator_rate"] = 0.0, 1.0
    return frame.loc[list(NAMES)].rename(NAMES).rename_axis("parameter")


def experiment(
    a: float, b: float, c: float, length: int, runs: int, **arguments: object
) -> pd.DataFrame:
    """Return a row for each run and parameter."""
    truth, frames = np.array([a, b, stats.chi2.sf(c, 1), 1, c]), []
    for seed in range(runs):
        y = make_noise_indicator_arma(
            length + HORIZON, ar=[a], ma=[b], threshold=c, random_state=seed
        )
        model = NoiseIndicatorARMA(random_state=seed).set_params(**arguments)
        low, high = model.fit(y[:length]).get_forecast(HORIZON).conf_int().T
        inside = np.mean((low <= y[length:]) & (y[length:] <= high))
        frame = estimates(model).assign(truth=truth, converged=model.converged_)
        frames.append(frame.assign(found=model.threshold_ > 0, inside=inside))
    return pd.concat(frames).reset_index()


def report(title: str, runs: pd.DataFrame) -> None:
    runs = runs.assign(
        square=(runs["value"] - runs["truth"]) ** 2,
        covered=runs["truth"].between(runs["lower"], runs["upper"]),
    )
    groups = runs.groupby("parameter", sort=False)
    table = groups["value"].agg(["min", "mean", "max"])
    table["RMSE"] = groups["square"].mean() ** 0.5
    table["coverage"] = groups["covered"].mean()
    found, converged, inside = runs[["found", "converged", "inside"]].mean()
    print(f"\n{title}: threshold in {found:.1%}, converged in {converged:.1%}")
    print(f"95% forecast intervals hold {inside:.1%} of the next {HORIZON} values")
    print(table.T.round(3).to_string(), flush=True)


def table_one(runs: int) -> None:
    figure, axes = plt.subplots(2, 4, figsize=(11, 5.5), layout="constrained")
    for row, length in zip(axes, (150, 1500), strict=True):
        for place, (name, arguments) in enumerate(METHODS.items()):
            # Like the paper, take it as known whether there is a threshold.
            if name != "ecf, 4":
                plain = experiment(
                    0.5, 0.5, 0, length, runs, indicator=False, **arguments
                )
                report(f"ARMA, T={length}, {name}", plain)
            gated = experiment(0.5, 0.5, 1, length, runs, indicator=True, **arguments)
            report(f"NIN-ARMA, T={length}, {name}", gated)
            groups = gated.groupby("parameter", sort=False)
            for ax, (parameter, part) in zip(row, groups, strict=False):
                ax.boxplot(
                    part["value"], positions=[place], widths=0.6, tick_labels=[name]
                )
                ax.axhline(part["truth"].iloc[0], color="C0", linewidth=0.8)
                ax.set_title(f"{parameter}, T={length}")
    figure.suptitle("Estimates by method and block length; the line is the true value")
    figure.savefig("noise_indicator_arma_table.png", dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--study", choices=["table", "default", "others"])
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--quick", action="store_true", help="the table, with one run")
    args = parser.parse_args()
    runs, study = (1, args.study or "table") if args.quick else (args.runs, args.study)
    # Counted in each report instead.
    warnings.simplefilter("ignore", ConvergenceWarning)
    if study in (None, "table"):
        table_one(runs)
    settings = {"default": [(0.5, 0.5, 1.0)], "others": OTHERS}
    for name, parameters in settings.items():
        for a, b, c in parameters if study in (None, name) else ():
            report(f"Default, a={a}, b={b}, c={c}", experiment(a, b, c, 1500, runs))


if __name__ == "__main__":
    main()
