"""Noise whose colour changes: a mixture of MA parts against a single ARMAX.

Each model learns from 2,000 rows, and predicts the next 2,000 one step ahead.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sklarma import ARMMAX
from sklarma.datasets import make_armmax

COLOURS = [[0.8], [-0.8]]
GRID = [-0.9, -0.45, 0.0, 0.45, 0.9]
MODELS = {
    "single ARMAX": ARMMAX(),
    "true colours": ARMMAX(ma_candidates=COLOURS),
    "true colours, forgetting": ARMMAX(ma_candidates=COLOURS, forgetting=0.9),
    "grid": ARMMAX(ma_candidates=GRID),
    "grid, forgetting": ARMMAX(ma_candidates=GRID, forgetting=0.9),
}


def simulate(colours: list, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    X = np.random.default_rng([seed, 1]).standard_normal((4000, 1))
    y, active = make_armmax(
        4000,
        ar=[0.6],
        ma=colours,
        persistence=0.995,
        X=X,
        input_coef=[1.0],
        return_components=True,
        random_state=seed,
    )
    return X, y, active


def compare(colours: list, runs: int) -> pd.DataFrame:
    rows = []
    for seed in range(runs):
        X, y, _ = simulate(colours, seed)
        scores = {}
        for name, model in MODELS.items():
            model.fit(X[:2000], y[:2000])
            scores[name] = model.score_samples(X[2000:], y[2000:]).mean()
            errors = y[2000:] - model.predict_one_step(X[2000:], y[2000:])
            rows.append(
                {
                    "model": name,
                    "log score": scores[name],
                    "RMSE": np.sqrt(np.mean(errors**2)),
                    "beats single": scores[name] > scores["single ARMAX"],
                    "ar.L1": model.ar_coef_[0],
                    "top weight": model.weights_.max(),
                }
            )
    return pd.DataFrame(rows).groupby("model", sort=False).mean().round(3)


def plot_weights() -> None:
    X, y, active = simulate(COLOURS, 0)
    model, ends = ARMMAX(ma_candidates=COLOURS, forgetting=0.9), np.arange(5, 2001, 5)
    weights = [
        model.partial_fit(X[end - 5 : end], y[end - 5 : end]).weights_[0]
        for end in ends
    ]
    _, (top, bottom) = plt.subplots(
        2, sharex=True, figsize=(8, 4), layout="constrained"
    )
    top.plot(y[:2000], lw=0.5)
    top.set(ylabel="y", title="The weights follow the colour of the noise")
    bottom.fill_between(range(2000), active[:2000] == 0, color="0.88", lw=0)
    bottom.plot(ends, weights)
    bottom.set(xlabel="row (shaded: the true MA part is 0.8)", ylabel="weight of 0.8")
    plt.savefig("armmax_weights.png", dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="two runs, not 50")
    runs = 2 if parser.parse_args().quick else 50
    print(f"MA part 0.8 or -0.8, in spells of 400 rows; means of {runs} runs")
    print(compare(COLOURS, runs).to_string())
    print("\nMA part always 0.8")
    print(compare(COLOURS[:1], runs).to_string())
    plot_weights()


if __name__ == "__main__":
    main()
