"""Tune the prior of BayesianARIMA on odd-numbered series, one number at a time.

The loss is the geometric mean, over all sets, of MASE and of the quantile loss. It
runs on M3, and on the sets in ``--data`` too. A change is kept only if it gains more
than ``--gain``, since the loss has a Monte Carlo error of about 0.1%. Copy the result
to ``sklarma/_models/arima/prior.py``. ``--ablate`` turns off one mechanism at a time.
"""

import argparse
import warnings
from collections.abc import Iterator
from dataclasses import fields, is_dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from forecasters import answer_of
from joblib import Parallel, delayed
from public_sets import SCORES, Series, from_folder, m3, scores, simulated

from sklarma import BayesianARIMA
from sklarma._models.arima.prior import DEFAULT

LOG_WEIGHTS = "differences first further further_differenced mixed undo scales"
LOG_WEIGHTS += " log_odds line_odds"
SHARES = "tempering sloped passing min_phi max_beta max_gamma run"
SWITCHES: dict[str, dict[str, Any]] = {
    "events": {"events": None},
    "volatility": {"volatility": False},
    "local trends": {"local_trend": False},
    "forgetting": {"forgetting": 1.0, "volatility": True, "local_trend": True},
    "bounds and counts": {"bounds": None, "counts": False},
}


def score(series: Series, prior: Any, args: dict[str, Any]) -> list[float]:
    model = BayesianARIMA(random_state=0, **args)
    model._prior = prior
    with warnings.catch_warnings(action="ignore"):
        return scores(series, *answer_of(model, series)[:2])


def by_set(collection: list[Series], prior: Any, **args: Any) -> pd.DataFrame:
    rows = Parallel(-1)(delayed(score)(series, prior, args) for series in collection)
    table = pd.DataFrame(rows, [series.collection for series in collection], SCORES)
    return table.groupby(level=0).mean()


def places(value: Any, path: tuple[Any, ...] = ()) -> Iterator[tuple[Any, ...]]:
    """Yield the way to each number; the patterns of ``shapes`` are not numbers."""
    if is_dataclass(value):
        for field in fields(value):
            yield from places(getattr(value, field.name), (*path, field.name))
    elif isinstance(value, tuple):
        for k, item in enumerate(value):
            if not (path[0] == "shapes" and len(path) == 2 and k == 0):
                yield from places(item, (*path, k))
    else:
        yield path


def moved(value: Any, path: tuple[Any, ...], step: float, name: str = "") -> Any:
    """Return ``value`` with one number moved, within its range."""
    if not path:
        if name in LOG_WEIGHTS.split():
            return round(value + step, 2)
        if name in SHARES.split():
            return round(value / (value + (1 - value) * np.exp(-step)), 3)
        return float(f"{value * np.exp(step):.2g}")
    key, rest = path[0], path[1:]
    if isinstance(key, str):
        return replace(value, **{key: moved(getattr(value, key), rest, step, key)})
    if name == "shapes" and len(value) == 3 and isinstance(value[0], float):
        # A bump: its weight is a share, and its mean may have either sign.
        name, step = ("run", "scales", "")[key], step / (4 if key == 1 else 1)
    return (*value[:key], moved(value[key], rest, step, name), *value[key + 1 :])


def tune(collection: list[Series], only: list[str], rounds: int, gain: float) -> Any:
    def loss(prior: Any) -> float:
        return float(np.log(by_set(collection, prior)[["MASE", "QL"]]).mean(axis=None))

    prior, best = DEFAULT, loss(DEFAULT)
    paths = [path for path in places(prior) if not only or set(only) & set(path)]
    for path in paths * rounds:
        for step in (0.5, -0.5):
            if (trial := moved(prior, path, step)) == prior:
                continue
            change = loss(trial) - best
            print(*path, f"{step:+}: {change:+.2%}", flush=True)
            if change < -gain:
                prior, best = trial, best + change
                break
    return prior


def ablate(collection: list[Series]) -> pd.DataFrame:
    """Return the geometric mean of the scores without each mechanism, over with it."""
    full = by_set(collection, DEFAULT)
    ratios = {k: by_set(collection, DEFAULT, **v) / full for k, v in SWITCHES.items()}
    table = pd.concat(ratios)[SCORES[:4]]
    print(table["MASE"].unstack(0).round(3).to_string())
    return np.exp(np.log(table).groupby(level=0).mean()).round(3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder of sets, besides M3")
    parser.add_argument("--most", type=int, default=200, help="series of each set")
    parser.add_argument("--only", nargs="*", default=[], help="fields, as `events`")
    parser.add_argument("--rounds", type=int, default=1)
    parser.add_argument("--gain", type=float, default=0.002)
    parser.add_argument("--ablate", action="store_true")
    parser.add_argument("--quick", action="store_true", help="simulated, one field")
    args, odd = parser.parse_args(), slice(1, None, 2)
    if args.quick:
        found, args.only = list(simulated()), ["tempering"]
    else:
        found = [*m3(odd), *(from_folder(args.data, odd) if args.data else [])]
    collection = []
    for name in dict.fromkeys(series.collection for series in found):
        own = [series for series in found if series.collection == name]
        count = min(args.most, len(own))
        collection += [own[k * len(own) // count] for k in range(count)]
    if args.ablate:
        print(ablate(collection).to_string())
    else:
        print(tune(collection, args.only, args.rounds, args.gain))


if __name__ == "__main__":
    main()
