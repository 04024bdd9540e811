"""The speed of BayesianMA, in CPU time on one thread.

Prints the time of a default fit beside statsmodels' search of the same orders,
effective draws a second, the cost of the kernels, and growth with the length.
"""

import argparse
import time
import tracemalloc
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from statsmodels.tsa.stattools import arma_order_select_ic
from threadpoolctl import threadpool_limits

from sklarma import BayesianMA
from sklarma._ma.chain import Chain
from sklarma._ma.tracking import track
from sklarma.datasets import make_ma

MODELS = {"normal": [0.5348, -0.0391, -0.7460], "exponential": [-1.34, 0.36]}


def timed(call: Callable[..., Any], *args: Any) -> float:
    start = time.process_time()
    call(*args)
    return time.process_time() - start


def against_statsmodels(noise: str, max_q: int, runs: int, grids: int) -> None:
    ours, theirs, ess = [], [], []
    for seed in range(runs):
        y = make_ma(250, ma=MODELS[noise], noise=noise, random_state=seed)
        model = BayesianMA(max_q=max_q, noise=noise, random_state=seed)
        ours.append(timed(model.fit, y))
        ess.append(model._result.notes["Smallest effective sample size"])
        if seed < grids:
            with warnings.catch_warnings(record=True):
                theirs.append(timed(arma_order_select_ic, y, 0, max_q))
    print(
        f"{noise}: {np.mean(ours):.2f} s a fit, statsmodels {np.mean(theirs):.2f} s, "
        f"ratio {np.mean(theirs) / np.mean(ours):.1f}; "
        f"{sum(ess) / sum(ours):.0f} effective draws a second"
    )


def kernels(q: int, n: int = 2000, repeats: int = 50) -> None:
    rng = np.random.default_rng(0)
    y, size = rng.exponential(size=n), 2 * q + 1
    tables = np.zeros((q + 1, size, size)), np.zeros((q + 1, size)), np.ones((q + 1, q))
    chain = Chain(y, np.ones((1, n)), True, *tables, rng)
    chain.place(q, np.full(size, 0.1))
    # A sweep scores a step in each direction, a change of one lag and a shift.
    scoring = timed(chain.anneal, np.ones(repeats)) / (size + 2)
    values = np.tile(y, (repeats, 1))
    state = np.zeros((repeats, q)), np.zeros((repeats, q, q))
    tracking = timed(track, np.full((repeats, q), 0.05), values, values, *state)
    unit = 1e9 / (n * repeats)
    print(
        f"q={q}: likelihood {scoring * unit:.1f} ns an observation, "
        f"update {tracking * unit:.1f} ns an observation and draw"
    )


def growth(noise: str, n: int) -> None:
    y = make_ma(n, ma=[0.6, 0.3], noise=noise, random_state=0)
    model = BayesianMA(noise=noise, random_state=0)
    seconds, steps = timed(model.fit, y), model.n_iter_
    # Tracing slows a fit, and memory does not grow with the number of steps.
    tracemalloc.start()
    with warnings.catch_warnings(record=True):
        model.set_params(max_iter=min(steps, 2_000_000 // n)).fit(y)
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    print(f"{noise}, n={n}: {seconds:.2f} s, {steps} steps, peak {peak:.1f} MB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="the smallest sizes")
    quick = parser.parse_args().quick
    with threadpool_limits(1):
        for noise in MODELS:
            against_statsmodels(noise, *((3, 1, 1) if quick else (10, 10, 3)))
        for q in (2, 10):
            kernels(q)
        for noise in MODELS:
            for n in (100,) if quick else (250, 2500, 25_000):
                growth(noise, n)


if __name__ == "__main__":
    main()
