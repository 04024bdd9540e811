"""Every call and fitted attribute of the protocol, on every estimator."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.metrics import r2_score
from statsmodels.iolib.summary import Summary

import sklarma
from sklarma._base.forecaster import Forecaster

from .estimators import (
    ALL,
    MONTHS,
    MULTIVARIATE,
    ONLINE,
    SAMPLERS,
    arma,
    default,
    each,
    quick,
    sales,
    table,
)

pytestmark = pytest.mark.filterwarnings("error")

LINEAR = ["BayesianARIMA", "BayesianMA", "CriterionARIMA", *MULTIVARIATE]
LINEAR.remove("Stationarized")


def test_no_estimator_is_left_out_of_these_tests():
    public = {name: getattr(sklarma, name) for name in sklarma.__all__}
    classes = {name: kind for name, kind in public.items() if isinstance(kind, type)}
    assert {name for name in classes if issubclass(classes[name], Forecaster)} == {*ALL}


@each()
def test_a_lone_series(name):
    y = arma(40)
    model = quick(name)
    assert model.fit(y) is model
    forecast = model.forecast(3)
    assert isinstance(forecast, np.ndarray)
    assert forecast.shape == (3,)
    assert model.resid_.shape == (40,)
    assert_array_equal(quick(name).fit(sklarma.timeline(y), y).forecast(3), forecast)
    with pytest.raises(ValueError, match="write y="):
        model.fit(np.c_[y, y])


@each()
def test_nothing_works_before_fit(name):
    model = default(name)
    for call in ("predict", "forecast", "simulate", "update", "score_samples"):
        with pytest.raises(NotFittedError):
            getattr(model, call)([[1.0]])
    assert not [a for a in dir(model) if a[0] != "_" == a[-1]]


@each()
def test_forecast_and_predict_agree(name, case):
    model, X = case.model, case.X_next[:12]
    forecast = model.get_forecast(12, X)
    frame = forecast.summary_frame(alpha=0.1)
    assert list(frame) == ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"]
    pd.testing.assert_index_equal(frame.index, X.index)
    pd.testing.assert_series_equal(model.forecast(12, X), forecast.predicted_mean)
    assert list(forecast.conf_int()) == ["lower sales", "upper sales"]
    assert_array_equal(forecast.conf_int(0.1), frame.iloc[:, 2:])
    mean, std = model.predict(X, return_std=True)
    assert type(mean) is type(std) is np.ndarray
    assert_allclose(mean, forecast.predicted_mean)
    assert_allclose(std, forecast.se_mean)
    assert_allclose(model.predict(X.to_numpy()), mean)
    assert_allclose(model.predict(X[:5]), mean[:5])
    assert model.score(X, case.y_next[:12]) == r2_score(case.y_next[:12], mean)
    assert_allclose(model.predict(case.X[60:]), model.fittedvalues_[60:])


@each()
def test_forecasts_use_the_regressors_and_cover(name, case):
    mean, std, lower, upper = table(case.model, 40, case.X_next)
    assert r2_score(case.y_next, mean) > 0.5
    assert np.mean((lower < case.y_next) & (case.y_next < upper)) >= 0.8
    assert_allclose(upper - lower, 3.92 * std, rtol=0.15)


@each()
def test_paths_follow_the_forecast(name, case):
    X = case.X_next[:6]
    paths = case.model.simulate(6, 4000, X, random_state=1)
    mean, std, lower, upper = table(case.model, 6, X)
    assert paths.shape == (4000, 6)
    assert_allclose((paths.mean(axis=0) - mean) / std, 0, atol=0.1)
    assert_allclose(paths.std(axis=0), std, rtol=0.1)
    assert_allclose(np.mean((lower < paths) & (paths < upper), axis=0), 0.95, atol=0.02)
    assert np.corrcoef(paths[:, :2].T)[0, 1] > 0.1
    assert (case.model.simulate(6, 4000, X, random_state=2) != paths).all()


@each()
def test_one_step_predictions_know_only_earlier_points(name, case):
    model, X, y = case.model, case.X_next, case.y_next
    changed = y.mask(np.arange(40) >= 20, y + 3)
    mean, other = model.predict_one_step(X, y), model.predict_one_step(X, changed)
    assert mean.shape == (40,)
    assert_array_equal(mean[:21], other[:21])
    assert mean[21] != other[21]
    assert_array_equal(
        model.score_samples(X, y)[:20], model.score_samples(X, changed)[:20]
    )
    first, std = model.predict(X[:1], return_std=True)
    assert abs(mean[0] - first[0]) < 0.1 * std[0]


@each()
def test_scores_are_a_density_in_the_units_of_y(name, case):
    X = case.X_next[:1].to_numpy()
    mean, std = table(case.model, 1, X)[:2, 0]
    values = mean + std * np.linspace(-7, 7, 29)
    mass = np.exp([case.model.score_samples(X, [v])[0] for v in values]) * std / 2
    assert mass.sum() == pytest.approx(1, abs=0.005)
    assert np.sqrt(mass @ (values - mean) ** 2) == pytest.approx(std, rel=0.1)
    assert np.isnan(case.model.score_samples(X, [np.nan])).all()


@each()
def test_update_moves_on_without_refitting(name, case):
    model, X, y = case.model, case.X_next, case.y_next
    params, expected = model.params_, model.predict_one_step(X, y)
    assert model.update(X[:30], y[:30]) is model
    pd.testing.assert_series_equal(model.params_, params)
    mean, std = table(model, 1, X[30:31])[:2, 0]
    assert abs(mean - expected[30]) < 0.1 * std
    assert model.forecast(1, X[30:31]).index[0] == MONTHS[150]
    assert_allclose(model.fittedvalues_[120:], expected[:30])
    assert_allclose(model.predict_one_step(X[30:], y[30:]), expected[30:])


@each()
def test_what_update_works_on_does_not_grow(name, case):
    X, y = (part.to_numpy() for part in sales(400))
    sizes = [
        len(pickle.dumps(case.model.update(X, y)._state.fit.predictor))
        for _ in range(2)
    ]
    assert sizes[1] <= sizes[0] + 64


@each()
def test_other_calls_change_nothing_and_repeat_themselves(name, case):
    model, X, y = case.model, case.X_next[:8], case.y_next[:8]
    before = pickle.dumps(model)

    def answers():
        return [
            model.predict(X),
            table(model, 8, X),
            model.simulate(8, 5, X),
            model.predict_one_step(X, y),
            model.score_samples(X, y),
            model.summary().as_html(),
        ]

    for first, second in zip(answers(), answers(), strict=True):
        assert_array_equal(first, second)
    assert pickle.dumps(model) == before


@each()
def test_fitted_attributes(name, case):
    model, params = case.model, case.model.params_
    assert isinstance(params, pd.Series)
    assert params.index.is_unique
    assert np.isfinite(params).all()
    assert_allclose(params[["price", "heat"]], [-3, 2], atol=0.5)
    assert isinstance(model.sigma2_, float)
    assert params["sigma2"] == pytest.approx(model.sigma2_)
    for part, coef in (("ar", model.ar_coef_), ("ma", model.ma_coef_)):
        assert coef.ndim == 1
        assert_allclose(params[[f"{part}.L{k + 1}" for k in range(len(coef))]], coef)
    # The series is positively correlated, so statsmodels' signs make these positive.
    assert np.r_[model.ar_coef_, model.ma_coef_][0] > 0
    pd.testing.assert_index_equal(model.resid_.index, case.y.index)
    assert_allclose(model.resid_, case.y - model.fittedvalues_)
    assert model.resid_[24:].notna().all()
    std = model.resid_[24:].std()
    assert model.llf_ / 120 == pytest.approx(-1.42 - np.log(std), abs=0.3)
    assert -2 * model.llf_ < model.aic_ < model.bic_
    assert model.converged_ is True
    assert list(model.feature_names_in_) == ["price", "heat"]


@each()
def test_orders_and_their_probabilities(name, case):
    model = case.model
    if name in ("ARMMAX", "NoiseIndicatorARMA"):
        model = quick(name, order="auto").fit(case.X, case.y)
    probabilities = model.order_probabilities_
    assert probabilities.sum() == pytest.approx(1)
    assert probabilities.is_monotonic_decreasing
    assert probabilities.index.is_unique
    assert probabilities.index[0] == model.order_
    parts = np.atleast_1d(model.order_)
    order = dict(zip(probabilities.index.names, parts, strict=True))
    assert (len(model.ar_coef_), len(model.ma_coef_)) == (order.get("p", 0), order["q"])


@each()
def test_summary(name, case):
    summary = case.model.summary()
    assert isinstance(summary, Summary)
    text = str(summary)
    assert max(map(len, text.splitlines())) <= 80
    for word in (name, "sales", "Ljung-Box", "0.975", *case.model.params_.index):
        assert word in text


@each()
def test_to_statsmodels(name, case):
    if name not in LINEAR:
        with pytest.raises(NotImplementedError, match="statsmodels has no counterpart"):
            case.model.to_statsmodels()
        return
    results = case.model.to_statsmodels()
    assert type(results).__module__.startswith("statsmodels.")
    X = case.X_next[:4]
    mean, std = table(case.model, 4, X)[:2]
    theirs = results.forecast(4, exog=X)
    assert list(theirs.index) == list(X.index)
    assert_allclose((np.ravel(theirs) - mean) / std, 0, atol=0.6)


@each(SAMPLERS)
def test_the_seed_decides_and_n_jobs_does_not(name, case):
    X = case.X_next[:6]
    threaded = quick(name, n_jobs=2).fit(case.X, case.y)
    assert_array_equal(table(threaded, 6, X), table(case.model, 6, X))
    other = quick(name, random_state=np.random.RandomState(1)).fit(case.X, case.y)
    assert (other.predict(X) != case.model.predict(X)).all()


@each([*SAMPLERS, "ARMMAX"])
def test_stopping_early_is_admitted(name, case):
    far = (
        {"target_ess": 10_000, "max_iter": 20} if name in SAMPLERS else {"max_iter": 1}
    )
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        model = quick(name, **far).fit(case.X, case.y)
    assert model.converged_ is False
    assert np.isfinite(table(model, 6, case.X_next[:6])).all()


@each()
def test_only_online_estimators_have_partial_fit(name):
    assert hasattr(default(name), "partial_fit") == (name in [*ONLINE, "Stationarized"])


@each(ONLINE)
def test_partial_fit_goes_on_learning(name, case):
    before = copy.deepcopy(case.model)
    model = case.model.partial_fit(case.X_next, case.y_next)
    assert model.params_["price"] != before.params_["price"]
    pd.testing.assert_index_equal(model.resid_.index, case.y_next.index)


@each(MULTIVARIATE)
def test_several_series(name):
    y = pd.DataFrame(arma((130, 3)), MONTHS[:130], ["a", "b", "c"])
    model, later = quick(name).fit(y=y[:120]), y[120:]
    p, q = model.order_
    assert (model.ar_coef_.shape, model.ma_coef_.shape) == ((p, 3, 3), (q, 3, 3))
    assert_allclose(model.sigma2_, np.eye(3), atol=0.45)
    forecast = model.get_forecast(10)
    pd.testing.assert_frame_equal(forecast.predicted_mean * 0, later * 0)
    assert list(forecast.conf_int()) == [
        f"{side} {column}" for side in ("lower", "upper") for column in y
    ]
    assert_array_equal(
        forecast.summary_frame(endog="b")["mean_se"], forecast.se_mean["b"]
    )
    assert_allclose(np.einsum("tii->ti", forecast.var_pred_mean), forecast.se_mean**2)
    assert model.simulate(10, 7).shape == (7, 10, 3)
    assert model.predict(sklarma.timeline(later)).shape == (10, 3)
    assert model.predict_one_step(y=later).shape == (10, 3)
    assert model.score_samples(y=later).shape == (10,)
    with pytest.raises(ValueError, match="columns of y must match"):
        model.update(y=later[["b", "a", "c"]])
    assert list(model.update(y=later).resid_) == ["a", "b", "c"]
