"""Forecasts and gaps, against the delta method and statsmodels' Kalman filter."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklarma import MultiModelVARMA
from sklarma._models.varma.predictor import run_bank
from sklarma._models.varma.projection import Projector
from sklarma._models.varma.state import ORIGIN, UNIT, initial_state
from sklarma.datasets import make_varma

from .models import V11, V21


def recursion(theta, lags, X, noise, p):
    """Run a model of two series on from its lags."""
    values, residuals, path = lags[: 2 * p], lags[2 * p :], []
    for x, e in zip(X, noise, strict=True):
        path.append(theta @ np.r_[1, x, values, residuals] + e)
        values = np.r_[path[-1], values][: len(values)]
        residuals = np.r_[e, residuals][: len(residuals)]
    return np.array(path)


def jacobian(function, at):
    steps = 1e-6 * np.eye(at.size).reshape(-1, *at.shape)
    return np.stack([function(at + h) - function(at - h) for h in steps], -1) / 2e-6


@pytest.mark.parametrize("f", range(6))
def test_a_projection_equals_the_recursion_and_the_delta_method(f):
    X = np.random.default_rng(0).normal(size=(66, 1))
    y = make_varma(60, **V21, random_state=0) + X[:60]
    state = run_bank(initial_state(2, 1, 2, 1), y, X[:60], learn=True).state
    projector, (p, q) = Projector(state.copy()), state.orders[f]
    theta, sigma, _ = projector.describe(f)
    mean, scale, *_ = projector.project(f, X[60:], 1.0, False)

    future = (X[60:] - state.columns[2, ORIGIN]) / state.columns[2, UNIT]
    lags, quiet, d = state.lags[f, : 2 * (p + q)], np.zeros((6, 2)), theta.shape[1]
    by_noise = jacobian(lambda e: recursion(theta, lags, future, e, p), quiet)
    by_theta = jacobian(lambda t: recursion(t, lags, future, quiet, p), theta)
    factor = state.factor[f, 0, :d, :d]
    upper = np.triu(factor, 1) + np.eye(d)
    posterior = np.kron(sigma, np.linalg.inv(upper.T * factor.diagonal() @ upper))
    expected = by_noise @ np.kron(np.eye(6), sigma) @ by_noise.transpose(0, 2, 1)
    expected += by_theta @ posterior @ by_theta.transpose(0, 2, 1)
    assert_allclose(mean, recursion(theta, lags, future, quiet, p), atol=1e-10)
    assert_allclose(scale, expected, rtol=1e-6)


def test_damping_keeps_the_first_step_and_shrinks_the_root():
    y = make_varma(40, ar=[[1.1]], burn_in=0, random_state=0)
    state = run_bank(initial_state(1, 0, 1, 0), y, y[:, :0], learn=True).state
    root = Projector(state).describe(1)[0][0, 1]
    free, damped = (
        Projector(state.copy()).project(1, y[:8, :0], damping, False)[0][:, 0]
        for damping in (1.0, 1 / root)
    )
    assert_allclose(np.diff(free)[1:] / np.diff(free)[:-1], root)
    assert_allclose(damped, free[0] + np.arange(8) * (free[0] - state.lags[1, 0]))


def test_wrong_filters_and_regressors_are_refused():
    projector = Projector(initial_state(2, 1, 1, 1))
    for f, X in ((4, np.zeros((3, 1))), (0, np.zeros((3, 2)))):
        with pytest.raises(ValueError, match="do not fit"):
            projector.project(f, X, 1.0, False)


def test_gaps_are_filtered_as_by_statsmodels():
    # After 5,000 rows the coefficients' error adds about 0.1% to a variance.
    y = make_varma(5040, **V11, mean=[5, -2], random_state=0)
    y[[5005, 5006, 5020, 5039], 0] = y[[5010, 5020, 5021], 1] = y[5030:5034] = np.nan
    model = MultiModelVARMA(max_p=1, max_q=1, prediction="most_probable")
    model.fit(y=y[:5000])
    density = model.score_samples(y=y[5000:])
    exact = model.update(y=y[5000:]).to_statsmodels()
    assert model.order_ == (1, 1)
    assert_allclose(model.fittedvalues_[5000:], exact.fittedvalues[5000:], atol=0.01)
    assert_allclose(np.nan_to_num(density), exact.llf_obs[5000:], rtol=0.005)
    ours, theirs = model.get_forecast(6), exact.get_forecast(6)
    assert_allclose(ours.predicted_mean, theirs.predicted_mean, atol=0.01)
    assert_allclose(ours.var_pred_mean, theirs.var_pred_mean, atol=0.02)
