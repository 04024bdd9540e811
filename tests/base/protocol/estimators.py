"""The estimators, and series to try them on."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import sklarma

# Smaller searches than the defaults, where those take seconds.
QUICK = {
    "ARMMAX": {},
    "BayesianARIMA": {},
    "BayesianMA": {"max_q": 3, "target_ess": 100},
    "CriterionARIMA": {"max_p": 1, "max_q": 1, "max_P": 0, "max_Q": 1},
    "CriterionVARMA": {"max_p": 1, "max_q": 0},
    "MultiModelVARMA": {},
    "NoiseIndicatorARMA": {"target_ess": 50},
    "PolynomialARMA": {"max_degree": 2, "max_p": 2, "max_q": 1, "target_ess": 100},
    "Stationarized": {},
}
ALL = list(QUICK)
SEASONAL = ["BayesianARIMA", "CriterionARIMA"]
MULTIVARIATE = ["CriterionVARMA", "MultiModelVARMA", "Stationarized"]
ONLINE = ["ARMMAX", "MultiModelVARMA"]
SAMPLERS = ["BayesianARIMA", "BayesianMA", "NoiseIndicatorARMA", "PolynomialARMA"]

MONTHS = pd.date_range("2000-01-01", periods=400, freq="MS", name="month")


def each(names=ALL):
    return pytest.mark.parametrize("name", names)


def set_params(model, **params):
    """Set each argument on the model, or on the estimator within that has it."""
    own = model.get_params()
    return model.set_params(
        **{key if key in own else f"estimator__{key}": v for key, v in params.items()}
    )


def default(name, **params):
    if name == "Stationarized":
        model = sklarma.Stationarized(sklarma.MultiModelVARMA())
        return set_params(model, **params)
    seed = {"random_state": 0} if name in SAMPLERS else {}
    return getattr(sklarma, name)(**seed | params)


def quick(name, **params):
    return default(name, **QUICK[name] | params)


def noise(shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def arma(shape, seed=0):
    """Return ARMA(1, 1) with unit noise and mean 0, along the first axis."""
    return lfilter([1, 0.4], [1, -0.6], noise(shape, seed), axis=0)


def sales(n):
    """Return monthly regressors, and a series with mean 20 that depends on them."""
    X = pd.DataFrame(noise((n, 2), 1), MONTHS[:n], ["price", "heat"])
    return X, (20 + X @ [-3, 2] + arma(n)).rename("sales")


def table(model, steps=6, X=None):
    """Return the mean, the standard deviation and both bounds, as rows."""
    return model.get_forecast(steps, X).summary_frame().to_numpy(copy=True).T


def fit_demanding(model, y, X=None):
    """Fit, allowing only the warnings of our own that a demanding series may bring."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", UserWarning)
        return model.fit(X, y)
