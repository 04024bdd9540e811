import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.exceptions import ConvergenceWarning
from statsmodels.tsa.arima.model import ARIMA

from sklarma import BayesianARIMA
from sklarma.datasets import make_arima

pytestmark = pytest.mark.filterwarnings("error")

TEXTBOOK = {
    "events": None,
    "forgetting": 1.0,
    "bounds": None,
    "counts": False,
    "box_cox": None,
}
MODELS = [
    ([0.7], []),
    ([], [-0.6]),
    ([1.7, -0.95], []),
    ([], [0.7, 0.5]),
    ([0.6], [0.5]),
    ([0.9, -0.5], [0.6]),
    ([-0.6], [-0.5, 0.6]),
    ([1.5, -0.7], [-0.8, 0.6]),
]


def fit(y, X=None, **params):
    return BayesianARIMA(random_state=0).set_params(**params).fit(X, y)


def airline(n, period=12):
    model = {"ma": [-0.4], "seasonal_ma": [-0.6], "d": 1, "D": 1}
    return make_arima(n, **model, period=period, random_state=0)


def test_the_true_order_is_the_most_probable():
    right = [
        fit(make_arima(500, ar=ar, ma=ma, random_state=seed)).order_
        == (len(ar), 0, len(ma))
        for ar, ma in MODELS
        for seed in range(5)
    ]
    assert np.mean(right) >= 0.85


def test_a_distant_lag_is_found():
    y = make_arima(600, ar=[0.3, *[0] * 7, 0.5], random_state=0)
    assert fit(y, max_p=12).order_ == (9, 0, 0)


@pytest.mark.parametrize("gaps", [0, 5, 25])
def test_the_airline_model_is_found_and_equals_statsmodels(gaps):
    y = pd.Series(airline(200), pd.period_range("2000-01", periods=200, freq="M"))
    y.iloc[np.random.default_rng(0).choice(range(15, 200), gaps, replace=False)] = (
        np.nan
    )
    model = fit(y, box_cox=None, max_P=1, max_Q=1)
    assert (model.order_, model.seasonal_order_) == ((0, 1, 1), (0, 1, 1, 12))
    results = model.to_statsmodels()
    assert model.llf_ == pytest.approx(results.llf, rel=1e-6)
    best = ARIMA(y, order=(0, 1, 1), seasonal_order=(0, 1, 1, 12)).fit()
    assert_allclose(model.params_, best.params, atol=0.06)


def test_many_gaps_in_a_long_season_bring_fourier_terms():
    times = np.arange(1000)
    y = 5 * np.sin(np.pi * times / 12) + make_arima(1000, ar=[0.5], random_state=0)
    y[times % 37 == 5] = np.nan
    model = fit(y, period=24)
    assert model.seasonal_order_ == (0, 0, 0, 0)
    assert model.params_["sin(1,24)"] == pytest.approx(5, abs=0.3)


@pytest.mark.parametrize("k", [2, 15, 45])
def test_regression_coefficients_are_recovered(k):
    rng = np.random.default_rng(k)
    X, beta = rng.normal(size=(412, k)), rng.normal(size=k)
    y = 10 + X @ beta + make_arima(412, ar=[0.7], random_state=rng)
    model = fit(y[:400], X[:400], box_cox=None)
    assert model.order_ == (1, 0, 0)
    # Their standard error is 0.04.
    assert_allclose(model.params_.iloc[1 : k + 1], beta, atol=0.16)
    assert model.params_["const"] == pytest.approx(10, abs=0.6)
    assert np.std(model.forecast(12, X[400:]) - y[400:]) < 2.5


def test_drift_is_found_and_can_be_forbidden():
    y = make_arima(200, d=1, const=0.5, random_state=0)
    model = fit(y, box_cox=None)
    assert model.order_ == (0, 1, 0)
    assert model.params_["const"] == pytest.approx(np.diff(y).mean(), abs=0.02)
    assert np.diff(model.forecast(30)).mean() == pytest.approx(0.5, abs=0.15)
    still = fit(y, d=1, trend="n", max_p=0, max_q=0)
    assert_allclose(still.forecast(5), y[-1])


def test_white_noise_has_the_student_t_interval():
    y = make_arima(10, const=3, random_state=0)
    found = fit(y, max_p=0, max_q=0, d=0, **TEXTBOOK).get_forecast(1).conf_int()[0]
    scale = y.std(ddof=1) * np.sqrt(1.1)
    assert_allclose(
        found, stats.t.interval(0.95, 9, y.mean(), scale), atol=0.06 * scale
    )


def test_the_scale_is_found_and_named():
    y = np.exp(3 + make_arima(300, ar=[0.8], sigma2=0.25, random_state=0))
    model = fit(y)
    assert model.box_cox_ == 0
    assert model.box_cox_probabilities_[0] > 0.99
    assert "log y" in str(model.summary())
    assert_allclose(model.params_, [3, 0.8, 0.25], rtol=0.15)
    plain = fit(np.log(y), box_cox=None)
    assert plain.box_cox_ is None
    bounds = np.log(model.get_forecast(3).conf_int())
    assert_allclose(bounds, plain.get_forecast(3).conf_int(), atol=0.06)
    later = y[:5]
    expected = plain.score_samples(np.log(later)) - np.log(later)
    assert_allclose(model.score_samples(later), expected, rtol=0.05)


def test_threads_do_not_change_the_result():
    y = make_arima(12_000, ar=[0.6], ma=[0.5], random_state=0)
    one, two = (fit(y, n_jobs=n).get_forecast(5).conf_int() for n in (1, 2))
    assert_array_equal(one, two)


def test_a_pickle_is_under_a_megabyte():
    assert len(pickle.dumps(fit(airline(500), period=12))) < 1e6


def test_chains_that_are_cut_short_say_so():
    with pytest.warns(ConvergenceWarning, match="Raise max_iter"):
        model = fit(make_arima(100, ar=[0.5], random_state=0), max_iter=20)
    assert not model.converged_
    assert np.isfinite(model.forecast(3)).all()


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"max_p": -1}, "max_p"),
        ({"d": 3}, "d must be"),
        ({"D": 2}, "D must be"),
        ({"period": 1.5}, "period"),
        ({"box_cox": "log"}, "box_cox"),
        ({"box_cox": 0}, "needs a positive y, but row 1"),
        ({"trend": "c", "d": 2}, "more differences"),
    ],
)
def test_bad_arguments(params, message):
    with pytest.raises(ValueError, match=message):
        fit([1.0, -2, 4, 3, 7, 2], **params)


@pytest.mark.slow
@pytest.mark.parametrize("n", [50, 300])
def test_intervals_cover(n):
    inside = []
    for seed in range(400):
        ar, ma = MODELS[seed % len(MODELS)]
        y = make_arima(n + 10, ar=ar, ma=ma, d=int(seed % 3 == 0), random_state=seed)
        low, high = fit(y[:n]).get_forecast(10).conf_int().T
        inside.append((low < y[n:]) & (y[n:] < high))
    assert 0.93 <= np.mean(inside) <= 0.97
