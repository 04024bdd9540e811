"""Identifying systems from their input and output."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.api import OLS

from sklarma import PolynomialARMA
from sklarma._data.grid import Data
from sklarma._models.polynomial.narmax.fitting import read_record
from sklarma._models.polynomial.narmax.pilot import find_pilot, followers
from sklarma._models.polynomial.narmax.posterior import scout
from sklarma._models.polynomial.terms import Order
from sklarma.plots import plot_terms

pytestmark = pytest.mark.filterwarnings("error")

TRUE = {"y.L1": 0.6, "u.L1": 0.8, "y.L2*u.L1": -0.4, "u.L2^2": 0.3}
SEARCH = {"max_degree": 3, "max_p": 3, "max_q": 2, "input_lags": 3, "random_state": 0}


def system(n, seed, sigma=0.05, ma=0.0):
    rng = np.random.default_rng(seed)
    u, e, y = rng.uniform(-1, 1, n), rng.normal(0, sigma, n), np.zeros(n)
    for t in range(2, n):
        y[t] = 0.6 * y[t - 1] + (0.8 - 0.4 * y[t - 2]) * u[t - 1] + 0.3 * u[t - 2] ** 2
        y[t] += e[t] + ma * e[t - 1]
    return pd.DataFrame({"u": u}), pd.Series(y, name="y")


@pytest.fixture(scope="module")
def model():
    return PolynomialARMA(**SEARCH).fit(*system(500, 0))


def test_the_terms_are_found_with_the_coefficients_of_least_squares(model):
    probabilities = model.term_probabilities_
    assert set(probabilities[probabilities > 0.5].index) == set(TRUE)
    X, y = system(500, 0)
    u = X["u"]
    columns = y.shift(1), u.shift(1), y.shift(2) * u.shift(1), u.shift(2) ** 2
    design = pd.DataFrame(dict(zip(TRUE, columns, strict=True))).assign(const=1)
    expected = OLS(y[3:], design[3:]).fit()
    assert (
        abs(model.params_[design.columns] - expected.params) < 0.2 * expected.bse
    ).all()
    assert "y = " in str(model.summary())


def test_a_noise_term_is_found_and_leaves_the_others_unbiased():
    model = PolynomialARMA(**SEARCH).fit(*system(1500, 1, 0.2, ma=0.7))
    assert model.params_["e.L1"] == pytest.approx(0.7, abs=0.1)
    assert_allclose(model.params_[list(TRUE)], list(TRUE.values()), atol=0.05)


def test_a_free_run_from_the_first_rows_of_a_new_record(model):
    (X, y), truth = system(600, 2), system(600, 2, sigma=0)[1]
    moved = pickle.loads(pickle.dumps(model)).apply(X[:3], y[:3])
    forecast = moved.get_forecast(597, X[3:])
    assert np.std(forecast.predicted_mean - truth[3:]) < 0.03
    lower, upper = forecast.conf_int().to_numpy().T
    assert 0.9 < np.mean((lower < y[3:]) & (y[3:] < upper)) < 0.99
    assert len(model.resid_) == 500


def test_draws_with_the_wrong_gain_are_dropped_even_if_they_are_most():
    X, y = system(500, 0)
    data = Data(y.to_numpy(), X.to_numpy(), ("u",))
    record = read_record(data, Order(2, 2, 0), (1, 2))
    pilot = find_pilot(record, 2, False, lambda count: None)
    draws = scout(pilot.regression, 4, np.random.default_rng(0))[1]
    gain = np.where(np.arange(len(draws.coef)) % 4, 1.1, 1)
    # The log posterior only carries the label here.
    mixed = draws._replace(coef=gain[:, None] * draws.coef, log_posterior=gain)
    kept = followers(record, mixed, pilot, 32)
    assert list(kept.log_posterior) == [1] * 32
    assert len(np.unique(kept.coef, axis=0)) > 4


def test_a_free_run_stays_finite_far_outside_the_data(model):
    with pytest.warns(match="escape"):
        result = model.get_forecast(2000, 30 * system(2000, 3)[0].to_numpy())
    frame = result.summary_frame()
    assert abs(frame.to_numpy()).max() < 1000


def test_units_gaps_and_an_outlier_leave_the_terms(model):
    X, y = system(500, 0)
    y[[100, 101, 300]] = np.nan
    y[200] += 5
    other = PolynomialARMA(**SEARCH).fit(1e-4 * X, 1e5 * y)
    assert list(other.params_.index) == list(model.params_.index)
    assert list(other.outliers_) == [200]


def test_terms_of_a_series_without_inputs():
    y, rng = np.full(400, 0.3), np.random.default_rng(0)
    for t in range(3, 400):
        y[t] = 0.5 * y[t - 1] * y[t - 3] + rng.normal(0, 0.5)
    model = PolynomialARMA(selection="terms", max_degree=2, max_q=0, random_state=0)
    assert list(model.fit(y).params_.index) == ["const", "y.L1*y.L3", "sigma2"]


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"input_lags": -1}, "input_lags"),
        ({"input_lags": [1, 1]}, "distinct"),
        ({"input_lags": 300}, "limit"),
        ({"input_lags": 99}, "too little"),
        ({"input_lags": 1, "selection": "bic"}, "selection='terms'"),
    ],
)
def test_lags_that_cannot_be(params, message):
    with pytest.raises(ValueError, match=message):
        PolynomialARMA(**params).fit(*system(100, 0))


def test_the_plot_shows_the_probabilities(model):
    ax, top = plot_terms(model, top=6), model.term_probabilities_[:6]
    assert [label.get_text() for label in ax.get_yticklabels()] == list(top.index)
    assert_allclose([bar.get_width() for bar in ax.patches], top)
    plt.close("all")
