"""The speed of BayesianARIMA: against peers, on two threads, by kernel and by length.

Peers other than statsmodels need the ``benchmark`` extra.
"""

import pickle
import time
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from forecasters import METHODS
from public_sets import m3
from statsmodels.tsa.stattools import arma_order_select_ic
from timing import peak_megabytes, run, seconds

from sklarma import BayesianARIMA
from sklarma._data.grid import Data
from sklarma._models.arima.prior import DEFAULT
from sklarma._sarima.density import Density
from sklarma._sarima.target import Space, make_target
from sklarma._statespace.seasons import Seasons
from sklarma.datasets import make_arima

MODELS = [
    {"ar": [0.6], "ma": [0.5]},
    {"ar": [1.5, -0.7], "ma": [-0.8, 0.6]},
    {"ar": [0.6, -0.4]},
    {"ma": [0.7, 0.4]},
]


def fit(y: np.ndarray, **arguments: object) -> BayesianARIMA:
    return BayesianARIMA(random_state=0, **arguments).fit(y)


def against_searches(runs: int, quick: bool) -> None:
    largest = 1 if quick else 5
    searches: dict[str, Callable[[np.ndarray], object]] = {
        "BayesianARIMA": fit,
        "statsmodels": lambda y: arma_order_select_ic(y, largest, largest),
    }
    series = [make_arima(500, **MODELS[k % 4], random_state=k) for k in range(runs)]
    with warnings.catch_warnings(action="ignore"):
        for search in searches.values():
            search(series[0][:40])  # pays for the imports
        times = [[seconds(partial(s, y)) for s in searches.values()] for y in series]
    means = np.mean(times, axis=0)
    print(f"500 points, means of {runs} series")
    for name, cost in zip(searches, means, strict=True):
        print(f"  {name}: {1e3 * cost:.1f} ms, {cost / means[0]:.2f} times ours")
    models = [fit(y) for y in series]
    draws = [m._result.notes["Smallest effective sample size"] for m in models]
    print(f"  {np.mean(draws) / means[0]:.0f} effective draws a second")
    print(f"  pickle: at most {max(len(pickle.dumps(m)) for m in models) / 1e3:.0f} kB")


def against_auto_arima() -> None:
    """Time both on each series in turn, so that a busy machine slows them alike."""
    calls = [
        [partial(METHODS[name], series) for name in ("BayesianARIMA", "AutoARIMA")]
        for series in m3(slice(30, None, 30))
    ]
    with warnings.catch_warnings(action="ignore"):
        times = [[seconds(call) for call in pair] for pair in [calls[0], *calls]]
    ours, theirs = np.mean(times[1:], axis=0)
    print(
        f"Fit and intervals on every 30th M3 series: {1e3 * ours:.1f} ms, AutoARIMA "
        f"{1e3 * theirs:.0f} ms, {theirs / ours:.1f} times ours"
    )


def threads(n: int, runs: int) -> None:
    elapsed = np.zeros(2)
    for seed in range(runs):
        y = make_arima(n, **MODELS[seed % 4], random_state=seed)
        for k in range(2):
            start = time.perf_counter()
            fit(y, n_jobs=k + 1)
            elapsed[k] += (time.perf_counter() - start) / runs
    one, two = elapsed
    print(
        f"{n:,} points: {one:.2f} s on one thread, {two:.2f} s on two: {one / two:.2f}"
    )


def kernels(n: int) -> None:
    print(f"Nanoseconds for one observation and one model, on {n} points")
    y, X = make_arima(n, ar=[0.6], random_state=0), np.empty((n, 0))
    gapped = np.where(np.arange(n) % 20 == 10, np.nan, y)
    for name, limits, period, values, portable in [
        ("ARMA(2, 2)", (2, 2, 0, 0), 1, y, False),
        ("ARMA(2, 2), without AVX2", (2, 2, 0, 0), 1, y, True),
        ("ARMA(2, 2), 5% missing", (2, 2, 0, 0), 1, gapped, False),
        ("(1, 1)(1, 1, 12)", (1, 1, 1, 1), 12, y, False),
        ("(1, 1)(1, 1, 12), 5% missing", (1, 1, 1, 1), 12, gapped, False),
    ]:
        space = Space(limits, seasons=Seasons(period))
        target = make_target(Data(values, X, ()), space, DEFAULT)
        rows = np.zeros((256, target.offsets[-1]))
        rows[:, :4], rows[:, target.offsets[0] :] = limits, [0.5, -0.2, 0.3, 0.4]
        cost = seconds(partial(Density(target, portable).evaluate, rows), 3)
        print(f"  likelihood, {name}: {1e9 * cost / n / len(rows):.1f}")
    predictor = fit(y)._result.predictor
    models = sum(len(bank.ar) for bank in predictor.banks)
    cost = seconds(partial(predictor.after, y, X), 3)
    print(f"  forecast filter: {1e9 * cost / n / models:.1f}")


def growth(lengths: list[int]) -> None:
    for n in lengths:
        task = partial(fit, make_arima(n, **MODELS[0], random_state=0))
        print(f"{n:,} points: {seconds(task):.3f} s, {peak_megabytes(task):.0f} MB")


def main(quick: bool) -> None:
    against_searches(1 if quick else 12, quick)
    if not quick:
        against_auto_arima()
    threads(*((2000, 1) if quick else (100_000, 8)))
    kernels(400 if quick else 2000)
    growth([500] if quick else [500, 5000, 50_000, 100_000])


if __name__ == "__main__":
    run(main, __doc__)
