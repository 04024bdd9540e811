"""The speed of PolynomialARMA: against statsmodels, by kernel and by length."""

import warnings
from functools import partial

import numpy as np
from statsmodels.tsa.stattools import arma_order_select_ic
from timing import peak_megabytes, run, seconds

from sklarma import PolynomialARMA
from sklarma._models.polynomial.target import standardise
from sklarma._models.polynomial.terms import Order
from sklarma.datasets import make_polynomial_arma

MODELS = [
    {"order": (2, 1, 1), "ar": [0.5, -0.15], "ma": [0.3, 0.3], "sigma": 0.5},
    {"order": (1, 2, 2), "ar": [0.6, -0.45], "ma": [0.4, 0.35], "sigma": 1},
    {"order": (3, 1, 0), "ar": [0.8, 0.15, -0.3], "ma": [], "sigma": 0.4},
    {"order": (3, 0, 1), "ar": [], "ma": [0.6, 0.2, -0.45], "sigma": 0.4},
]


def against_statsmodels(runs: int, largest: int) -> None:
    rows = []
    for seed in range(runs):
        y = make_polynomial_arma(750, **MODELS[seed % 4], random_state=seed)
        model = PolynomialARMA(random_state=seed)
        with warnings.catch_warnings(action="ignore"):
            theirs = seconds(partial(arma_order_select_ic, y, largest, largest))
        ours = seconds(partial(model.fit, y))
        rows.append(
            (ours, theirs, model._result.notes["Smallest effective sample size"])
        )
    ours, theirs, draws = np.transpose(rows)
    print(
        f"750 points, means of {runs}: {ours.mean():.2f} s, statsmodels "
        f"{theirs.mean():.2f} s; ratio {theirs.sum() / ours.sum():.1f}, at least "
        f"{min(theirs / ours):.1f}; "
        f"{draws.sum() / ours.sum():.0f} effective draws a second"
    )


def kernels(n: int) -> None:
    y = make_polynomial_arma(n, **MODELS[0], random_state=0)
    recursion = standardise(y, np.empty((n, 0)), 6)[0].recursion()
    for order in (Order(1, 2, 2), Order(2, 1, 1), Order(3, 3, 2)):
        coef = np.full(1 + order.n_terms, 1e-3)
        costs = [
            1e9 * seconds(partial(kernel, order, coef), 20) / n
            for kernel in (recursion.sum_squares, recursion.normal_equations)
        ]
        print(
            f"{tuple(order)}: likelihood {costs[0]:.1f} ns an observation, "
            f"derivatives {costs[1]:.0f} ns"
        )


def growth(lengths: list[int]) -> None:
    for n in lengths:
        y = make_polynomial_arma(n, **MODELS[2], random_state=0)
        task = partial(PolynomialARMA(random_state=0).fit, y)
        print(f"{n:,} points: {seconds(task):.2f} s, {peak_megabytes(task):.0f} MB")


def main(quick: bool) -> None:
    against_statsmodels(*((1, 1) if quick else (8, 5)))
    kernels(750)
    growth([100] if quick else [750, 7500, 75_000])


if __name__ == "__main__":
    run(main, __doc__)
