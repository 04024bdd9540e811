"""What knowing that shocks are one-sided does for forecast intervals.

Both kinds of noise are fitted to moving averages with exponential shocks. A 90%
interval for the next value should leave 5% of fresh continuations on each side.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sklarma import BayesianMA, plots

THETA = np.array([1.0, 0.6, 0.3])
NOISES = ("normal", "exponential")


def judge(model: BayesianMA, carried: float) -> dict[str, float]:
    """Score the interval exactly: the next value is ``carried`` plus a new shock."""
    lower, upper = model.get_forecast(1).conf_int(alpha=0.1)[0] - carried
    return {
        "below": 1 - np.exp(-max(lower, 0)),
        "above": np.exp(-upper),
        "width": upper - lower,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="two series")
    runs = 2 if parser.parse_args().quick else 50
    figure, axes = plt.subplots(
        1, 2, figsize=(10, 4), sharey=True, layout="constrained"
    )
    scores: dict[str, list[dict[str, float]]] = {noise: [] for noise in NOISES}
    for seed in range(runs):
        shocks = np.random.default_rng(seed).exponential(size=152)
        y = np.convolve(shocks, THETA, "valid")
        for noise, ax in zip(NOISES, axes, strict=True):
            model = BayesianMA(noise=noise, random_state=seed).fit(y)
            scores[noise].append(judge(model, THETA[1:] @ shocks[:-3:-1]))
            if seed == 0:
                plots.plot_forecast(model, 10, history=50, ax=ax)
                ax.set_title(f'noise="{noise}"')
    print(f"Means over {runs} series of 150 points:")
    print(pd.DataFrame({k: pd.DataFrame(v).mean() for k, v in scores.items()}).round(3))
    figure.savefig("bayesian_ma_intervals.png", dpi=120)


if __name__ == "__main__":
    main()
