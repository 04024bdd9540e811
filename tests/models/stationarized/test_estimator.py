"""Stationarized around every estimator, and what it chooses."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.exceptions import ConvergenceWarning
from statsmodels.tsa.statespace.sarimax import SARIMAX

from sklarma import ARMMAX, CriterionARIMA, MultiModelVARMA, Stationarized

from ...base.protocol.estimators import (
    ALL,
    MONTHS,
    ONLINE,
    arma,
    each,
    noise,
    quick,
    table,
)

pytestmark = pytest.mark.filterwarnings("error")

SEASON = np.array([-6.0, -7, -2, 0, 1, 5, 9, 9, 3, -2, -7, -3])


def monthly(n, seed=0):
    """Return a walk with drift and a fixed season, on dates."""
    values = 100 + (0.5 + arma(n, seed) / 2).cumsum() + np.resize(SEASON, n)
    return pd.Series(values, MONTHS[:n], name="sales")


def around(**params):
    return Stationarized(MultiModelVARMA(), **params)


@each([name for name in ALL if name != "Stationarized"])
def test_every_estimator_gains_trend_and_season(name):
    y = monthly(144)
    model = Stationarized(quick(name)).fit(y[:120])
    assert (model.d_, model.period_) == (1, 12)
    assert hasattr(model, "partial_fit") == (name in ONLINE)
    assert type(model.estimator_).__name__ == name
    pd.testing.assert_series_equal(model.estimator_.params_, model.params_)
    mean, std, lower, upper = table(model, 24)
    assert np.mean((lower < y[120:]) & (y[120:] < upper)) > 0.8
    # The changes of the season have a deviation of 3.7, and those of the walk 0.8.
    assert np.std(np.diff(mean - y[120:])) < 1.2
    assert 0.4 < std[0] < 0.8 < std[-1] / 3
    assert np.std(y[120:] - model.predict_one_step(y[120:])) < 0.8
    assert model.score_samples(y[120:]).mean() > -1.3
    assert_allclose(model.resid_[24:].std(), 0.6, atol=0.15)
    assert_array_equal(table(pickle.loads(pickle.dumps(model)), 24)[1], std)
    assert name in str(model.summary())


def test_given_differences_agree_with_statsmodels():
    y, inner = monthly(200), CriterionARIMA(max_p=1, max_q=0, d=0)
    model = Stationarized(inner, d=1, D=1).fit(y[:180])
    const, ar, sigma2 = model.params_
    exact = SARIMAX(y[:180], order=(1, 1, 0), seasonal_order=(0, 1, 0, 12), trend="c")
    results = exact.filter([const * (1 - ar), ar, sigma2])
    theirs, ours = results.get_forecast(20), model.get_forecast(20)
    assert_allclose(ours.predicted_mean, theirs.predicted_mean, atol=1e-2)
    # 4,000 paths give a deviation to 1.1%, and a bound to 0.04 deviations.
    assert_allclose(ours.se_mean, theirs.se_mean, rtol=0.04)
    shifts = (ours.conf_int() - theirs.conf_int()).div(theirs.se_mean, axis=0)
    assert_allclose(shifts, 0, atol=0.15)
    scores = results.append(y[180:]).llf_obs[180:]
    assert_allclose(model.score_samples(y[180:]), scores, atol=1e-4)


def test_the_logarithm_gives_lognormal_forecasts_and_densities():
    z = 3 + 0.2 * arma(140)
    inner = CriterionARIMA(max_p=1, max_q=1, d=0)
    model = Stationarized(inner, d=0, box_cox=0).fit(np.exp(z[:120]))
    mean, std = table(inner.fit(z[:120]))[:2]
    law = stats.lognorm(std, scale=np.exp(mean))
    assert_allclose(
        table(model)[[0, 2, 3]], [law.mean(), *law.interval(0.95)], rtol=0.01
    )
    assert_allclose(table(model)[1], law.std(), rtol=0.05)
    assert_allclose(
        model.set_params(point="median").forecast(6), law.median(), rtol=1e-4
    )
    later = np.exp(z[120:])
    assert_allclose(model.predict_one_step(later)[0], law.mean()[0], rtol=1e-4)
    scores = inner.score_samples(z[120:]) - z[120:]
    assert_allclose(model.score_samples(later), scores, atol=1e-3)
    assert model.llf_ == pytest.approx(inner.llf_ - z[:120].sum(), abs=1e-3)
    assert model.score_samples([0.0])[0] == -np.inf
    assert np.isfinite(table(model.update([0.0]))).all()


@pytest.mark.parametrize(
    ("power", "inverse"), [(0, np.exp), (0.5, np.square), (1, np.array)]
)
def test_the_power_is_found(power, inverse):
    z = np.linspace(1, 5, 300) + 0.05 * arma(300)
    assert around(box_cox="auto").fit(inverse(z)).box_cox_ == power


def test_a_power_needs_positive_values():
    assert around(box_cox="auto").fit(arma(50)).box_cox_ == 1
    with pytest.raises(ValueError, match="box_cox=0 needs positive values"):
        around(box_cox=0).fit(arma(50))


@pytest.mark.parametrize(
    ("y", "expected"),
    [
        (arma(300), (0, 0, 1)),
        (arma(300) + np.resize(SEASON, 300), (0, 0, 12)),
        (arma(300) + 0.05 * np.arange(300), (1, 0, 1)),
        (noise(300).cumsum().cumsum(), (2, 0, 1)),
        (noise(300) + noise((25, 12), 1).cumsum(axis=0).ravel(), (0, 1, 12)),
    ],
    ids=["stationary", "fixed season", "line", "smooth", "drifting season"],
)
def test_what_is_chosen(y, expected):
    model = around().fit(pd.Series(y, MONTHS[:300]))
    assert (model.d_, model.D_, model.period_) == expected


def test_a_stationary_series_is_left_to_the_estimator():
    y = arma((100, 2))
    ours, theirs = (m.fit(y=y).get_forecast(5) for m in (around(), MultiModelVARMA()))
    assert_allclose(ours.conf_int(), theirs.conf_int())
    assert_allclose(ours.var_pred_mean, theirs.var_pred_mean)


def test_regressors_are_differenced_too():
    X = pd.DataFrame({"price": noise(200, 1).cumsum()}, MONTHS[:200])
    y = (monthly(200) - 3 * X["price"]).mask(np.arange(200) % 31 == 20)
    model = Stationarized(quick("BayesianMA")).fit(X[:180], y[:180])
    assert model.params_["price"] == pytest.approx(-3, abs=0.15)
    raised = model.forecast(20, X[180:] + 1) - model.forecast(20, X[180:])
    assert_allclose(raised, model.params_["price"], atol=0.05)


def test_a_regressor_that_differences_to_a_constant_is_dropped():
    X = np.column_stack([np.arange(106.0), noise(106, 1)])
    y = noise(106).cumsum() + X @ [2, 3]
    with pytest.warns(UserWarning, match=r"Dropped .*x1"):
        model = around(d=1).fit(X[:100], y[:100])
    mean, std = table(model.partial_fit(X[100:103], y[100:103]), 3, X[103:])[:2]
    assert (np.abs(mean - y[103:]) < 3 * std).all()


def test_several_series_with_long_and_short_seasons():
    t = np.arange(1200)[:, None]
    waves = 8 * np.sin(2 * np.pi * t / [24, 168]) @ [[1, 0.5], [1, -1]]
    y = pd.DataFrame(waves + arma((1200, 2)), columns=["a", "b"])
    y.index = pd.date_range("2020-01-01", periods=1200, freq="h")
    model = around().fit(y=y[:1000]).update(y=y[1000:1037])
    forecast = model.get_forecast(163)
    # The noise has a deviation of 1.6.
    assert (np.sqrt(((forecast.predicted_mean - y[1037:]) ** 2).mean()) < 2).all()
    assert_allclose(np.einsum("tii->ti", forecast.var_pred_mean), forecast.se_mean**2)


def test_gaps_widen_the_forecast():
    y = monthly(120)
    model = around().fit(y[:100])
    expected = table(model, 4)[:2, 3]
    found = table(model.update(y[100:103] * np.nan), 1)[:2, 0]
    assert found[0] == pytest.approx(expected[0], abs=0.2)
    assert 1.5 * table(around().fit(y[:100]), 1)[1, 0] < found[1] < expected[1] * 1.1
    assert np.isfinite(model.score_samples(y[103:])).all()


def test_a_month_that_is_never_observed():
    y = monthly(144).mask(np.arange(144) % 12 == 7)
    errors = around().fit(y[:120]).forecast(24) - y[120:]
    assert errors.diff().std() < 1.2


def test_differences_that_the_rows_cannot_bear_are_lowered():
    y = np.where(np.arange(60) % 2, np.nan, arma(60))
    with pytest.warns(UserWarning, match="d=1 is lowered to 0"):
        assert around(d=1).fit(y).d_ == 0
    with pytest.warns(UserWarning, match="D=1 is lowered to 0"):
        assert around(D=1).fit(arma(60)).D_ == 0


@each(ONLINE)
@settings(derandomize=True, deadline=None, max_examples=4)
@given(
    cuts=st.sets(st.integers(61, 99), min_size=1, max_size=3), gap=st.integers(55, 99)
)
def test_after_the_first_call_any_chunking_gives_the_same_result(name, cuts, gap):
    y = monthly(100).mask(np.arange(100) == gap)
    whole, pieces = (
        Stationarized(quick(name), box_cox=0.5).partial_fit(y[:60]) for _ in range(2)
    )
    before = whole.params_
    whole.partial_fit(y[60:])
    for rows in np.split(np.arange(100), [60, *sorted(cuts)])[1:]:
        pieces.partial_fit(y.iloc[rows])
    assert not whole.params_.equals(before)
    assert_allclose(table(pieces), table(whole), rtol=1e-8)
    assert pieces.llf_ == pytest.approx(whole.llf_)


def test_learning_goes_on_after_an_update():
    y = monthly(121)
    model = around().fit(y[:100]).update(y[100:120])
    expected = model.forecast(1)
    assert_allclose(model.partial_fit(y[120:]).fittedvalues_, expected)


def test_a_stream_that_starts_too_short_is_warned():
    with pytest.warns(UserWarning, match="Give it 50"):
        around().partial_fit(monthly(10))


def test_a_failure_to_converge_is_told_once():
    with pytest.warns(ConvergenceWarning, match="ARMMAX") as caught:
        model = Stationarized(ARMMAX(max_iter=1)).fit(monthly(100))
    assert len(caught) == 1
    assert not model.converged_


def test_an_exact_pattern_needs_no_filter():
    model = Stationarized(quick("BayesianMA")).fit(3 + 2 * np.arange(30.0))
    assert (model.d_, model.D_, model.period_, model.box_cox_) == (0, 0, 1, 1)
    assert_allclose(model.estimator_.forecast(2), [63, 65])


@pytest.mark.slow
def test_intervals_cover():
    inside, n = [], 200
    for seed in range(200):
        y = monthly(n + 24, seed)
        _, _, lower, upper = table(around().fit(y[:n]), 24)
        inside.append((lower < y[n:]) & (y[n:] < upper))
    # Three standard errors of a share of 200 values.
    assert_allclose(np.mean(inside, axis=0)[[0, 11, 23]], 0.95, atol=0.046)
