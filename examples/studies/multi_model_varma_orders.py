"""Find the orders of two simulated models in one pass, beside AIC and BIC.

Each method learns from 500 rows of two series. It then predicts 100 more one step
at a time, without learning, and gives 95% intervals for the first 8 of them.
"""

import argparse

import numpy as np
import pandas as pd

from sklarma import CriterionVARMA, MultiModelVARMA
from sklarma.datasets import make_varma

COV = [[1, 0.3], [0.3, 1]]
MODELS = {
    (1, 1): {"ar": [[0.5, 0.3], [-0.2, 0.6]], "ma": [[0.4, -0.3], [0.3, 0.5]]},
    (2, 1): {
        "ar": [[[0.5, 0.2], [-0.2, 0.4]], [[-0.4, 0.1], [0.2, -0.3]]],
        "ma": [[0.5, 0.2], [-0.3, 0.4]],
    },
}


def trial(model: MultiModelVARMA | CriterionVARMA, order: tuple, seed: int) -> dict:
    y = make_varma(600, **MODELS[order], cov=COV, random_state=seed)
    model.fit(y=y[:500])
    lower, upper = np.hsplit(model.get_forecast(8).conf_int(), 2)
    return {
        "true order": model.order_ == order,
        "log score": model.score_samples(y=y[500:]).mean(),
        "coverage": np.mean((lower < y[500:508]) & (y[500:508] < upper)),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    quick = parser.parse_args().quick
    many, few = (5, 1) if quick else (100, 25)
    largest = {"max_p": 2, "max_q": 1} if quick else {}
    methods = [
        ("MultiModelVARMA", MultiModelVARMA(**largest), many),
        ("noise_cov given", MultiModelVARMA(noise_cov=COV, **largest), many),
        ("MultiModelVARMA", MultiModelVARMA(**largest), few),
        ("BIC", CriterionVARMA(criterion="bic", **largest), few),
        ("AIC", CriterionVARMA(criterion="aic", **largest), few),
    ]
    rows = []
    for order in MODELS:
        for name, model, runs in methods:
            trials = pd.DataFrame([trial(model, order, seed) for seed in range(runs)])
            rows.append({"model": order, "method": name, "runs": runs, **trials.mean()})
    print(pd.DataFrame(rows).round(3).to_string(index=False))


if __name__ == "__main__":
    main()
