"""The results that to_statsmodels gives, in any units and on any dates."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.arima.model import ARIMA

from sklarma import BayesianARIMA, CriterionARIMA

from .estimators import MONTHS, arma, each, noise, quick, sales

pytestmark = pytest.mark.filterwarnings("error", "ignore:Care should be used")

LINEAR = ["CriterionARIMA", "CriterionVARMA", "MultiModelVARMA"]


@each(LINEAR)
@pytest.mark.parametrize("unit", [1e-4, 1e5])
def test_errors_and_forecasts_scale_with_the_units(name, unit):
    X, y = sales(123)
    plain, scaled = (
        quick(name).fit(X[:120], k * y[:120]).to_statsmodels() for k in (1, unit)
    )
    assert_allclose(scaled.tvalues, plain.tvalues, rtol=1e-3)
    assert_allclose(plain.bse, np.diag(plain.cov_params_opg) ** 0.5, rtol=1e-4)
    ahead = [results.forecast(3, exog=X[120:]) for results in (plain, scaled)]
    assert_allclose(ahead[1], unit * ahead[0], rtol=1e-4)


@each([*LINEAR, "BayesianARIMA", "BayesianMA"])
def test_units_too_small_for_statsmodels_are_named(name):
    with pytest.warns(UserWarning, match="Multiply y by 1e6"):
        quick(name).fit(1e-6 * arma(100)).to_statsmodels()


@pytest.mark.parametrize(("d", "D"), [(1, 0), (0, 1)])
def test_the_drift_is_our_const_and_levels_are_no_parameters(d, D):
    y = pd.Series(0.5 * np.arange(100) + arma(100), MONTHS[:100])
    orders = {"order": (1, d, 0), "seasonal_order": (0, D, 0, 12 * D)}
    model = CriterionARIMA(**orders).fit(y)
    results = pickle.loads(pickle.dumps(model.to_statsmodels()))
    pd.testing.assert_series_equal(results.params, model.params_)
    assert_allclose(results.forecast(15), model.forecast(15))
    assert results.aic == pytest.approx(
        ARIMA(y, trend="t", **orders).fit().aic, abs=0.05
    )
    assert_allclose(model.to_statsmodels().model.fit().params, model.params_, rtol=0.02)
    later = pd.Series([50.0, 51], MONTHS[100:102])
    assert_allclose(results.append(later).forecast(2), model.update(later).forecast(2))


@pytest.mark.parametrize("k", [0, 2])
def test_fourier_terms_are_continued(k):
    X = noise((310, k), 1)
    y = 5 * np.sin(2 * np.pi * np.arange(300) / 52.18) + X[:300].sum(1) + arma(300)
    model = CriterionARIMA(order=(1, 0, 0), period=52.18).fit(X[:300], y)
    exog = X[300:] if k else None
    found = model.to_statsmodels().forecast(10, exog=exog)
    assert_allclose(found, model.forecast(10, exog))


@each([*LINEAR, "BayesianARIMA"])
def test_dates_in_the_middle_of_months_are_continued(name):
    dates = MONTHS[:63] + pd.Timedelta(days=14)
    results = quick(name).fit(pd.Series(arma(60), dates[:60])).to_statsmodels()
    assert list(results.forecast(3).index) == list(dates[60:])


def test_opening_hours_become_row_numbers():
    hours = pd.date_range("2024", periods=24 * 21, freq="h")
    hours = hours[(hours.hour > 8) & (hours.hour < 13)]
    model = BayesianARIMA(random_state=0).fit(pd.Series(arma(84), hours))
    with pytest.warns(UserWarning, match="rows are numbered"):
        assert list(model.to_statsmodels().forecast(2).index) == [84, 85]
