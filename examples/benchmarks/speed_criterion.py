"""Hold the criterion baselines against plain loops over statsmodels' default fits.

For each side: how often BIC and AIC pick the true order, and the CPU time. For ARIMA,
where both maximise the same likelihood, also who reaches the higher one.
"""

import time
import warnings
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tsa.api import ARIMA, VARMAX
from timing import peak_megabytes, run, seconds

from sklarma import CriterionARIMA, CriterionVARMA
from sklarma.datasets import make_arima, make_varma

ARMA = [([0.6], [0.5]), ([1.5, -0.7], [-0.8, 0.6]), ([0.6, -0.4], []), ([], [0.7, 0.4])]
VARMA = [
    ([[[0.5, 0.3], [-0.2, 0.6]]], [[[0.4, -0.3], [0.3, 0.5]]]),
    (
        [[[0.5, 0.2], [-0.2, 0.4]], [[-0.4, 0.1], [0.2, -0.3]]],
        [[[0.5, 0.2], [-0.3, 0.4]]],
    ),
]
NOISE = [[1, 0.3], [0.3, 1]]


def ours(y: np.ndarray, top: int) -> pd.DataFrame:
    if y.ndim == 1:
        model: Any = CriterionARIMA(max_p=top, max_q=top, d=0)
    else:
        model = CriterionVARMA(max_p=top, max_q=top)
    return model.fit(y=y).candidates_.set_index(["p", "q"])


def plain(y: np.ndarray, top: int) -> pd.DataFrame:
    rows = {}
    for p, q in product(range(top + 1), repeat=2):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                if y.ndim == 1:
                    fit = ARIMA(y, order=(p, 0, q)).fit(cov_type="none")
                else:
                    fit = VARMAX(y, order=(p, q)).fit(disp=False, cov_type="none")
            except (ValueError, np.linalg.LinAlgError):
                continue
        rows[p, q] = {"aic": fit.aic, "bic": fit.bic, "llf": fit.llf}
    return pd.DataFrame(rows).T.rename_axis(["p", "q"])


def timed(search: Callable, *args: Any) -> tuple[Any, float]:
    start = time.process_time()
    return search(*args), time.process_time() - start


def study(title: str, cases: list, top: int, n_plain: int) -> None:
    """Search every series, and the first ``n_plain`` with the plain loop too."""
    rows, gains = [], []
    for i, (y, order) in enumerate(cases):
        tables = []
        for search in (ours, plain)[: 1 + (i < n_plain)]:
            table, cost = timed(search, y, top)
            right = {c: table[c].idxmin() == order for c in ("bic", "aic")}
            rows.append({"search": search.__name__, "seconds": cost, **right})
            tables.append(table["llf"])
        if len(tables) == 2 and y.ndim == 1:
            gains += list((tables[0] - tables[1]).dropna())
    grouped = pd.DataFrame(rows).groupby("search")
    print(f"\n{title}\n{grouped.mean().round(2).assign(series=grouped.size())}")
    if gains:
        higher, lower = (int((s * np.array(gains) > 0.1).sum()) for s in (1, -1))
        print(f"Of {len(gains)} likelihoods, {higher} higher by 0.1 and {lower} lower")


def growth(lengths: list[int]) -> None:
    print("\nOrders up to (1, 1): rows, series, seconds, peak MB")
    for n in lengths:
        for y in (
            make_arima(n, ar=ARMA[0][0], ma=ARMA[0][1], random_state=0),
            make_varma(n, ar=VARMA[0][0], ma=VARMA[0][1], random_state=0),
        ):
            task = partial(ours, y, 1)
            cost, peak = seconds(task), peak_megabytes(task)
            print(f"{n:7d} {y.ndim:2d} {cost:7.2f} {peak:7.1f}")


def main(quick: bool) -> None:
    n, runs = (100, 1) if quick else (500, 20)
    single = [
        (make_arima(n, ar=ar, ma=ma, random_state=seed), (len(ar), len(ma)))
        for seed, (ar, ma) in zip(range(runs), ARMA * runs, strict=False)
    ]
    double = [
        (make_varma(n, ar=ar, ma=ma, cov=NOISE, random_state=seed), (len(ar), 1))
        for seed, (ar, ma) in zip(range(runs), VARMA * runs, strict=False)
    ]
    study("ARIMA", single, 1 if quick else 5, 4)
    study("VARMA", double, 1 if quick else 3, 2)
    growth([100] if quick else [500, 5_000, 50_000])


if __name__ == "__main__":
    run(main, __doc__)
