"""The warning on plain trends and seasons."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from sklarma import MultiModelVARMA

from .protocol.estimators import ALL, MONTHS, SEASONAL, arma, each, noise, quick

T = np.arange(120)
SEASON = 5 * np.cos(2 * np.pi * T / 12)
WITH_DIFFERENCES = [*SEASONAL, "Stationarized"]


def warns(y, X=None, model=None):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        (model or MultiModelVARMA(max_p=1, max_q=0)).fit(X, y)
    return [str(w.message) for w in caught if "Stationarized" in str(w.message)]


@each(ALL)
def test_only_estimators_without_differences_warn(name):
    found = warns(0.3 * T[:60] + noise(60), model=quick(name))
    assert len(found) == (name not in WITH_DIFFERENCES)
    assert all(f"Stationarized({name}(" in text for text in found)


@pytest.mark.parametrize(
    ("y", "cause"),
    [
        (0.2 * T + arma(120), "a trend"),
        ((1 + noise(120)).cumsum(), "a trend"),
        (np.exp(0.03 * T + 0.05 * noise(120)), "a trend"),
        (SEASON + arma(120), "a season of 12 steps"),
        (np.where(T % 5, SEASON + arma(120), np.nan), "a season of 12 steps"),
    ],
)
def test_the_series_and_the_cause_are_named(y, cause):
    frame = pd.DataFrame({"calm": arma(120, 1), "busy": y}, MONTHS[:120])
    assert warns(frame)[0].startswith(f"busy has {cause}")


def test_what_regressors_explain_is_no_cause():
    y = pd.Series(0.2 * T + SEASON + arma(120), MONTHS[:120])
    assert not warns(y, np.column_stack([T, SEASON]))


@pytest.mark.parametrize(("ar", "limit"), [(0.0, 0), (0.9, 1), (1.0, 2)])
def test_series_that_merely_wander_seldom_warn(ar, limit):
    series = (lfilter([1], [1, -ar], noise(30 + 3 * s, s)) for s in range(100))
    assert sum(bool(warns(pd.Series(y, MONTHS[: len(y)]))) for y in series) <= limit
