"""Table 1 of He and Kárný, and how close ARMMAX's search ends to maximum likelihood."""

import argparse
import warnings

import matplotlib.pyplot as plt
import pandas as pd
from statsmodels.tsa.arima.model import ARIMA

from sklarma import ARMMAX
from sklarma.datasets import make_armmax

STARTS = {
    "-1/2, 1/2": (-1 / 2, 1 / 2),
    "1/3, -1/3": (1 / 3, -1 / 3),
    "-1/3, -1/3": (-1 / 3, -1 / 3),
    "default": None,
}
PAPER = (1.5, -0.7), (-0.8, 0.6)
OTHERS = [
    ((0.5, -0.3), (0.4, 0.5)),
    ((-0.9, -0.5), (-0.5, -0.3)),
    ((0.2, 0.6), (1.2, 0.7)),
    ((1.2, -0.8), (0.0, -0.9)),
]
NAMES = ["ar.L1", "ar.L2", "ma.L1", "ma.L2"]


def simulate(model: tuple, seed: int) -> pd.Series:
    ar, ma = model
    return pd.Series(make_armmax(2000, ar=ar, ma=ma, sigma2=0.1, random_state=seed))


def search(y: pd.Series, start: str, ranking: str) -> ARMMAX:
    model = ARMMAX(order=(2, 2), trend="n", ma_start=STARTS[start], ranking=ranking)
    return model.fit(y)


def maximum_likelihood(y: pd.Series) -> pd.Series:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Non-(stationary|invertible) starting")
        return ARIMA(y, order=(2, 0, 2), trend="n").fit(cov_type="none").params


def table(y: pd.Series, rankings: list[str]) -> None:
    rows = {("AR only", ""): ARMMAX(order=(2, 0), trend="n").fit(y).params_}
    _, ax = plt.subplots(figsize=(6, 4.5), layout="constrained")
    for ranking in rankings:
        for start in STARTS:
            model = search(y, start, ranking)
            rows[ranking, start] = pd.Series({**model.params_, "steps": model.n_iter_})
            if ranking == "evidence":
                path = model.search_history_
                ax.plot(path["ma.L1"], path["ma.L2"], ".-", label=f"from {start}")
    rows["statsmodels", ""] = best = maximum_likelihood(y)
    print(pd.DataFrame(rows).T[[*NAMES, "sigma2", "steps"]].round(4).to_string())
    ax.plot(best["ma.L1"], best["ma.L2"], "k+", ms=16, label="maximum likelihood")
    ax.set(xlabel="ma.L1", ylabel="ma.L2", title="The best vertex of each simplex")
    ax.legend()
    plt.savefig("armmax_search.png", dpi=110)


def distances(model: tuple, runs: int, rankings: list[str]) -> list[dict]:
    rows = []
    for seed in range(runs):
        y = simulate(model, seed)
        best = maximum_likelihood(y)[NAMES]
        for ranking in rankings:
            for start in STARTS:
                fit = search(y, start, ranking)
                gap = (fit.params_[NAMES] - best).abs().max()
                rows.append(
                    {"model": str(model), "ranking": ranking, "start": start}
                    | {"gap": gap, "close": gap < 0.03, "converged": fit.converged_}
                )
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="only the table")
    parser.add_argument("--runs", type=int, default=20, help="half for other models")
    args = parser.parse_args()
    rankings = ["evidence", "mixture"]
    table(simulate(PAPER, 0), rankings)
    if args.quick:
        return
    rows = distances(PAPER, args.runs, rankings)
    for model in OTHERS:
        rows += distances(model, args.runs // 2, ["evidence"])
    groups = pd.DataFrame(rows).groupby(["model", "ranking", "start"], sort=False)
    print("\nThe largest difference of a coefficient from maximum likelihood")
    summary = groups.agg(
        runs=("gap", "size"),
        close=("close", "sum"),
        converged=("converged", "sum"),
        median=("gap", "median"),
        worst=("gap", "max"),
    )
    print(summary.round(4).to_string())


if __name__ == "__main__":
    main()
