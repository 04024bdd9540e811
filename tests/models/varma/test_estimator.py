"""What MultiModelVARMA finds and reports."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.utils.estimator_checks import parametrize_with_checks
from statsmodels.tsa.api import VAR

from sklarma import MultiModelVARMA, one_step_log_score, timeline
from sklarma.datasets import make_varma

from .models import COV, V11, V21

NOT_FOR_FORECASTERS = {
    "check_methods_sample_order_invariance": "Rows are in time order.",
    "check_methods_subset_invariance": "Rows are consecutive steps.",
    "check_estimators_empty_data_messages": "X may have no columns.",
}


@pytest.mark.filterwarnings("ignore:Dropped")
@parametrize_with_checks(
    [MultiModelVARMA()], expected_failed_checks=lambda _: NOT_FOR_FORECASTERS
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.fixture(scope="module")
def frames():
    """Return a regressor, and two series that it drives through an AR(1)."""
    dates = pd.period_range("1900-01", periods=1000, freq="M")
    rng = np.random.default_rng(0)
    x = rng.normal(10, 3, 1000)
    y = make_varma(1000, cov=COV, random_state=1) + np.outer(x, [2, -1]) + [1, 4]
    for t in range(1, 1000):
        y[t] += V11["ar"][0] @ y[t - 1]
    X = pd.DataFrame({"price": x}, dates)
    return X[50:], pd.DataFrame(y * [1e3, 1e-2], dates, ["sales", "rate"])[50:]


@pytest.mark.parametrize("noise_cov", [None, COV], ids=["learned", "known"])
@pytest.mark.parametrize("truth", [V11, V21], ids=["V11", "V21"])
def test_order_and_parameters_are_recovered(truth, noise_cov):
    y = make_varma(4000, **truth, mean=[10, -3], random_state=1)
    model = MultiModelVARMA(noise_cov=noise_cov).fit(y=y)
    assert model.order_ == (len(truth["ar"]), len(truth["ma"]))
    assert_allclose(model.ar_coef_, truth["ar"], atol=0.1)
    assert_allclose(model.ma_coef_, truth["ma"], atol=0.1)
    assert_allclose(model.sigma2_, COV, atol=0.08 if noise_cov is None else 1e-12)
    assert_allclose(model.forecast(60)[-1], [10, -3], atol=0.2)


def test_an_autoregression_agrees_with_least_squares(frames):
    X, y = frames
    model = MultiModelVARMA(max_p=2, max_q=0).fit(X, y)
    exact = VAR(y.to_numpy(), X.to_numpy()).fit(1)
    assert model.order_ == (1, 0)
    std = pd.Series(model._result.params.std, model.params_.index)
    for j, name in enumerate(y):
        terms = ["intercept", "beta.price", "L1.sales", "L1.rate"]
        labels = [f"{term}.{name}" for term in terms]
        shift = (model.params_[labels] - exact.params[:, j]) / exact.stderr[:, j]
        assert np.abs(shift).max() < 0.2
        assert_allclose(std[labels], exact.stderr[:, j], rtol=0.02)
    assert_allclose(model.sigma2_, exact.sigma_u, rtol=0.02)
    assert model.llf_ / len(y) == pytest.approx(exact.llf / exact.nobs, abs=0.02)


def test_statsmodels_gets_the_same_model_and_labels(frames):
    X, y = frames
    model = MultiModelVARMA(prediction="most_probable").fit(X[:-5], y[:-5])
    results = model.to_statsmodels()
    pd.testing.assert_series_equal(results.params, model.params_)
    assert_allclose(results.forecast(5, exog=X[-5:]), model.forecast(5, X[-5:]))


@pytest.mark.parametrize("ar", [0.0, 0.6, 1.05])
@pytest.mark.parametrize("m", [1, 2])
def test_statsmodels_gets_white_noise_one_series_and_growth(ar, m):
    y = make_varma(150, ar=ar * np.eye(m), burn_in=0, random_state=0).squeeze()
    model = MultiModelVARMA(max_p=1, max_q=0, prediction="most_probable").fit(y=y)
    assert model.order_ == (int(ar > 0), 0)
    assert_allclose(model.to_statsmodels().forecast(3).squeeze(), model.forecast(3))


def test_column_names_and_dates_are_kept(frames):
    X, y = frames
    model = MultiModelVARMA().fit(X[:-5], y[:-5])
    forecast = model.get_forecast(5, X[-5:])
    for table in (forecast.predicted_mean, forecast.se_mean, model.resid_):
        assert list(table.columns) == ["sales", "rate"]
    assert forecast.predicted_mean.index.equals(y.index[-5:])
    assert "upper rate" in forecast.conf_int()
    assert "L1.sales.rate" in str(model.summary())
    path = model.order_probability_path_
    assert path.index.equals(y.index[:-5])
    assert_allclose(path.sum(axis=1), 1)
    probabilities = model.order_probabilities_
    assert_allclose(path.iloc[-1][probabilities.index], probabilities)
    assert probabilities.index[0] == model.order_


def test_one_series_has_the_shapes_and_labels_of_arima():
    y = make_varma(2000, ar=[[0.6]], ma=[[0.5]], random_state=0)[:, 0]
    model = MultiModelVARMA().fit(y)
    assert list(model.params_.index) == ["const", "ar.L1", "ma.L1", "sigma2"]
    assert_allclose(model.params_, [0, 0.6, 0.5, 1], atol=0.08)
    assert model.ar_coef_.shape == model.ma_coef_.shape == (1,)
    assert model.simulate(3, 2).shape == (2, 3)
    assert isinstance(model.sigma2_, float)


def test_without_a_trend_forecasts_fall_to_zero():
    y = make_varma(200, **V11, mean=0.5, random_state=0)
    model = MultiModelVARMA(trend="n").fit(y=y)
    assert not model.params_.index.str.startswith("intercept").any()
    assert_allclose(model.forecast(300)[-1], 0, atol=1e-6)


def test_weighted_forecasts_pool_the_orders():
    y = make_varma(25, ar=0.4 * np.eye(2), random_state=0)
    pooled = MultiModelVARMA(max_p=1, max_q=0).fit(y=y)
    weights = pooled.order_probabilities_
    assert weights.min() > 0.05
    white = MultiModelVARMA(max_p=0, max_q=0).fit(y=y).forecast(1)[0]
    predictor = pooled._result.predictor
    parts = predictor.forecast(np.empty((1, 0))).loc[:, 0]
    assert_allclose(parts[0], white)
    assert_allclose(pooled.forecast(1)[0], weights.sort_index() @ parts)
    best = pooled.set_params(prediction="most_probable").fit(y=y)
    assert_allclose(best.forecast(1)[0], parts[best.order_[0]])


@pytest.mark.parametrize("noise_cov", [None, COV], ids=["learned", "known"])
@pytest.mark.parametrize("gap", [False, True])
def test_paths_have_the_law_of_the_forecast(noise_cov, gap):
    y = make_varma(40, **V11, random_state=0)
    if gap:
        y[-2:, 0] = np.nan
    model = MultiModelVARMA(noise_cov=noise_cov).fit(y=y)
    forecast, paths = model.get_forecast(4), model.simulate(4, 40_000)
    assert_allclose(paths.mean(axis=0), forecast.predicted_mean, atol=0.04)
    for t in range(4):
        assert_allclose(np.cov(paths[:, t].T), forecast.var_pred_mean[t], atol=0.12)
    assert_allclose((paths < forecast.quantile(0.1)).mean(axis=0), 0.1, atol=0.01)


def test_a_known_covariance_is_matched_to_columns_by_name():
    y = pd.DataFrame(make_varma(50, **V11, random_state=0), columns=["a", "b"])
    cov = pd.DataFrame([[2.0, 0.3], [0.3, 1.0]], ["b", "a"], ["b", "a"])
    model = MultiModelVARMA(noise_cov=cov).fit(y=y)
    assert_allclose(model.sigma2_, [[1, 0.3], [0.3, 2]])
    assert_allclose(model.set_params(noise_cov=3).fit(y=y).sigma2_, 3 * np.eye(2))


def test_a_grid_search_prefers_the_model_with_lags():
    y = make_varma(200, **V11, random_state=0)
    search = GridSearchCV(
        MultiModelVARMA(max_q=0),
        {"max_p": [0, 3]},
        cv=TimeSeriesSplit(2),
        scoring=one_step_log_score,
    )
    assert search.fit(timeline(y), y).best_params_ == {"max_p": 3}


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("max_p", -1),
        ("max_q", 1.5),
        ("max_q", 31),
        ("forgetting", 0.01),
        ("forgetting", 1.1),
        ("trend", "ct"),
        ("prediction", "mean"),
        ("noise_cov", "large"),
        ("noise_cov", -1),
        ("noise_cov", np.eye(3)),
        ("noise_cov", [[1, 2], [2, 1]]),
        ("noise_cov", [[1, 0.5], [0, 1]]),
        ("noise_cov", [[1, 0], [0, np.nan]]),
    ],
)
def test_bad_arguments_are_named(name, value):
    with pytest.raises(ValueError, match=name):
        MultiModelVARMA(**{name: value}).fit(y=make_varma(20, random_state=0))


def test_a_bank_too_large_to_hold_is_refused():
    y = np.random.default_rng(0).normal(size=(10, 100))
    with pytest.raises(ValueError, match=r"limit of 134,217,728: lower max_p"):
        MultiModelVARMA().fit(y=y)
