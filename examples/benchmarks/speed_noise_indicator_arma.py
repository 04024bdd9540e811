"""CPU time of NoiseIndicatorARMA: against statsmodels, by kernel, and by length."""

from functools import partial

import numpy as np
from statsmodels.tsa.arima.model import ARIMA
from timing import peak_megabytes, run, seconds

from sklarma import NoiseIndicatorARMA
from sklarma._models.indicator.ecf import cubature
from sklarma._models.indicator.likelihood import Likelihood, linearize
from sklarma._models.indicator.paths import filter_rows, run_paths
from sklarma._models.indicator.theory import Model, characteristic_function
from sklarma.datasets import make_noise_indicator_arma as make

LENGTH = 1500


def against_statsmodels(runs: int) -> None:
    # Once untimed, for the imports that both make on first use.
    ARIMA(make(50, random_state=0), order=(1, 0, 1)).fit()
    NoiseIndicatorARMA(random_state=0).fit(make(50, random_state=0))
    rows = []
    for seed in range(runs):
        y, model = (
            make(LENGTH, random_state=seed),
            NoiseIndicatorARMA(random_state=seed),
        )
        rows.append(
            (
                seconds(lambda y=y: ARIMA(y, order=(1, 0, 1)).fit()),
                seconds(partial(model.fit, y)),
                seconds(partial(NoiseIndicatorARMA(method="ecf").fit, y)),
                model._result.notes["Smallest effective sample size"],
            )
        )
    peer, default, ecf, draws = np.transpose(rows)
    print(f"{runs} series of {LENGTH}; statsmodels ARIMA(1,0,1): {peer.mean():.3f} s")
    for name, times in (("default", default), ("ecf", ecf)):
        print(
            f"  {name}: {times.mean():.3f} s, {times.sum() / peer.sum():.2f} times as "
            f"long (median {np.median(times / peer):.2f}, most {max(times / peer):.2f})"
        )
    print(f"  effective draws a second, slowest: {draws.sum() / default.sum():.0f}")


def kernels(repeats: int) -> None:
    rng, count = np.random.default_rng(0), 64
    y, ones = make(LENGTH, random_state=0), np.ones((LENGTH, 1))
    gapped = np.where(np.arange(LENGTH) % 33 == 32, np.nan, y)
    points = [0, 0.5, 0.5, 1] + 0.02 * rng.normal(size=(count, 4))
    coef, radius = points[:, 1:3].copy(), points[:, 3].copy()
    longer = np.insert(points, [2, 2, 3, 3], 0, axis=1)
    level, mean, variance = np.zeros((3, count, LENGTH))
    shocks, rows = rng.normal(size=(count, LENGTH)), np.empty((LENGTH, 4))
    state, cov, gate = np.zeros((count, 2)), np.zeros((count, 2, 2)), np.zeros(count)
    scale = np.ones(count)
    tasks = {
        "likelihood (1, 1)": lambda: Likelihood(y, ones, 1, 1, 1).evaluate(points),
        "likelihood (3, 3)": lambda: Likelihood(y, ones, 3, 3, 1).evaluate(longer),
        "likelihood (1, 1), 3% missing": lambda: Likelihood(
            gapped, ones, 1, 1, 1
        ).evaluate(points),
        "derivatives": lambda: [linearize(y, ones, 1, 1, x, rows) for x in points],
        "filter": lambda: filter_rows(
            y, level, 1, coef, radius, scale, state, cov, gate, mean, variance
        ),
        "simulation": lambda: run_paths(shocks.copy(), 1, coef, radius, state, gate),
    }
    print("Nanoseconds for one observation and one set of parameters")
    for name, task in tasks.items():
        print(f"  {name}: {1e9 * seconds(task, repeats) / count / LENGTH:.1f}")
    model, nodes = Model(np.array([0.5]), np.array([0.5]), 0.317, 1.0), cubature(4)[0]
    each = seconds(lambda: characteristic_function(model, nodes), repeats) / len(nodes)
    print(f"Characteristic function, blocks of 4: {1e9 * each:.0f} ns a node")


def growth(lengths: list[int]) -> None:
    print("A default fit")
    for length in lengths:
        y, model = make(length, random_state=0), NoiseIndicatorARMA(random_state=0)
        taken = seconds(partial(model.fit, y))
        peak = peak_megabytes(partial(model.fit, y))
        print(
            f"  T={length}: {taken:.2f} s, {peak:.0f} MB, {model.n_iter_} steps, "
            f"converged: {model.converged_}",
            flush=True,
        )


def main(quick: bool) -> None:
    against_statsmodels(1 if quick else 20)
    kernels(2 if quick else 50)
    growth([LENGTH] if quick else [LENGTH, 10 * LENGTH, 100 * LENGTH])


if __name__ == "__main__":
    run(main, __doc__)
