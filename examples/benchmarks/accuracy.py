"""Accuracy, coverage and CPU time on the even-numbered series of public collections.

It runs M3, and the sets in the folder ``--data``; see ``public_sets.py`` for their
format. Needs the ``benchmark`` extra. R's auto.arima and Chronos-2 run where they are
installed. Limit BLAS to one thread with OMP_NUM_THREADS=1. Forecasts are kept in
``--results``, so a run that is interrupted goes on where it stopped; ``scores.csv``
there has the scores of each series.
"""

import argparse
import json
import signal
import time
import warnings
from itertools import groupby
from pathlib import Path
from typing import NoReturn

import numpy as np
import pandas as pd
from accuracy_report import ENSEMBLE, OURS, report
from forecasters import METHODS, Answer, is_installed
from public_sets import SCORES, Series, from_folder, m3, rolling, scores, simulated
from tqdm import tqdm

QUICK = [OURS, "SeasonalNaive", "AutoETS", "AutoTheta", "MSTL", "IMAPA", "AutoCES"]
#: These get only ``--budget`` seconds for each set, whose series come in random order.
SLOW = ["AutoARIMA", "auto.arima", "Chronos-2", "pmdarima", "CriterionARIMA"]
MEMBERS = ["AutoETS", "AutoCES", "AutoARIMA", "AutoTheta"]

#: By set and number: the milliseconds, and the answer or None if there was none.
Results = dict[tuple[str, int], tuple[float, Answer | None]]


class TooSlow(BaseException):
    """Not an Exception, which a search would take for one candidate's failure."""


def interrupt(*_: object) -> NoReturn:
    raise TooSlow


def timed(name: str, series: Series, limit: int) -> tuple[float, Answer | None]:
    start, answer = time.process_time(), None
    try:
        signal.alarm(limit)
        with warnings.catch_warnings(action="ignore"):
            answer = METHODS[name](series)
    except TooSlow:
        return 1e3 * limit, None
    except Exception as error:
        if name == OURS:
            raise
        tqdm.write(f"{name} failed on {series[:2]}: {error!r}")
    finally:
        signal.alarm(0)
    return 1e3 * (time.process_time() - start + getattr(answer, "elsewhere", 0)), answer


def load(file: Path) -> Results:
    lines = map(json.loads, file.read_text().splitlines() if file.exists() else [])
    return {
        (name, number): (cost, parts and Answer(*map(np.array, parts)))
        for name, number, cost, parts in lines
    }


def run(name: str, collection: list[Series], file: Path, budget: int) -> Results:
    found, limit, warm = load(file), budget * (name in SLOW), False
    for label, group in groupby(collection, key=lambda series: series.collection):
        own, spent = list(group), 0.0
        ranks = np.random.default_rng(0).permutation(len(own))
        for k in tqdm(ranks, f"{name}, {label}", leave=False, disable=None):
            if limit and spent >= 1e3 * limit:
                break
            if (key := own[k][:2]) not in found:
                # The first call of a library also pays for its imports.
                warm = warm or bool(timed(name, next(simulated()), 0))
                cost, answer = found[key] = timed(name, own[k], limit)
                parts = answer and [np.asarray(part).tolist() for part in answer[:3]]
                with file.open("a") as out:
                    print(json.dumps([*key, cost, parts]), file=out)
            spent += found[key][0]
    return found


def median_of(members: list[Results]) -> Results:
    found: Results = {}
    for key in set.intersection(*map(set, members)):
        costs, answers = zip(*(member[key] for member in members), strict=True)
        if all(answers):
            parts = (np.median([a[k] for a in answers], axis=0) for k in (0, 1))
            found[key] = sum(costs), Answer(*parts)
    return found


def scored(found: Results, collection: list[Series]) -> pd.DataFrame:
    rows = []
    for series in collection:
        cost, answer = found.get(series[:2], (0, None))
        if answer and np.isfinite(answer.mean).all():
            figures = scores(series, *answer[:2])
            rows.append([*series[:2], *figures, 100 * answer.converged, cost])
    columns = ["set", "number", *SCORES, "converged", "ms"]
    return pd.DataFrame(rows, columns=columns).set_index(columns[:2])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder of sets")
    parser.add_argument(
        "--methods", nargs="*", choices=METHODS, default=QUICK + SLOW[:3]
    )
    parser.add_argument(
        "--rolling", action="store_true", help="the folder's tables only"
    )
    parser.add_argument(
        "--budget", type=int, default=60, help="seconds for a slow peer"
    )
    parser.add_argument("--every", type=int, default=2, help="2 is the even half")
    parser.add_argument("--results", type=Path, default=Path("accuracy_results"))
    parser.add_argument("--quick", action="store_true", help="simulated, no peers")
    args = parser.parse_args()
    numbers = slice(args.every, None, args.every)
    if args.quick:
        collection, args.methods = list(simulated()), [OURS, "CriterionARIMA"]
    elif args.rolling:
        collection = list(rolling(args.data, numbers))
    else:
        collection = [
            *m3(numbers),
            *(from_folder(args.data, numbers) if args.data else ()),
        ]
    collection.sort(key=lambda series: series.collection)
    args.results.mkdir(parents=True, exist_ok=True)
    signal.signal(signal.SIGALRM, interrupt)
    found = {}
    for name in args.methods:
        file = args.results / f"{name}.jsonl"
        if is_installed(name):
            found[name] = run(name, collection, file, args.budget)
        else:
            print(f"{name} is not installed, and is left out.")
    if set(MEMBERS) <= set(found):
        found[ENSEMBLE] = median_of([found[name] for name in MEMBERS])
    tables = {name: scored(own, collection) for name, own in found.items()}
    table = pd.concat(tables, names=["method"])
    table.to_csv(args.results / "scores.csv")
    report(table, args.results / "accuracy.png")


if __name__ == "__main__":
    main()
