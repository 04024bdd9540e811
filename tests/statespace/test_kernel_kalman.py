import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.arima_process import arma_acovf

from sklarma._base.export import smoothed
from sklarma._data.grid import Data
from sklarma._sarima.forecaster import sarima_fit
from sklarma._statespace import kalman
from sklarma._statespace.bank import expand
from sklarma._statespace.sarima import Sarima
from sklarma.datasets import make_arima

from .models import random_case, reference


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("seed", range(30))
def test_likelihood_and_forecasts_equal_statsmodels(seed, gaps):
    model, data = random_case(seed, gaps)
    fit = sarima_fit(model, data)
    future = np.random.default_rng(seed).normal(size=(15, data.X.shape[1]))
    theirs = reference(
        model, np.r_[data.y, np.full(15, np.nan)], np.vstack([data.X, future])
    )
    diffuse = theirs.filter_results.forecasts_error_diffuse_cov
    proper = slice(None) if diffuse is None else diffuse[0, 0] < 1e-9
    assert fit.llf == pytest.approx(theirs.llf_obs[proper].sum(), rel=1e-6)
    assert (
        fit.n_obs == data.n_observed - model.d - model.seasonal_d * model.seasons.period
    )

    law = fit.predictor.forecast(future)
    assert_allclose(law.std**2, theirs.forecasts_error_cov[0, 0, -15:], rtol=1e-6)
    assert_allclose(law.mean, theirs.forecasts[0, -15:], rtol=1e-6, atol=1e-6)


def twin(ar, ma, y):
    """Predict each point by conditioning the joint normal law on the earlier ones."""
    n = len(y)
    acov = arma_acovf(np.r_[1, -ar], np.r_[1, ma], n)
    cov = acov[np.abs(np.subtract.outer(range(n), range(n)))]
    means, variances = [], []
    for t in range(n):
        past = np.flatnonzero(~np.isnan(y[:t]))
        weights = np.linalg.solve(cov[np.ix_(past, past)], cov[past, t])
        means.append(weights @ y[past])
        variances.append(cov[t, t] - weights @ cov[past, t])
    return means, variances


@pytest.mark.parametrize("ma", [[0.0], [0.1], [0.4, -0.3], [-1.0], [2.5, 1.0]])
def test_filter_equals_its_plain_twin_on_explosive_data(ma):
    ar, ma = np.array([0.5, -0.3, 0.2]), np.array(ma)
    y = 1.3 ** np.arange(50.0)
    y[[0, 5, 6, 30, 49]] = np.nan
    state, sizes = np.zeros((1, 4)), np.zeros(1, dtype=np.intc)
    none = np.zeros((1, 2), dtype=np.intc)
    found = kalman.run(ar[None], ma[None], none, 1, state, None, sizes, y[None])
    means, variances = twin(ar, ma, y)
    assert_allclose(found[0][0], means, rtol=1e-8, atol=1e-10)
    assert_allclose(found[1][0], variances, rtol=1e-8)


def test_kernel_refuses_shapes_that_do_not_fit():
    ar, sizes = np.ones((1, 3)), np.zeros(1, dtype=np.intc)
    d = np.array([[1, 0]], dtype=np.intc)
    with pytest.raises(ValueError, match="too short"):
        kalman.run(ar, ar[:, :1], d, 1, np.zeros((1, 4)), None, sizes, ar)
    with pytest.raises(ValueError, match="packed"):
        kalman.run(ar, ar[:, :1], d, 1, np.zeros((1, 5)), np.ones(2), sizes, ar)
    with pytest.raises(ValueError, match="same models"):
        kalman.run(ar, ar[:, :1], d, 1, np.zeros((2, 5)), None, sizes, ar)


@pytest.mark.parametrize("seed", range(4))
def test_simulated_paths_follow_the_forecast(seed):
    model, data = random_case(seed, gaps=True)
    predictor = sarima_fit(model, data).predictor
    future = np.ones((10, data.X.shape[1]))
    law = predictor.forecast(future)
    paths = predictor.simulate(future, 10_000, np.random.default_rng(0))
    z = (paths - law.mean) / law.std
    assert_allclose(z.mean(axis=0), 0, atol=0.04)
    assert_allclose(z.std(axis=0), 1, atol=0.03)


@pytest.mark.parametrize("seed", range(12))
def test_to_statsmodels_has_the_same_forecast(seed):
    model, data = random_case(seed, gaps=seed % 2)
    future = np.ones((6, data.X.shape[1]))
    law = sarima_fit(model, data).predictor.forecast(future)
    exported = model.to_statsmodels(data.y, data.X, data.x_names)
    results = smoothed(*exported, model.sigma2, np.zeros(0))
    theirs = results.get_forecast(6, exog=future if future.size else None)
    assert_allclose(theirs.predicted_mean, law.mean, rtol=1e-6)
    assert_allclose(theirs.se_mean, law.std, rtol=1e-6)


def test_a_long_gap_at_the_start_only_delays_the_series():
    y = make_arima(60, ma=[0.5], d=1, random_state=0)
    model = Sarima(1.0, ma=np.array([0.5]), d=1)
    late = np.r_[np.full(3000, np.nan), y]
    fits = [sarima_fit(model, Data(v, np.empty((len(v), 0)))) for v in (y, late)]
    assert fits[1].llf == pytest.approx(fits[0].llf, rel=1e-9)


def test_expand_multiplies_polynomials():
    short, seasonal = np.array([[0.5, -0.2, 0.1]]), np.array([[0.3, 0.4]])
    expected = -np.convolve([1, -0.5, 0.2, -0.1], [1, 0, -0.3, 0, -0.4])[1:]
    assert_allclose(expand(short, seasonal, 2, -1)[0], expected)


def test_make_arima_is_stationary_from_its_first_point():
    rng = np.random.default_rng(0)
    first = [
        make_arima(1, ar=[0.9], ma=[0.5], random_state=rng)[0] for _ in range(2000)
    ]
    assert np.var(first) == pytest.approx(arma_acovf([1, -0.9], [1, 0.5])[0], rel=0.1)
    with pytest.raises(ValueError, match="ar must be stationary"):
        make_arima(ar=[1.0])
