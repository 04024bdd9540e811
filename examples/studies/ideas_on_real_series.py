"""Gates and one-sided shocks, on series where they should pay, against AIC's choice.

Each model is refitted a few times over the second half of a series, and scores the rows
up to the next fit one step ahead. The series ship with matplotlib and statsmodels.
"""

import argparse
import warnings
from itertools import pairwise

import numpy as np
import pandas as pd
from matplotlib import cbook
from statsmodels.datasets import nile

from sklarma import BayesianMA, CriterionARIMA, NoiseIndicatorARMA


def rolling_scores(model: object, y: np.ndarray, refits: int) -> np.ndarray:
    edges = np.linspace(len(y) // 2, len(y), refits + 1).astype(int)
    blocks = pairwise(edges)
    return np.concatenate([model.fit(y[:a]).score_samples(y[a:b]) for a, b in blocks])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="the shortest series")
    quick = parser.parse_args().quick
    warnings.simplefilter("ignore")
    shares = cbook.get_sample_data("goog.npz")["price_data"]
    gated = {"NoiseIndicatorARMA": NoiseIndicatorARMA(random_state=0)}
    averages = {
        f"BayesianMA, {noise}": BayesianMA(max_q=5, noise=noise, random_state=0)
        for noise in ("exponential", "normal")
    }
    cases = {
        "Nile run-off": (nile.load().data["volume"].to_numpy(), averages),
        "Google, volume": (shares["volume"] / 1e6, averages | gated),
        "Google, log volume": (np.log(shares["volume"]), gated),
        "Google, log returns": (np.diff(np.log(shares["adj_close"])), gated),
    }
    rows, refits = {}, 1 if quick else 4
    for name, (y, models) in list(cases.items())[: 1 if quick else None]:
        by_aic = CriterionARIMA(criterion="aic", max_p=3, max_q=3)
        baseline = rolling_scores(by_aic, y, refits)
        for label, model in models.items():
            gains = rolling_scores(model, y, refits) - baseline
            rows[name, label] = {
                "AIC's log score": baseline.mean(),
                "gain": gains.mean(),
                "standard error": gains.std() / np.sqrt(len(gains)),
                "median gain": np.median(gains),
            }
    print(pd.DataFrame(rows).T.round(3).to_string())


if __name__ == "__main__":
    main()
