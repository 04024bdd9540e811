"""How often ARMMAX finds the structure, how its intervals cover, and what gaps cost."""

import argparse

import numpy as np
import pandas as pd
from statsmodels.tsa.arima.model import ARIMA

from sklarma import ARMMAX
from sklarma.datasets import make_armmax

MODELS = {
    "white noise": {"ar": [], "ma": []},
    "ARMA(1, 1)": {"ar": [0.6], "ma": [0.4]},
    "ARMA(2, 2)": {"ar": [1.5, -0.7], "ma": [-0.8, 0.6]},
    "random walk": {"ar": [1.0], "ma": [0.0]},
}


def structure(runs: int) -> None:
    print(f"order='auto', 500 rows; the valve acts at lags 1 and 3. Of {runs} runs:")
    coef = [[0, 0], [1.0, 0], [0, 0], [-0.5, 0]]
    for name in ["ARMA(1, 1)", "ARMA(2, 2)"][: 1 + (runs > 1)]:
        truth, orders, inputs = MODELS[name], 0, 0
        for seed in range(runs):
            values = np.random.default_rng([seed, 1]).standard_normal((500, 2))
            X = pd.DataFrame(values, columns=["valve", "idle"])
            y = make_armmax(500, X=X, input_coef=coef, random_state=seed, **truth)
            model = ARMMAX(order="auto", input_lags=3).fit(X, y)
            terms = list(model.params_.filter(regex="valve|idle").index)
            orders += model.order_ == (len(truth["ar"]), len(truth["ma"]))
            inputs += terms == ["valve.L1", "valve.L3"]
        print(f"  {name}: the order in {orders}, exactly those inputs in {inputs}")


def coverage(runs: int) -> None:
    print(f"Coverage of 95% intervals, 1, 4 and 12 steps ahead, {runs} runs:")
    for name in ("white noise", "ARMA(1, 1)", "random walk"):
        for n in (25, 200):
            hits = []
            for seed in range(runs):
                y = make_armmax(n + 12, random_state=seed, **MODELS[name])
                low, high = ARMMAX().fit(y[:n]).get_forecast(12).conf_int().T
                hits.append((low < y[n:]) & (y[n:] < high))
            print(f"  {name}, {n} rows:", np.mean(hits, axis=0)[[0, 3, 11]].round(3))


def gaps(runs: int) -> None:
    truth, errors = np.array([1.5, -0.7, -0.8, 0.6]), []
    for seed in range(runs):
        y = make_armmax(1000, random_state=seed)
        y[np.random.default_rng([seed, 1]).random(1000) < 0.1] = np.nan
        ours = ARMMAX(order=(2, 2), trend="n").fit(y).params_.to_numpy()
        exact = ARIMA(y, order=(2, 0, 2), trend="n").fit(
            [*truth, 1], return_params=True
        )
        errors.append([ours[:4] - truth, exact[:4] - truth])
    ours, exact = np.sqrt(np.mean(np.square(errors), axis=(0, 2)))
    print(f"RMSE of ARMA(2, 2) coefficients, 10% of 1,000 rows missing, {runs} runs:")
    print(f"  ARMMAX {ours:.4f}, exact maximum likelihood {exact:.4f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="very few runs")
    quick = parser.parse_args().quick
    structure(1 if quick else 20)
    coverage(3 if quick else 400)
    gaps(1 if quick else 20)


if __name__ == "__main__":
    main()
