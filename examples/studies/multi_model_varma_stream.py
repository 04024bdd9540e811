"""Follow a stream whose order changes after 2,000 rows, with and without forgetting."""

import argparse

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from multi_model_varma_orders import COV, MODELS

from sklarma import MultiModelVARMA, plots
from sklarma.datasets import make_varma

BEFORE, AFTER = 2000, 400


def stream(old: tuple, new: tuple, seed: int) -> np.ndarray:
    rng = np.random.default_rng(seed)
    before = make_varma(BEFORE, **MODELS[old], cov=COV, random_state=rng)
    return np.vstack(
        [before, make_varma(AFTER, **MODELS[new], cov=COV, random_state=rng)]
    )


def follow(y: np.ndarray, new: tuple, forgetting: float) -> dict:
    """Learn from the first model's rows, and then from the rest as they arrive."""
    model = MultiModelVARMA(forgetting=forgetting).fit(y=y[:BEFORE])
    model.partial_fit(y=y[BEFORE:])
    path = model.order_probability_path_
    leads = (path[new] == path.max(axis=1)).to_numpy()
    return {
        "new order leads": leads[-1],
        "delay": np.argmax(leads) + 1 if leads.any() else np.inf,
        "squared error": np.mean(model.resid_[AFTER // 2 :] ** 2),
    }


def draw() -> None:
    y = stream((1, 1), (2, 1), 0)
    figure, axes = plt.subplots(2, sharex=True, figsize=(8, 5), layout="constrained")
    for ax, forgetting in zip(axes, (1.0, 0.99), strict=True):
        plots.plot_order_path(MultiModelVARMA(forgetting=forgetting).fit(y=y), ax=ax)
        ax.axvline(BEFORE, color="black")
        ax.set_title(f"(1, 1) until the line, then (2, 1); {forgetting=}")
    figure.savefig("multi_model_varma_stream.png")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    runs = 2 if parser.parse_args().quick else 100
    rows = []
    for old, new in (((1, 1), (2, 1)), ((2, 1), (1, 1))):
        series = [stream(old, new, seed) for seed in range(runs)]
        for forgetting in (1.0, 0.99):
            trials = pd.DataFrame([follow(y, new, forgetting) for y in series])
            row = {"from": old, "to": new, "forgetting": forgetting, **trials.mean()}
            rows.append(row | {"delay": trials["delay"].median()})
    print(
        f"Of {runs} runs; the delay is the median number of rows until it first leads."
    )
    print(pd.DataFrame(rows).round(2).to_string(index=False))
    draw()


if __name__ == "__main__":
    main()
