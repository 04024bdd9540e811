"""Store fitted estimators with what they answer: ``python -m tests.stored.record``.

Run it once for each new format version. The files of released formats never change.
"""

import lzma
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from sklarma._base.stored import FORMAT_VERSION

from ..base.protocol.estimators import ALL, arma, default, quick, sales

HERE = Path(__file__).parent


def answers(model, X, y):
    """Use all of a model on the rows that follow its data; ``y`` is an array."""
    found = {
        "forecast": model.get_forecast(len(y), X).summary_frame(),
        "params": model.params_,
        "fitted": model.fittedvalues_,
        "criteria": [model.llf_, model.aic_, model.bic_],
        "order": model.order_,
        "scores": model.score_samples(X, y),
    }
    if hasattr(model, "order_probabilities_"):
        found["orders"] = model.order_probabilities_
    getattr(model, "partial_fit", model.update)(X, y)
    found["moved on"] = model.forecast(len(y), X)
    return {name: np.array(value, dtype=float) for name, value in found.items()}


def cases():
    X, y = sales(54)
    y.iloc[20] = np.nan
    dated = X[:48], y[:48], X[48:].to_numpy(), y[48:].to_numpy()
    for name in ALL:
        yield name, quick(name), *dated
    yield "exponential", quick("BayesianMA", noise="exponential", max_q=1), *dated
    yield "ecf", quick("NoiseIndicatorARMA", method="ecf"), *dated
    yield "polynomial by BIC", quick("PolynomialARMA", selection="bic"), *dated
    yield "ARMMAX, auto", quick("ARMMAX", order="auto"), *dated
    wave = 2 + np.sin(0.3 * np.arange(46))
    sparse = np.r_[np.zeros(30), np.random.default_rng(0).poisson(0.8, 66)]
    yield "counts", quick("BayesianARIMA"), None, sparse[:90], None, sparse[90:]
    moved = 50 + arma(66).cumsum() + 30 * (np.arange(66) >= 40)
    yield "events", default("BayesianARIMA"), None, moved[:60], None, moved[60:]
    yield "exact", quick("BayesianARIMA"), None, wave[:40], None, wave[40:]
    days = pd.date_range("2022-01-01", periods=406)
    sky = pd.DataFrame(
        {"sky": np.resize(["sun", "rain", "sun", "snow", "sun"], 406)}, days
    )
    shop = (50 + arma(406)) * (1 + days.is_month_end)
    dated = sky[:400], shop[:400], sky[400:].to_numpy(), shop[400:]
    yield "calendar and categories", default("BayesianARIMA"), *dated
    u = arma((206, 1), 1)
    output = np.roll(u[:, 0], 1) ** 2 + arma(206)
    terms = quick("PolynomialARMA", input_lags=1)
    yield "terms", terms, u[:200], output[:200], u[200:], output[200:]
    panel = pd.DataFrame(arma((54, 2)), columns=["a", "b"])
    panel.index = pd.date_range("2020-03-28", periods=54, freq="h", tz="Europe/Oslo")
    for name in ("MultiModelVARMA", "CriterionVARMA"):
        yield f"{name}, two", quick(name), None, panel[:48], None, panel[48:].to_numpy()


def main():
    warnings.simplefilter("ignore", UserWarning)
    records = {}
    for name, model, X, y, *later in cases():
        data = pickle.dumps(model.fit(X, y))
        records[name] = data, later, answers(model, *later)
    with lzma.open(HERE / f"format-{FORMAT_VERSION}.pkl.xz", "xb") as file:
        pickle.dump(records, file)


if __name__ == "__main__":
    main()
