"""Time MultiModelVARMA beside statsmodels' VARMAX, and along a long stream."""

import pickle
import runpy
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from statsmodels.tsa.statespace.varmax import VARMAX
from timing import peak_megabytes, run, seconds

from sklarma import MultiModelVARMA
from sklarma._models.varma.predictor import run_bank
from sklarma._models.varma.projection import Projector
from sklarma._models.varma.state import initial_state
from sklarma.datasets import make_varma

STUDIES = Path(__file__).parents[1] / "studies"
EXAMPLE = runpy.run_path(str(STUDIES / "multi_model_varma_orders.py"))
MODELS, COV = EXAMPLE["MODELS"], EXAMPLE["COV"]


def fit(y: np.ndarray, **arguments: object) -> MultiModelVARMA:
    return MultiModelVARMA(**arguments).fit(y=y)


def varmax_grid(y: np.ndarray, largest: int) -> None:
    with warnings.catch_warnings():
        # VARMAX warns that its MA models are hard to identify.
        warnings.simplefilter("ignore")
        for order in list(np.ndindex(largest + 1, largest + 1))[1:]:
            VARMAX(y, order=order).fit(disp=False, cov_type="none")


def against_the_grid(y: np.ndarray, largest: int) -> None:
    ours = seconds(partial(fit, y, max_p=largest, max_q=largest), 30)
    theirs = seconds(partial(varmax_grid, y, largest))
    print(f"Orders up to ({largest}, {largest}) on {len(y)} rows of 2 series")
    print(
        f"  fit {1e3 * ours:.1f} ms, VARMAX grid {theirs:.1f} s: {theirs / ours:.0f}x"
    )


def one_row(y: np.ndarray, repeats: int) -> None:
    dated = pd.DataFrame(y, pd.date_range("2000-01-01", periods=len(y)))
    print("One row, after 1,500")
    for name, data in (("array", y), ("dated frame", dated)):
        model = fit(data[:1500])
        rows = iter([data[t : t + 1] for t in range(1500, 1500 + repeats)])
        learn = seconds(lambda m=model, r=rows: m.partial_fit(y=next(r)), repeats)
        step = seconds(model.forecast, repeats)
        print(
            f"  {name}: partial_fit {1e6 * learn:.0f} us, forecast {1e6 * step:.0f} us"
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        results = fit(y[:1500]).to_statsmodels()
        extend = seconds(partial(results.extend, y[1500:1501]), repeats // 10)
    print(f"  VARMAX extend, of one order and without learning: {1e6 * extend:.0f} us")


def kernels(y: np.ndarray) -> None:
    X, gappy = y[:, :0], y.copy()
    gappy[np.random.default_rng(0).random(y.shape) < 0.1] = np.nan
    fresh = initial_state(2, 0, 3, 3)
    state = run_bank(fresh, y, X, learn=True).state
    print("Kernels, in ns for each row and each of the 16 orders")
    calls = {
        "learn": partial(run_bank, fresh, y, X, learn=True),
        "learn, 10% missing": partial(run_bank, fresh, gappy, X, learn=True),
        "filter": partial(run_bank, state, y, X, learn=False),
        "forecast": lambda: [
            Projector(state.copy()).project(f, X, 1.0, False) for f in range(16)
        ],
    }
    for name, call in calls.items():
        print(f"  {name}: {1e9 * seconds(call) / len(y) / 16:.0f}")


def growth(y: np.ndarray, lengths: list[int]) -> None:
    print("Growth of fit with the length")
    for n in lengths:
        cost = seconds(partial(fit, y[:n]), max(1, lengths[1] // n))
        peak = peak_megabytes(partial(fit, y[:n]))
        print(f"  {n} rows: {1e3 * cost:.0f} ms, peak memory {peak:.2f} MB")


def long_stream(y: np.ndarray, chunks: int) -> None:
    """Feed ten stretches, of which the fourth to the sixth are constant."""
    print(f"A stream of {10 * chunks * len(y):,} rows, with forgetting=0.99")
    model = MultiModelVARMA(forgetting=0.99)
    for tenth in range(10):
        stuck = 3 <= tenth < 6
        chunk = np.tile(y[-1], (len(y), 1)) if stuck else y
        cost = seconds(partial(model.partial_fit, y=chunk), chunks) / len(y)
        least = np.linalg.eigvalsh(model.get_forecast().var_pred_mean[0])[0]
        print(
            f"  {'constant' if stuck else 'moving  '} {1e6 * cost:.1f} us a row, "
            f"pickle {len(pickle.dumps(model)) / 1e3:.0f} kB, "
            f"least eigenvalue {least:.2g}"
        )


def main(quick: bool) -> None:
    y = make_varma(2000 if quick else 50_000, **MODELS[1, 1], cov=COV, random_state=0)
    against_the_grid(y[:60] if quick else y[:500], 1 if quick else 3)
    one_row(y[:2500], 20 if quick else 1000)
    kernels(y[:200] if quick else y[:5000])
    growth(y, [20, 200, 2000] if quick else [500, 5000, 50_000])
    long_stream(y[:200] if quick else y[:2000], 1 if quick else 50)


if __name__ == "__main__":
    run(main, __doc__)
