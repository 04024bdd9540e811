"""How BayesianARIMA copes with shocks, shifts, zeros and changing noise, simulated.

Each figure is given for the defaults and for the textbook model.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from sklarma import BayesianARIMA
from sklarma.datasets import make_arima

TEXTBOOK = {"events": None, "forgetting": 1.0, "bounds": None, "counts": False}
MONTHS, AHEAD = 96, 12

Fit = Callable[..., BayesianARIMA]
Figures = Iterator[tuple[str, float]]


def disturbances(fit: Fit, rng: np.random.Generator) -> Figures:
    """Yield the median's error on monthly sales, with each thing that can happen."""
    t = np.arange(MONTHS + AHEAD)
    sales = 200 + 0.8 * t + 25 * np.sin(2 * np.pi * (t / 12 + rng.random()))
    sales += make_arima(len(t), ar=[0.4], random_state=rng) * 5
    start = MONTHS - rng.integers(8, 30)
    twins = {
        "undisturbed": sales,
        "spike": sales + 300 * (t == start),
        "level shift": sales + 80 * (t >= start),
        "launch": sales * (t >= 48),
        "closure": sales * ~((t > start - 4) & (t <= start)),
        "partial last month": sales * np.where(t == MONTHS - 1, 0.4, 1),
    }
    for name, y in twins.items():
        median = fit(y[:MONTHS], period=12).get_forecast(AHEAD).predicted_median
        yield f"error: {name}", np.abs(median - y[MONTHS:]).mean()


def events(fit: Fit, rng: np.random.Generator) -> Figures:
    """Yield whether events of 8 deviations are found, and any in a clean series."""
    t, time = np.arange(200), rng.integers(20, 190)
    ar, ma, d = [([0.6], [], 0), ([0.5], [0.4], 0), ([], [-0.5], 1)][rng.integers(3)]
    y = make_arima(len(t), ar=ar, ma=ma, d=d, random_state=rng)
    yield "events: shown in a clean series", (fit(y).events_.probability > 0.5).any()
    for kind, shape in (("pulse", t == time), ("step", t >= time)):
        found = fit(y + 8 * rng.choice([-1, 1]) * shape).events_.query("probability>.5")
        yield (
            f"events: {kind} found",
            ((found.time == time) & (found.kind == kind)).any(),
        )


def means(fit: Fit, rng: np.random.Generator) -> Figures:
    """Yield the forecast's mean over the true one."""
    laws = {
        "lognormal": (rng.lognormal(4, 0.9, 300), np.exp(4 + 0.9**2 / 2)),
        "gamma(2)": (rng.gamma(2, 10, 300), 20),
        "gamma(0.7)": (rng.gamma(0.7, 10, 300), 7),
        "Poisson(0.2)": (rng.poisson(0.2, 300), 0.2),
        "Poisson(2)": (rng.poisson(2, 300), 2),
    }
    for name, (y, truth) in laws.items():
        yield f"mean: {name}", fit(y).forecast(AHEAD).mean() / truth


def noise(fit: Fit, rng: np.random.Generator) -> Figures:
    """Yield the cover of 80% intervals, 60 rows after the noise changed."""
    for name, factor in (("tripled", 3), ("a third", 1 / 3)):
        shocks = rng.standard_normal(372) * np.where(np.arange(372) < 300, 1, factor)
        y = np.convolve(shocks, 0.5 ** np.arange(40))[:372]
        models = {"fit": fit(y[:360]), "update": fit(y[:300]).update(y[300:360])}
        for verb, model in models.items():
            low, high = model.get_forecast(AHEAD).conf_int(0.2).T
            inside = (low <= y[360:]) & (y[360:] <= high)
            yield f"80% cover: noise {name}, {verb}", inside.mean()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--quick", action="store_true", help="one run")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    rows = []
    for name, settings in (("defaults", {}), ("textbook", TEXTBOOK)):

        def fit(y: np.ndarray, given: Any = settings, **more: Any) -> BayesianARIMA:
            return BayesianARIMA(random_state=0, **given, **more).fit(y)

        for run in range(1 if args.quick else args.runs):
            for k, study in enumerate((disturbances, events, means, noise)):
                figures = study(fit, np.random.default_rng([run, k]))
                rows += [(name, label, float(value)) for label, value in figures]
    table = pd.DataFrame(rows, columns=["model", "figure", "value"])
    table = table.pivot_table("value", "figure", "model", sort=False)
    errors = table.index.str.startswith("error")
    table[errors] /= table.loc["error: undisturbed"]
    print(table.round(3).to_string())


if __name__ == "__main__":
    main()
