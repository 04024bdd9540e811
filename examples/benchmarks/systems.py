"""System identification: PolynomialARMA against sysidentpy and linear ARX.

On six simulated systems, the score is the share of runs that find exactly the true
terms. On each measured record in a folder, it is the error of a free run over the
test part. A record is a file ``sysid_NAME.csv.gz`` with the columns ``u``, ``y`` and
``split`` (``train`` or ``test``). sysidentpy's methods run if it is installed.
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from itertools import product
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from sklarma import ARMMAX, PolynomialARMA

# A term is a product of factors such as "y1", the output one step back.
S4 = {"u1 y1": 0.7, "y2": -0.5, "u2 u2": 0.6, "u2 u2 y2": -0.7}
# From Lacerda Junior's SysIdentPy book: the terms, the input's law and size, and the
# deviation of the noise.
SYSTEMS = {
    "S1": ({"y1": -1.7, "y2": -0.8, "u1": 1, "u2": 0.81}, "uniform", 2, 0.01),
    "S2": ({"y1": 0.8, "u1": 0.4, "u1 u1": 0.4, "u1 u1 u1": 0.4}, "normal", 0.3, 0.01),
    "S3": (S4 | {"y1 y1 y1": 0.2}, "uniform", 1, 0.01),
    "S4": (S4, "uniform", 1, 0.04),
    "S5": (S4 | {"e1": 0.2, "e2 u1": -0.3}, "uniform", 1, 0.02),
    "S6": ({"y2": 0.75, "u2": 0.25, "u2 y2": -0.2}, "normal", 0.25, 0.02),
}
LAGS, DEGREES = (2, 4, 6, 10), (2, 3)
# A free run is given this many outputs.
GIVEN = max(LAGS) + 1
# A test part may be another record, and an MA term remembers the join for this long.
SETTLING = 100


class Model(NamedTuple):
    """The terms found, and a free run from all inputs and the first outputs."""

    terms: set[str]
    run: Callable[[np.ndarray, np.ndarray], np.ndarray]
    converged: float = np.nan


def simulate(name: str, n: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the input and the output. S3 can escape, and is then drawn again."""
    terms, law, size, sigma = SYSTEMS[name]
    rng, total = np.random.default_rng(seed), n + 100
    while True:
        unit = rng.normal(size=total) if law == "normal" else rng.uniform(-1, 1, total)
        y = np.zeros(total)
        at = {"u": size * unit, "e": rng.normal(0, sigma, total), "y": y}
        for t in range(2, total):
            y[t] = at["e"][t] + sum(
                c * prod(at[f[0]][t - int(f[1:])] for f in term.split())
                for term, c in terms.items()
            )
        if np.abs(y).max() < 100:
            return at["u"][-n:], y[-n:]


def ours(u: np.ndarray, y: np.ndarray, lags: int, degree: int, **more: Any) -> Model:
    settings = {"max_degree": degree, "max_p": lags, "input_lags": lags} | more
    model = PolynomialARMA(selection="terms", **{"random_state": 0} | settings)
    model.fit(pd.DataFrame({"u": u}), y)

    def spelled(label: str) -> str:
        factors = []
        for factor in label.split("*"):
            name, _, power = factor.partition("^")
            factors += [name[0] + (name[3:] or "0")] * int(power or 1)
        return " ".join(sorted(factors))

    def run(u: np.ndarray, first: np.ndarray) -> np.ndarray:
        X = pd.DataFrame({"u": u})
        return model.apply(X[:GIVEN], first).forecast(len(u) - GIVEN, X[GIVEN:])

    labels = model.params_.drop(["const", "sigma2"]).index
    return Model(set(map(spelled, labels)), run, model.converged_)


def arx(u: np.ndarray, y: np.ndarray, lags: int) -> Model:
    def row(u: np.ndarray, y: np.ndarray, t: int) -> np.ndarray:
        return np.concatenate([[1], y[t - lags : t], u[t - lags : t + 1]])

    design = [row(u, y, t) for t in range(lags, len(y))]
    coef = np.linalg.lstsq(design, y[lags:])[0]

    def run(u: np.ndarray, first: np.ndarray) -> np.ndarray:
        y = np.append(first, np.zeros(len(u) - GIVEN))
        for t in range(GIVEN, len(u)):
            y[t] = row(u, y, t) @ coef
        return y[GIVEN:]

    return Model(set(), run)


def peer(
    u: np.ndarray,
    y: np.ndarray,
    lags: int,
    degree: int,
    *,
    method: str,
    present: bool = True,
    **more: Any,
) -> Model:
    """Fit by sysidentpy. Its inputs start at lag 1, so ``present`` moves them up."""
    from sysidentpy import model_structure_selection
    from sysidentpy.basis_function import Polynomial
    from sysidentpy.parameter_estimation import LeastSquares

    def column(u: np.ndarray) -> np.ndarray:
        return (np.append(u[1:], u[-1]) if present else u)[:, None]

    model = getattr(model_structure_selection, method)(
        ylag=lags,
        xlag=lags + present,
        basis_function=Polynomial(degree=degree),
        estimator=LeastSquares(),
        **more,
    )
    try:
        model.fit(X=column(u), y=y[:, None])
    except (ValueError, IndexError):
        # It ended without a term, or was asked for more than there are.
        return Model(set(), lambda u, first: np.full(len(u) - GIVEN, np.nan))

    def run(u: np.ndarray, first: np.ndarray) -> np.ndarray:
        skip = GIVEN - model.max_lag
        found = model.predict(X=column(u)[skip:], y=first[skip:, None])
        return found[model.max_lag :, 0]

    # The code 1002 is the output two steps back, and 2001 the input one step back.
    terms = (
        " ".join(sorted(f"{'yu'[c // 1000 - 1]}{c % 1000}" for c in codes if c))
        for codes in model.final_model
    )
    return Model(set(terms) - {""}, run)


frols = partial(peer, method="FROLS")
metamss = partial(peer, method="MetaMSS", maxiter=30, n_agents=10)


def timed(fit: Callable[..., Model], *data: np.ndarray) -> tuple[Model, float]:
    start = time.process_time()
    return fit(*data), time.process_time() - start


def structures(methods: list[str], runs: int, first_seed: int) -> None:
    """Search lags to 4 and degree 3. Terms of the noise are not scored."""
    fits = {
        "ours": lambda seed: partial(ours, max_q=4, random_state=seed),
        "FROLS": lambda seed: partial(frols, present=False, info_criteria="bic"),
        "MetaMSS": lambda seed: partial(metamss, present=False, random_state=seed),
    }
    for method in filter(fits.__contains__, methods):
        rows = {}
        for name, (terms, *_) in SYSTEMS.items():
            found = []
            for seed in range(first_seed, first_seed + runs):
                fit = partial(fits[method](seed), lags=4, degree=3)
                model, seconds = timed(fit, *simulate(name, 500, seed))
                wrong = [term for term in model.terms ^ set(terms) if "e" not in term]
                found.append((100 * (not wrong), 100 * model.converged, seconds))
            rows[name] = np.mean(found, axis=0)
        table = pd.DataFrame(rows, ["% exact", "% converged", "seconds"]).dropna()
        print(f"\n{method}, {runs} runs\n{table.round(3)}", flush=True)


def settings(method: str) -> Iterator[partial[Model]]:
    """Yield the ways to set a method up."""
    if method == "ARX":
        yield from (partial(arx, lags=lags) for lags in range(1, max(LAGS) + 1))
        return
    for lags, degree in product(LAGS, DEGREES):
        space = {"lags": lags, "degree": degree}
        if method == "ours":
            yield from (partial(ours, **space, max_q=q) for q in (0, 2))
        elif method == "FROLS":
            for n in (5, 10, 15, 20, 30):
                yield partial(frols, **space, order_selection=False, n_terms=n)
        elif lags <= 4:
            # More lags take it many minutes for one fit.
            for ahead in (None, 1):
                yield partial(metamss, **space, steps_ahead=ahead, random_state=0)


def free_run_error(model: Model, u: np.ndarray, y: np.ndarray) -> float:
    error = np.sqrt(np.mean((model.run(u, y[:GIVEN]) - y[GIVEN:]) ** 2))
    return float(error) if np.isfinite(error) else np.inf


def record(method: str, train: np.ndarray, test: np.ndarray) -> dict[str, Any]:
    """Choose a setting by a free run over the last third of the training part.

    A setting is passed over if, fitted on the whole part, it does not follow that.
    """
    early, late = np.hsplit(train, [2 * train.shape[1] // 3])
    ranked = sorted(settings(method), key=lambda f: free_run_error(f(*early), *late))
    for fit in ranked:
        model, seconds = timed(fit, *train)
        if free_run_error(model, *train) < train[1].std():
            break
    chosen = ("lags", "degree", "max_q", "n_terms", "steps_ahead")
    return {
        "free-run RMSE": free_run_error(model, *test),
        "seconds": round(seconds, 2),
        "converged": model.converged,
        "setting": {k: v for k, v in fit.keywords.items() if k in chosen},
    }


def one_step_errors(train: np.ndarray, test: np.ndarray) -> dict[str, float]:
    """Compare ARMMAX with least squares, on four lags, over the output's deviation."""
    (u, y), n = np.hstack([train, test]), train.shape[1]
    lagged = [
        np.roll(v, lag) for v, first in ((y, 1), (u, 0)) for lag in range(first, 5)
    ]
    design = np.column_stack([np.ones(len(y)), *lagged])
    model = ARMMAX(order=(4, 1), input_lags=4).fit(u[:n, None], y[:n])
    predictions = {
        "ARMMAX": model.predict_one_step(u[n:, None], y[n:]),
        "ARX": design[n:] @ np.linalg.lstsq(design[4:n], y[4:n])[0],
    }
    return {
        name: float(np.sqrt(np.mean((found - y[n:])[SETTLING:] ** 2)) / y[n:].std())
        for name, found in predictions.items()
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="of measured records")
    parser.add_argument("--records", default="*", help="a pattern of their names")
    parser.add_argument("--runs", type=int, default=100, help="of each system")
    parser.add_argument("--seed", type=int, default=0, help="of the first run")
    peers = ["FROLS", "MetaMSS"] if find_spec("sysidentpy") else []
    parser.add_argument("--methods", nargs="+", default=["ours", "ARX", *peers])
    parser.add_argument("--quick", action="store_true", help="one run, without peers")
    args = parser.parse_args()
    # The tables say which fits converged, and some settings of the peers overflow.
    warnings.simplefilter("ignore")
    methods, runs = (["ours"], 1) if args.quick else (args.methods, args.runs)
    if runs:
        structures(methods, runs, args.seed)
    files = args.folder.glob(f"sysid_{args.records}.csv.gz") if args.folder else []
    for file in sorted(files):
        parts = pd.read_csv(file).groupby("split")[["u", "y"]]
        train, test = (parts.get_group(k).to_numpy().T for k in ("train", "test"))
        print(file.name, "one step ahead", one_step_errors(train, test))
        for method in methods:
            print(file.name, method, record(method, train, test), flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
