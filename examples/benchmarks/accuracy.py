"""Accuracy, coverage and CPU time on the even-numbered series of public collections.

Without ``--data`` it runs M3; see ``public_sets.py`` for the format of a folder. Needs
the ``benchmark`` extra. Limit BLAS to one thread with OMP_NUM_THREADS=1. Scores are
kept in ``--results``, so a run that is interrupted goes on where it stopped.
"""

import argparse
import time
import warnings
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd
from forecasters import METHODS
from public_sets import SCORES, Series, from_folder, m3, rolling, scores, simulated

PEERS = ["AutoETS", "AutoTheta", "MSTL"]
KEYS = ["set", "number"]


def run(name: str, collection: Iterable[Series], file: Path) -> pd.DataFrame:
    if not file.exists():
        file.write_text(",".join([*KEYS, *SCORES, "converged", "ms"]) + "\n")
    done, warm = set(pd.read_csv(file, index_col=KEYS).index), False
    for series in (series for series in collection if series[:2] not in done):
        # The first call of a library also pays for its imports, so it is repeated.
        for _ in range(1 if warm else 2):
            start = time.process_time()
            with warnings.catch_warnings(action="ignore"):
                answer = METHODS[name](series)
            cost, warm = 1e3 * (time.process_time() - start), True
        row = [*series[:2], *scores(series, *answer[:2]), 100 * answer.converged, cost]
        with file.open("a") as out:
            print(*row, sep=",", file=out)
    return pd.read_csv(file, index_col=KEYS).loc[[one[:2] for one in collection]]


def report(found: dict[str, pd.DataFrame]) -> None:
    table = pd.concat(found, names=["method"])
    means = table.groupby(["set", "method"]).mean()
    print(means.round(3).to_string())
    print(f"\nAll series\n{table.groupby('method').mean().round(3).to_string()}")
    if {"BayesianARIMA", *PEERS} <= set(found):
        errors = means[SCORES[:3]].swaplevel()
        ratios = errors.loc["BayesianARIMA"] / errors.loc[PEERS].groupby("set").min()
        ratios.loc["geometric mean"] = np.exp(np.log(ratios).mean())
        print(f"\nOver the best of {', '.join(PEERS)}\n{ratios.round(3).to_string()}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder of sets, in place of M3")
    parser.add_argument(
        "--methods", nargs="*", choices=METHODS, default=["BayesianARIMA", *PEERS]
    )
    parser.add_argument("--rolling", action="store_true", help="the folder's tables")
    parser.add_argument("--every", type=int, default=2, help="2 is the even half")
    parser.add_argument("--results", type=Path, default=Path("accuracy_results"))
    parser.add_argument("--quick", action="store_true", help="simulated, no peers")
    args = parser.parse_args()
    numbers = slice(args.every, None, args.every)
    if args.quick:
        collection, args.methods = list(simulated()), ["BayesianARIMA"]
    else:
        read = rolling if args.rolling else from_folder
        collection = list(read(args.data, numbers) if args.data else m3(numbers))
    args.results.mkdir(parents=True, exist_ok=True)
    report({k: run(k, collection, args.results / f"{k}.csv") for k in args.methods})


if __name__ == "__main__":
    main()
