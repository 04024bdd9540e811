"""The filter and its inverse, against pandas, SciPy and statsmodels."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from statsmodels.tsa.statespace.sarimax import SARIMAX
from statsmodels.tsa.stattools import adfuller

from sklarma._models.stationarized.differences import Differences, Levels
from sklarma._numerics.unit_roots import dickey_fuller

Z = np.random.default_rng(0).normal(size=(400, 1)).cumsum(axis=0)


def filtered(z, *form):
    return Differences.start(1, 0, *form).apply(z)[0][:, 0]


@pytest.mark.parametrize("d", [0, 1, 2])
def test_a_smoothing_of_one_is_the_seasonal_difference(d):
    v = np.diff(Z[:, 0], d)
    assert_allclose(filtered(Z, d, 7, 1.0)[d + 7 :], v[7:] - v[:-7], atol=1e-12)


def test_no_smoothing_subtracts_the_mean_of_the_earlier_seasons():
    z = pd.Series(Z[:, 0]).mask(np.arange(400) % 11 == 3)
    means = z.groupby(z.index % 7).transform(lambda v: v.expanding().mean().shift())
    assert_allclose(filtered(z.to_numpy()[:, None], 0, 7, 0.0), z - means, atol=1e-12)


def test_smoothing_tends_to_a_seasonal_moving_average_term():
    expected = lfilter([1, 0, 0, 0, -1], [1, 0, 0, 0, -0.6], Z[:, 0])
    assert_allclose(filtered(Z, 0, 4, 0.4)[-50:], expected[-50:], atol=1e-12)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    d=st.integers(0, 2),
    period=st.integers(1, 6),
    smoothing=st.floats(0, 1),
    cut=st.integers(8, 39),
)
def test_restoring_inverts_the_filter_from_any_row(d, period, smoothing, cut):
    z = np.hstack([Z[:40], Z[40:80]])
    start = Differences.start(2, 0, d, period, smoothing)
    state = start.apply(z[:cut])[2]
    w = state.apply(z[cut:])[0]
    assert_allclose(w, start.apply(z)[0][cut:], atol=1e-12)
    levels = np.column_stack([z[cut - 1], z[cut - 1] - z[cut - 2]])[:, :d]
    assert_allclose(state.restore(w, levels), z[cut:], atol=1e-9)


def test_a_regressor_gets_the_filter_of_the_series_across_gaps():
    z = np.where(np.arange(400)[:, None] % 13 == 5, np.nan, 3 * Z)
    w = Differences.start(1, 1, 1, 4, 0.2).apply(np.hstack([z, Z]))[0]
    seen = ~np.isnan(w[:, 0])
    assert_allclose(w[seen, 0], 3 * w[seen, 1], atol=1e-12)


@pytest.mark.parametrize("d", [1, 2])
def test_levels_cross_gaps_as_the_kalman_filter_does(d):
    z = Z[:40].copy()
    z[[10, 15, 16, 17, 19, 30, 39]] = np.nan
    start = Levels(np.zeros((1, d)), np.zeros((1, d, d)))
    mean, variance, after = start.predict(
        z, np.zeros((40 - d, 1)), np.ones((40 - d, 1))
    )
    results = SARIMAX(z, order=(0, d, 0)).filter([1.0])
    exact = results.get_prediction(d, 40)
    assert_allclose(mean[:, 0], exact.predicted_mean[:-1], atol=1e-4)
    assert_allclose(variance[:, 0], exact.var_pred_mean[:-1], rtol=1e-4)
    assert_allclose(after.mean.sum(), exact.predicted_mean[-1], atol=1e-4)
    assert_allclose(after.cov.sum() + 1, exact.var_pred_mean[-1], rtol=1e-4)


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("lags", [0, 3])
def test_dickey_fuller_equals_statsmodels(lags):
    expected = adfuller(Z[:, 0], lags, "ct", autolag=None)[0]
    assert dickey_fuller(Z[:, 0], lags).level == pytest.approx(expected)
