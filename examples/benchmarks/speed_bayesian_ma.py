"""The speed of BayesianMA, in CPU time on one thread.

Prints the time of a default fit beside statsmodels' search of the same orders,
effective draws a second, the cost of the kernels, and growth with the length.
"""

import warnings
from functools import partial

import numpy as np
from statsmodels.tsa.stattools import arma_order_select_ic
from timing import peak_megabytes, run, seconds

from sklarma import BayesianMA
from sklarma._models.ma.kalman import filter_shocks
from sklarma._models.ma.sampler import Chain
from sklarma.datasets import make_ma

MODELS = {"normal": [0.5348, -0.0391, -0.7460], "exponential": [-1.34, 0.36]}


def against_statsmodels(noise: str, max_q: int, runs: int, grids: int) -> None:
    ours, theirs, ess = [], [], []
    for seed in range(runs):
        y = make_ma(250, ma=MODELS[noise], noise=noise, random_state=seed)
        model = BayesianMA(max_q=max_q, noise=noise, random_state=seed)
        ours.append(seconds(partial(model.fit, y)))
        ess.append(model._result.notes["Smallest effective sample size"])
        if seed < grids:
            with warnings.catch_warnings(record=True):
                theirs.append(seconds(partial(arma_order_select_ic, y, 0, max_q)))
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
    scoring = seconds(partial(chain.anneal, np.ones(repeats))) / (size + 2)
    values = np.tile(y, (repeats, 1))
    state = np.zeros((repeats, q)), np.zeros((repeats, q, q))
    tracking = seconds(
        partial(filter_shocks, np.full((repeats, q), 0.05), values, values, *state)
    )
    unit = 1e9 / (n * repeats)
    print(
        f"q={q}: likelihood {scoring * unit:.1f} ns an observation, "
        f"update {tracking * unit:.1f} ns an observation and draw"
    )


def growth(noise: str, n: int) -> None:
    y = make_ma(n, ma=[0.6, 0.3], noise=noise, random_state=0)
    model = BayesianMA(noise=noise, random_state=0)
    cost, steps = seconds(partial(model.fit, y)), model.n_iter_
    # Tracing slows a fit, and memory does not grow with the number of steps.
    model.set_params(max_iter=min(steps, 2_000_000 // n))
    with warnings.catch_warnings(record=True):
        peak = peak_megabytes(partial(model.fit, y))
    print(f"{noise}, n={n}: {cost:.2f} s, {steps} steps, peak {peak:.1f} MB")


def main(quick: bool) -> None:
    for noise in MODELS:
        against_statsmodels(noise, *((3, 1, 1) if quick else (10, 10, 3)))
    for q in (2, 10):
        kernels(q)
    for noise in MODELS:
        for n in (100,) if quick else (250, 2500, 25_000):
            growth(noise, n)


if __name__ == "__main__":
    run(main, __doc__)
