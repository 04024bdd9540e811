"""The speed of ARMMAX: against statsmodels, by kernel, by length and along a stream."""

import pickle
from functools import partial

import numpy as np
from statsmodels.tsa.arima.model import ARIMA
from timing import peak_megabytes, run, seconds

from sklarma import ARMMAX
from sklarma._models.armmax.mixture import MixtureModel, advance, new_state
from sklarma._models.armmax.regression import regress
from sklarma.datasets import make_armmax

CANDIDATES = np.array([[-0.8, 0.6], [-1.0, 0.0], [0.5, 1.5]])


def against_statsmodels(runs: int) -> None:
    times = []
    for seed in range(runs + 1):
        # The first, short series only warms both libraries up.
        y = make_armmax(2000 if seed else 200, sigma2=0.1, random_state=seed)
        ours = seconds(lambda y=y: ARMMAX(order=(2, 2)).fit(y))
        times.append([ours, seconds(lambda y=y: ARIMA(y, order=(2, 0, 2)).fit())])
    ours, theirs = np.array(times[1:]).T
    print(
        f"fit, 2,000 rows, medians of {runs}: {1e3 * np.median(ours):.0f} ms, "
        f"statsmodels {1e3 * np.median(theirs):.0f} ms; ratio "
        f"{np.median(theirs / ours):.1f}, at least {(theirs / ours).min():.1f}"
    )


def kernels(n: int) -> None:
    y = make_armmax(n + 2, random_state=0)
    rows = np.column_stack([np.ones(n), y[1:-1], y[:-2], y[2:]])
    cost = seconds(partial(regress, CANDIDATES[0], rows), 5)
    print(f"evidence kernel: {1e9 * cost / n:.0f} ns a row")
    for k in (1, 3):
        model = MixtureModel(CANDIDATES[:k], 2, True)
        work = partial(advance, model, new_state(model, 1), y, np.ones((n + 2, 1)))
        cost = seconds(partial(work, learn=True))
        print(f"mixture kernel, {k} component(s): {1e9 * cost / n:.0f} ns a row")


def by_length(lengths: list[int]) -> None:
    for n in lengths:
        fit = partial(ARMMAX(order=(2, 2)).fit, make_armmax(n, random_state=1))
        cost = seconds(fit)
        print(f"fit, {n:,} rows: {cost:.2f} s, peak {peak_megabytes(fit):.1f} MB")


def smallest_eigenvalue(model: ARMMAX) -> float:
    factor = model._mixture.state.posterior
    unit = np.triu(factor, 1) + np.eye(len(factor))
    return np.linalg.eigvalsh(unit.T * factor.diagonal() @ unit).min()


def stream(n: int) -> None:
    y = make_armmax(n, random_state=2)
    y[3 * n // 10 : 7 * n // 10] = 1.0
    model = ARMMAX(order=(2, 2), ma_candidates=CANDIDATES, forgetting=0.99)
    print(f"A stream of {n:,} rows in chunks of 1,000, constant from 30% to 70%")
    print("     rows  ns a row  one-row call, us  pickle, bytes  least eigenvalue")
    for i, part in enumerate(np.split(y, 10), start=1):
        chunks, rows = (
            np.split(part[:-200], range(1000, n // 10 - 200, 1000)),
            part[-200:],
        )
        bulk = sum(seconds(partial(model.partial_fit, chunk)) for chunk in chunks)
        size = len(pickle.dumps(model))
        one = np.mean([seconds(partial(model.partial_fit, r)) for r in rows[:, None]])
        print(
            f"{i * len(part):9,}  {1e9 * bulk / (len(part) - 200):8.0f}  "
            f"{1e6 * one:16.0f}  {size:13,}  {smallest_eigenvalue(model):16.3g}"
        )


def main(quick: bool) -> None:
    against_statsmodels(1 if quick else 10)
    kernels(10_000 if quick else 200_000)
    by_length([200, 2000] if quick else [2000, 20_000, 200_000])
    stream(20_000 if quick else 1_000_000)


if __name__ == "__main__":
    run(main, __doc__)
