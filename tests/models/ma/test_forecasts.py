"""Forecast laws against closed forms, simulation and statsmodels."""

import numpy as np
import pytest
from statsmodels.tsa.arima.model import ARIMA

from sklarma import BayesianMA
from sklarma._models.ma.predictor import ShockLaw
from sklarma.datasets import make_ma

Y = make_ma(160, ma=[0.7, 0.3], noise="exponential", intercept=5, random_state=0)


@pytest.fixture(scope="module")
def model():
    return BayesianMA(noise="exponential", max_q=4, random_state=0).fit(Y[:120])


@pytest.mark.parametrize("trend", ["c", "n"])
def test_white_noise_has_the_textbook_predictive_law(trend):
    y = make_ma(20, noise="exponential", sigma2=9, random_state=0)
    model = BayesianMA(noise="exponential", max_q=0, trend=trend, random_state=0).fit(y)
    n, constant = len(y), trend == "c"
    edge, shape = constant * y.min(), n - constant
    total, above = (y - edge).sum(), n / (n + constant)
    density = above * shape / total * (1 + (4.0 - edge) / total) ** -(shape + 1)
    assert model.score_samples([4.0])[0] == pytest.approx(np.log(density))
    upper = edge + total * ((0.1 / above) ** (-1 / shape) - 1)
    assert model.get_forecast().conf_int(0.2)[0, 1] == pytest.approx(upper, rel=0.03)
    mean = edge + total / (shape - 1) * (1 - constant / n)
    assert model.forecast()[0] == pytest.approx(mean)
    assert model.llf_ == pytest.approx(-n * (np.log(total / n) + 1))


@pytest.mark.parametrize("constant", [False, True])
def test_shock_density_has_mass_one_and_the_stated_moments(constant):
    law = ShockLaw(np.array([7.0]), np.array([12]), constant)
    z = (np.arange(-20_000, 400_000) + 0.5) / 2000
    mass = np.exp(law.log_density(z[None])[0]) / 2000
    mean, variance, _ = law.moments()
    found = [mass.sum(), mass @ z, mass @ (z - mean) ** 2]
    assert found == pytest.approx([1, mean[0], variance[0]], rel=1e-4)


def test_moments_and_intervals_agree_with_paths(model):
    forecast, paths = model.get_forecast(7), model.simulate(7, 100_000)
    assert forecast.predicted_mean == pytest.approx(paths.mean(axis=0), abs=0.02)
    assert forecast.se_mean == pytest.approx(paths.std(axis=0), rel=0.02)
    lower, upper = forecast.conf_int(0.1).T
    assert (paths < lower).mean(axis=0) == pytest.approx(0.05, abs=0.007)
    assert (paths > upper).mean(axis=0) == pytest.approx(0.05, abs=0.007)


def test_intervals_are_skewed(model):
    forecast = model.get_forecast()
    lower, upper = forecast.conf_int()[0] - forecast.predicted_mean
    # The 95% bounds of an exponential lie 0.97 below its mean and 2.69 above.
    assert upper / -lower == pytest.approx(2.69 / 0.97, rel=0.15)


def test_one_step_predictions_follow_the_true_model(model):
    true = ARIMA(Y, order=(0, 0, 2)).filter([7.0, 0.7, 0.3, 1.0]).fittedvalues
    found = model.predict_one_step(Y[120:])
    assert found[0] == pytest.approx(model.forecast()[0])
    # The mean shock is known to about 1 / sqrt(120).
    assert np.abs(found - true[120:]).max() < 0.3


def test_a_long_gap_leads_to_the_stationary_law(model):
    found = model.predict_one_step(np.r_[np.full(6, np.nan), 7.0])
    assert found == pytest.approx(model.forecast(7), abs=0.1)


def test_exponential_residuals_are_those_of_statsmodels_with_gaps():
    y = Y.copy()
    y[[0, 30, 31, 90, 159]] = np.nan
    model = BayesianMA(noise="exponential", max_q=3, random_state=0).fit(y)
    peer = ARIMA(y, order=(0, 0, model.order_)).filter(model.params_.to_numpy())
    assert model.fittedvalues_ == pytest.approx(peer.fittedvalues, abs=1e-6)
    assert model.ma_coef_ == pytest.approx([0.7, 0.3], abs=0.1)
    with pytest.raises(NotImplementedError, match="not a linear Gaussian"):
        model.to_statsmodels()


@pytest.mark.parametrize("trend", ["c", "n"])
def test_normal_noise_has_the_exact_likelihood(trend):
    X = np.random.default_rng(1).normal(size=(200, 1))
    y = make_ma(200, ma=[0.7, 0.5], random_state=0) + 2 * X[:, 0]
    y[[0, 50, 51, 199]] = np.nan
    model = BayesianMA(trend=trend, random_state=0).fit(X, y)
    peer = ARIMA(y, X, order=(0, 0, model.order_), trend=trend)
    assert list(model.params_.index) == peer.param_names
    assert model.llf_ == pytest.approx(peer.loglike(model.params_.to_numpy()))
    assert model.to_statsmodels().llf == pytest.approx(model.llf_)
    assert model.params_.to_numpy() == pytest.approx(peer.fit().params, abs=0.06)
