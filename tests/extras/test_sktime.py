"""Through sktime, an estimator gives what it gives when called directly."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.linear_model import Ridge
from sktime.forecasting.base import ForecastingHorizon
from sktime.forecasting.model_evaluation import evaluate
from sktime.performance_metrics.forecasting import MeanAbsoluteError
from sktime.split import ExpandingWindowSplitter
from sktime.utils.estimator_checks import check_estimator, parametrize_with_checks

import sklarma
from sklarma import BayesianARIMA, MultiModelVARMA
from sklarma.sktime import SklarmaForecaster

ESTIMATORS = [
    name for name in sklarma.__all__ if hasattr(getattr(sklarma, name), "fit")
]
SMALL = {"max_p": 1, "max_q": 1, "max_degree": 1, "period": 1, "random_state": 0}
FH = [1, 2, 3]


def small(kind=BayesianARIMA):
    model = kind()
    return model.set_params(**{k: SMALL[k] for k in model.get_params() if k in SMALL})


def wrapped(kind=BayesianARIMA):
    return SklarmaForecaster(small(kind))


@pytest.fixture(scope="module")
def driven(monthly):
    values = np.random.default_rng(1).normal(size=(120, 2))
    X = pd.DataFrame(values, monthly.index, ["price", "rain"])
    return X, (monthly + 2 * X["price"]).rename("sales")


@pytest.mark.slow
@parametrize_with_checks(SklarmaForecaster)
def test_sktime_conformance(obj, test_name):
    results = check_estimator(
        obj, tests_to_run=test_name, raise_exceptions=True, verbose=False
    )
    assert set(results.values()) == {"PASSED"}


@pytest.mark.parametrize("name", ESTIMATORS)
def test_every_estimator_forecasts_and_updates_as_it_does_alone(name, driven):
    X, y = driven
    if name == "Stationarized":
        model = sklarma.Stationarized(sklarma.ARMMAX())
    else:
        model = small(getattr(sklarma, name))
    forecaster = SklarmaForecaster(model).fit(y[:100], X[:100])
    forecaster.update(y[100:117], X[100:117], update_params=False)
    alone = clone(model).fit(X[:100], y[:100]).update(X[100:117], y[100:117])
    expected, future = alone.get_forecast(3, X[117:]), X[117:]
    pd.testing.assert_series_equal(
        forecaster.predict(FH, future), expected.predicted_mean.rename("sales")
    )
    intervals = forecaster.predict_interval(FH, future, coverage=0.8)
    np.testing.assert_allclose(intervals, expected.conf_int(0.2))
    variance = forecaster.predict_var(FH, future)["sales"]
    np.testing.assert_allclose(variance, expected.var_pred_mean)
    assert not hasattr(model, "order_")


def test_the_default_is_a_seeded_bayesian_arima(monthly):
    forecaster = pickle.loads(pickle.dumps(SklarmaForecaster().fit(monthly)))
    alone = BayesianARIMA(random_state=0).fit(monthly)
    np.testing.assert_array_equal(forecaster.predict(FH), alone.forecast(3))
    assert forecaster.get_fitted_params()["estimator__order"] == alone.order_


def test_horizons_may_skip_steps_and_reach_into_the_past(monthly):
    forecaster = wrapped().fit(monthly)
    model = forecaster.estimator_
    expected = [np.nan, *model.fittedvalues_.iloc[[-3, -1]], model.forecast(5).iloc[4]]
    relative = forecaster.predict([-120, -2, 0, 5])
    np.testing.assert_array_equal(relative, expected)
    absolute = ForecastingHorizon(relative.index, is_relative=False)
    pd.testing.assert_series_equal(forecaster.predict(absolute), relative)


def test_regressors_are_needed_only_at_the_horizon(driven):
    X, y = driven
    forecaster = wrapped(MultiModelVARMA).fit(y[:110], X[:110])
    sparse = X.iloc[[111, 114]]
    expected = forecaster.estimator_.predict(sparse)[:, 0]
    np.testing.assert_allclose(forecaster.predict([2, 5], sparse), expected)
    np.testing.assert_allclose(
        forecaster.predict([2, 5], sparse.iloc[:, ::-1]), expected
    )
    with pytest.raises(ValueError, match="X has no row for 2019-03"):
        forecaster.predict([1, 2], sparse)


def test_several_series_are_modelled_together_or_apart(pair):
    together = wrapped(MultiModelVARMA).fit(pair)
    quantiles = together.predict_quantiles(FH, alpha=[0.1, 0.6])
    expected = together.estimator_.get_forecast(3).quantile(0.6)
    np.testing.assert_allclose(quantiles.xs(0.6, axis=1, level=1), expected)
    apart = wrapped().fit(pair).predict(FH)
    np.testing.assert_allclose(apart["b"], small().fit(pair["b"]).forecast(3))


def test_updating_parameters_refits_or_goes_on_learning(monthly):
    first, rest = monthly[:80], monthly[80:]
    for kind in (BayesianARIMA, MultiModelVARMA):
        forecaster = wrapped(kind).fit(first).update(rest)
        expected = small(kind).fit(monthly).forecast(3)
        np.testing.assert_allclose(forecaster.predict(FH), expected)


def test_windows_may_overlap_revise_go_back_and_skip(monthly):
    forecaster = wrapped().fit(monthly[:80])

    def check(window, all_new):
        forecaster.update(window, update_params=False)
        alone = small().fit(monthly[:80]).update(all_new)
        pd.testing.assert_series_equal(
            forecaster.predict(FH), alone.forecast(3).rename("sales")
        )

    check(monthly[70:90], monthly[80:90])
    check(monthly[70:95], monthly[80:95])
    check(monthly[85:88], monthly[80:88])
    revised = pd.concat([monthly[80:86], monthly[86:100] + 5])
    check(revised[6:], revised)
    check(monthly[101:103], pd.concat([revised, monthly[101:103]]))


def test_a_cutoff_inside_the_training_data_does_not_see_beyond_it(monthly):
    forecaster = wrapped().fit(monthly)
    with pytest.warns(UserWarning, match="refitted"):
        forecaster.update(monthly[50:60], update_params=False)
    expected = small().fit(monthly[:60]).forecast(3)
    np.testing.assert_allclose(forecaster.predict(FH), expected)


def test_a_failed_update_changes_nothing(driven):
    X, y = driven
    forecaster = wrapped().fit(y[:100], X[:100])
    before = forecaster.predict(FH, X[100:])
    with pytest.raises(ValueError, match="X has no row"):
        forecaster.update(y[100:105])
    with pytest.raises(ValueError, match="columns of X"):
        forecaster.update(y[100:105], X[["price"]][100:105])
    pd.testing.assert_series_equal(forecaster.predict(FH, X[100:]), before)


def test_backtests_give_the_one_step_predictions(monthly):
    expected = small().fit(monthly[:115]).predict_one_step(monthly[115:])
    cv = ExpandingWindowSplitter(fh=1, initial_window=115)
    table = evaluate(
        wrapped(),
        cv,
        monthly,
        strategy="no-update_params",
        scoring=MeanAbsoluteError(),
        error_score="raise",
    )
    errors = np.abs(monthly[115:] - expected)
    np.testing.assert_allclose(table["test_MeanAbsoluteError"], errors)
    rolled = (
        wrapped().fit(monthly[:115]).update_predict(monthly[115:], update_params=False)
    )
    np.testing.assert_allclose(rolled, expected[1:])


def test_refusals(monthly):
    with pytest.raises(ValueError, match="must be a sklarma estimator"):
        SklarmaForecaster(Ridge()).fit(monthly)
    with pytest.raises(NotImplementedError, match="simulate"):
        wrapped().fit(monthly).predict_var(FH, cov=True)


GRIDS = {
    "fives": pd.RangeIndex(0, 200, 5),
    "half months": pd.date_range("2020", periods=40, freq="SMS"),
    "business hours": pd.date_range("2024-01-01 09:00", periods=40, freq="bh"),
}


@pytest.mark.parametrize("index", GRIDS.values(), ids=GRIDS)
@pytest.mark.parametrize("relative", [True, False])
def test_horizons_follow_the_step_of_the_index(index, relative, driven):
    X, y = (part[:40].set_axis(index) for part in driven)
    expected = small().fit(X[:34], y[:34]).forecast(6, X[34:]).iloc[[0, 2, 5]]
    fh = (
        [1, 3, 6] if relative else ForecastingHorizon(expected.index, is_relative=False)
    )
    found = wrapped().fit(y[:34], X[:34]).predict(fh, X[34:])
    assert list(found.index) == list(expected.index)
    np.testing.assert_allclose(found, expected)


def test_a_horizon_off_the_grid_or_too_far_is_refused(driven):
    X, y = (part[:40].set_axis(GRIDS["fives"]) for part in driven)
    with pytest.raises(ValueError, match=r"fh has 196.*next time is 200"):
        wrapped().fit(y).predict(ForecastingHorizon([196], is_relative=False))
    with pytest.raises(ValueError, match="above the limit"):
        wrapped().fit(y, X).predict([10**11], X)
