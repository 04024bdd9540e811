"""How often NoiseIndicatorARMA claims a threshold, and how often it finds the order."""

import argparse
import warnings
from collections.abc import Callable
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
from scipy import signal
from sklearn.exceptions import ConvergenceWarning

from sklarma import NoiseIndicatorARMA
from sklarma.datasets import make_noise_indicator_arma as make


def heavy_tailed(length: int, random_state: int) -> np.ndarray:
    shocks = np.random.default_rng(random_state).standard_t(5, length + 500)
    return signal.lfilter([1, 0.5], [1, -0.5], shocks)[500:]


CASES: dict[str, Callable[..., np.ndarray]] = {
    "white noise": partial(make, ar=[], ma=[]),
    "AR 0.7": partial(make, ar=[0.7], ma=[]),
    "ARMA 0.5, 0.5": partial(make, threshold=0),
    "ARMA 0.9, -0.6": partial(make, ar=[0.9], ma=[-0.6], threshold=0),
    "ARMA 0.5, 0.5, t(5) shocks": heavy_tailed,
    "threshold 1 (true)": make,
}
# AR and MA coefficients, with a threshold of 1.
ORDERS = [([0.5], [0.5]), ([0.9, -0.5], [0.6]), ([], [0.6, 0.4])]


def thresholds(runs: int) -> None:
    figure, axes = plt.subplots(
        1, 2, figsize=(10, 3.5), sharey=True, layout="constrained"
    )
    for ax, length in zip(axes, (150, 1500), strict=True):
        for place, (name, simulate) in enumerate(CASES.items()):
            models = [
                NoiseIndicatorARMA(random_state=k).fit(simulate(length, random_state=k))
                for k in range(runs)
            ]
            claims = sum(model.threshold_ > 0 for model in models)
            converged = sum(model.converged_ for model in models)
            print(
                f"T={length:<5}{name:28}threshold in {claims} of {runs}, "
                f"converged in {converged}",
                flush=True,
            )
            chances = [model.indicator_probability_ for model in models]
            ax.plot(chances, place + np.linspace(-0.25, 0.25, runs), "C0.", alpha=0.6)
        ax.axvline(0.5, color="0.5", linewidth=0.8)
        ax.set(title=f"T={length}", xlabel="indicator_probability_", xlim=(-0.03, 1.03))
    axes[0].set_yticks(range(len(CASES)), list(CASES))
    figure.savefig("noise_indicator_arma_evidence.png", dpi=90)


def orders(runs: int) -> None:
    for ar, ma in ORDERS:
        models = [
            NoiseIndicatorARMA(order="auto", random_state=k).fit(
                make(1500, ar=ar, ma=ma, random_state=k)
            )
            for k in range(runs)
        ]
        hits = sum(model.order_ == (len(ar), len(ma)) for model in models)
        converged = sum(model.converged_ for model in models)
        print(
            f"ar={ar}, ma={ma}: order found in {hits} of {runs}, "
            f"converged in {converged}",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--study", choices=["thresholds", "orders"])
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--quick", action="store_true", help="thresholds, with one run")
    args = parser.parse_args()
    runs = 1 if args.quick else args.runs
    study = args.study or ("thresholds" if args.quick else None)
    # Counted in each line instead.
    warnings.simplefilter("ignore", ConvergenceWarning)
    if study != "orders":
        thresholds(runs)
    if study != "thresholds":
        orders(runs)


if __name__ == "__main__":
    main()
