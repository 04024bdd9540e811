import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import VotingRegressor
from sklearn.linear_model import BayesianRidge, LinearRegression
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklarma import (
    BayesianARIMA,
    CriterionARIMA,
    CriterionVARMA,
    MultiModelVARMA,
    one_step_log_score,
    one_step_r2,
    timeline,
)
from sklarma._tools.one_step import one_step_density, one_step_mean
from sklarma.datasets import make_arima

AR = CriterionARIMA(max_p=1, max_q=0, d=0, period=1)
MEAN = CriterionARIMA(max_p=0, max_q=0, d=0, period=1)
DATES = pd.date_range("2020-01-01", periods=150)
PLAIN = pd.Series(20 + make_arima(150, ar=[0.8], random_state=0), DATES)
X = pd.DataFrame({"x": np.random.default_rng(1).normal(5, 2, 150)}, DATES)
Y = PLAIN + 0.5 * X["x"]


def logged(model):
    return TransformedTargetRegressor(model, func=np.log, inverse_func=np.exp)


def trained(model, y=Y):
    return clone(model).fit(X[:120], y[:120])


def held_out(scorer, model, y=Y):
    return scorer(model, X[120:], y[120:])


def ar1_law(train, test, gap):
    """The closed form of an AR(1) model's one-step predictions after a gap."""
    mean, phi, sigma2 = clone(AR).fit(train).params_
    lags = np.r_[gap + 1, np.ones(len(test) - 1)]
    before = np.r_[np.asarray(train)[-1], np.asarray(test)[:-1]]
    variance = sigma2 * (1 - phi ** (2 * lags)) / (1 - phi**2)
    return stats.norm(mean + phi**lags * (before - mean), np.sqrt(variance))


@pytest.mark.parametrize("gap", [0, 3])
@pytest.mark.parametrize("y", [PLAIN, PLAIN.to_numpy()], ids=["dates", "array"])
def test_cross_val_score_equals_the_closed_form(y, gap):
    cv, values, expected = TimeSeriesSplit(2, gap=gap), np.asarray(y), []
    for train, test in cv.split(values):
        law, truth = ar1_law(values[train], values[test], gap), values[test]
        ahead = clone(AR).fit(values[train]).forecast(gap + len(test))[gap:]
        expected.append(
            [
                law.logpdf(truth).mean(),
                *(r2_score(truth, m) for m in (law.mean(), ahead)),
            ]
        )
    found = [
        cross_val_score(AR, timeline(y), y, cv=cv, scoring=scoring)
        for scoring in (one_step_log_score, one_step_r2, None)
    ]
    assert_allclose(np.transpose(found), expected, rtol=1e-8)


def test_grid_search_prefers_the_true_model_and_can_be_scored_itself():
    search = trained(
        GridSearchCV(
            AR, {"max_p": [0, 1]}, cv=TimeSeriesSplit(2), scoring=one_step_log_score
        )
    )
    assert search.best_params_ == {"max_p": 1}
    assert held_out(one_step_r2, search) == held_out(one_step_r2, trained(AR))


@pytest.mark.parametrize("output", ["default", "pandas"])
@pytest.mark.parametrize("scorer", [one_step_log_score, one_step_r2])
def test_scaling_regressors_in_a_pipeline_changes_nothing(scorer, output):
    pipeline = make_pipeline(StandardScaler().set_output(transform=output), AR)
    cv = TimeSeriesSplit(2, gap=4)
    scores = [cross_val_score(m, X, Y, cv=cv, scoring=scorer) for m in (pipeline, AR)]
    assert_allclose(*scores, rtol=1e-5)


def test_transformed_target_is_scored_in_the_units_of_y():
    model, inner = trained(logged(AR)), trained(AR, np.log(Y))
    y = Y.mask(Y.index == DATES[130])
    expected = held_out(one_step_log_score, inner, np.log(y)) - np.log(y[120:]).mean()
    assert_allclose(held_out(one_step_log_score, model, y), expected, rtol=1e-7)
    mean = np.exp(inner.predict_one_step(X[120:], np.log(Y[120:])))
    assert_allclose(held_out(one_step_r2, model), r2_score(Y[120:], mean))
    assert_allclose(model.predict(X[125:]), np.exp(inner.predict(X[125:])))


def test_standardising_the_target_changes_nothing():
    y = Y - Y.iloc[125]  # with an exact zero
    model = trained(TransformedTargetRegressor(AR, transformer=StandardScaler()), y)
    expected = held_out(one_step_log_score, trained(AR, y), y)
    assert_allclose(held_out(one_step_log_score, model, y), expected, rtol=1e-5)


def test_voting_is_scored_as_the_mixture_of_its_members():
    members = [("ar", AR), ("gone", "drop"), ("mean", MEAN)]
    model = trained(VotingRegressor(members, weights=[3, 5, 1]))

    def pooled(method, *args, scale=lambda v: v):
        ar, mean = (scale(getattr(trained(m), method)(*args)) for m in (AR, MEAN))
        return 0.75 * ar + 0.25 * mean

    rows = X[120:], Y[120:]
    expected = np.log(pooled("score_samples", *rows, scale=np.exp)).mean()
    assert_allclose(one_step_log_score(model, *rows), expected)
    expected = r2_score(Y[120:], pooled("predict_one_step", *rows))
    assert_allclose(one_step_r2(model, *rows), expected)
    assert_allclose(model.predict(X[125:]), pooled("predict", X[125:]))


def test_ordinary_regressors():
    line, ridge = trained(LinearRegression()), trained(BayesianRidge())
    assert_allclose(held_out(one_step_r2, line), line.score(X[120:], Y[120:]))
    law = stats.norm(*ridge.predict(X[120:], return_std=True))
    assert_allclose(held_out(one_step_log_score, ridge), law.logpdf(Y[120:]).mean())
    with pytest.raises(TypeError, match="LinearRegression gives no predictive"):
        held_out(one_step_log_score, line)


def test_missing_values_are_not_scored():
    model = clone(AR).fit(PLAIN[:120])
    for scorer in (one_step_log_score, one_step_r2):
        cut = scorer(model, None, PLAIN[120:140])
        assert_allclose(
            scorer(model, None, PLAIN[120:].mask(DATES[120:] > DATES[139])), cut
        )
        assert np.isnan(scorer(model, None, PLAIN[120:] * np.nan))


def test_scoring_the_training_rows_is_refused():
    with pytest.raises(ValueError, match="TimeSeriesSplit"):
        one_step_log_score(trained(AR), X[100:], Y[100:])


@pytest.fixture(
    scope="module",
    params=[
        AR,
        BayesianARIMA(max_p=2, max_q=1, period=1, random_state=0),
        CriterionVARMA(max_p=1, max_q=1),
        MultiModelVARMA(),
        make_pipeline(StandardScaler(), AR),
        logged(AR),
        VotingRegressor([("ar", AR), ("mean", MEAN)]),
    ],
    ids=lambda model: type(model).__name__,
)
def model(request):
    return trained(request.param)


@settings(derandomize=True, deadline=None, max_examples=5)
@given(cut=st.integers(1, 28), shock=st.floats(1, 1000))
def test_one_step_scores_never_see_the_future(model, cut, shock):
    y, changed = Y[120:], Y[120:].copy()
    changed.iloc[cut:] += shock
    means = [one_step_mean(model, X[120:], v) for v in (y, changed)]
    assert_array_equal(means[0][: cut + 1], means[1][: cut + 1])
    assert means[0][cut + 1] != means[1][cut + 1]
    densities = [one_step_density(model, X[120:], v) for v in (y, changed)]
    assert_array_equal(densities[0][:cut], densities[1][:cut])
    prefix = one_step_log_score(model, X[120:][:cut], y[:cut])
    assert_allclose(prefix, densities[1][:cut].mean())
