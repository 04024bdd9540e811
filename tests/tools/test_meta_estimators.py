"""Pipelines, stacks and folds: right, or told what to set."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import BaggingRegressor, StackingRegressor
from sklearn.linear_model import Ridge
from sklearn.model_selection import (
    GridSearchCV,
    KFold,
    TimeSeriesSplit,
    cross_val_predict,
    cross_val_score,
)
from sklearn.multioutput import MultiOutputRegressor, RegressorChain
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from sklarma import (
    CriterionARIMA,
    cross_val_forecast,
    get_forecast,
    one_step_log_score,
    one_step_r2,
    timeline,
)

from ..base.models import Drift, series
from ..base.protocol.estimators import MONTHS, arma, noise, sales

pytestmark = pytest.mark.filterwarnings("error")

X, Y = sales(120)


def ar1():
    return CriterionARIMA(order=(1, 0, 0), period=1)


def test_a_pipeline_that_drops_the_dates_says_what_to_set():
    pipeline = make_pipeline(StandardScaler(), ar1()).fit(X[:100], Y[:100])
    for rows in (X[:100], X[20:30], X[105:]):
        with pytest.warns(UserWarning, match=r"set_output\(transform='pandas'\)"):
            pipeline.predict(rows)
    expected = ar1().fit(X[:100], Y[:100]).get_forecast(20, X[100:]).summary_frame()
    found = get_forecast(pipeline, X[105:]).summary_frame()
    pd.testing.assert_frame_equal(found, expected[5:], rtol=1e-4, check_freq=False)


@pytest.mark.parametrize("rows", [X, X.reset_index(drop=True)])
def test_a_gap_is_noticed_also_if_y_has_no_dates(rows):
    pipeline = make_pipeline(StandardScaler(), ar1()).fit(rows[:100], Y.values[:100])
    with pytest.warns(UserWarning, match="even after a gap"):
        pipeline.predict(rows[105:])


def test_arrays_that_repeat_the_training_rows_are_noticed_but_seasons_are_not():
    model = ar1().fit(X.to_numpy(), Y.to_numpy())
    with pytest.warns(UserWarning, match="repeats training rows"):
        model.predict(X.to_numpy())
    dummies = np.eye(12)[np.arange(24) % 12, 1:]
    model = Drift().fit(dummies[:18], noise(18))
    assert_allclose(model.predict(dummies[18:]), model.forecast(6, dummies[18:]))


def test_sparse_dummies_straight_from_an_encoder():
    kinds = pd.DataFrame({"kind": np.resize(list("abcab"), 120)}, X.index)
    pipeline = make_pipeline(OneHotEncoder(drop="first"), ar1()).fit(kinds[:99], Y[:99])
    expected = ar1().fit(kinds[:99], Y[:99]).predict(kinds[99:])
    assert_allclose(get_forecast(pipeline, kinds[99:]).predicted_mean, expected)


@pytest.mark.parametrize("rows", [timeline(Y.to_numpy()), np.empty((120, 0))])
def test_cross_val_predict_names_its_replacement(rows):
    with pytest.warns(UserWarning, match="cross_val_forecast"):
        cross_val_predict(Drift(), rows, Y.to_numpy())


def test_stacking_is_told_so_too():
    stack = StackingRegressor([("ar", make_pipeline(StandardScaler(), ar1()))])
    with pytest.warns(UserWarning, match="stacking, trains on the future"):
        stack.fit(X, Y)


@pytest.mark.parametrize("index", [MONTHS[:60], pd.RangeIndex(60)])
@pytest.mark.parametrize("shuffle", [False, True])
def test_every_fold_that_trains_on_the_future_is_named(index, shuffle):
    y, cv = (
        series(index),
        KFold(4, shuffle=shuffle, random_state=0 if shuffle else None),
    )
    for split in list(cv.split(y))[: None if shuffle else -1]:
        with pytest.raises(
            (ValueError, UserWarning), match=r"TimeSeriesSplit.*cross_val_f"
        ):
            cross_val_score(Drift(), timeline(y), y, cv=[split], error_score="raise")


@pytest.mark.parametrize("index", [MONTHS[:30], pd.RangeIndex(30)])
def test_cross_val_forecast_predicts_from_earlier_rows(index):
    y = series(index)
    found = cross_val_forecast(
        Drift(), None, y, cv=TimeSeriesSplit(2, gap=2, test_size=3)
    )
    expected = np.add.outer(y.to_numpy()[[21, 24]], [3, 4, 5]).ravel()
    assert_allclose(found, np.r_[np.full(24, np.nan), expected])
    assert found.index.equals(index)


def test_cross_val_forecast_keeps_dates_and_the_callers_order():
    cv, pipeline = TimeSeriesSplit(2, gap=4), make_pipeline(StandardScaler(), ar1())
    found = cross_val_forecast(
        pipeline, X[::-1].reset_index(), Y.to_numpy()[::-1], cv=cv
    )
    assert_allclose(found[::-1], cross_val_forecast(ar1(), X, Y, cv=cv), rtol=1e-4)


def test_a_transformed_target_has_the_lognormal_law():
    y = np.exp(0.3 * pd.Series(arma(120), X.index))
    target = TransformedTargetRegressor(ar1(), func=np.log, inverse_func=np.exp)
    search = GridSearchCV(target, {"regressor__max_q": [1]}, cv=TimeSeriesSplit(2))
    found = get_forecast(search.fit(timeline(y), y), "2010-04")
    found = pickle.loads(pickle.dumps(found))
    inner = ar1().fit(np.log(y)).get_forecast(4)
    law = stats.lognorm(inner.se_mean, scale=np.exp(inner.predicted_mean))
    assert_allclose(found.conf_int(), np.transpose(law.interval(0.95)))
    assert_allclose(
        [found.predicted_mean, found.se_mean], [law.mean(), law.std()], 5e-3
    )
    assert found.row_labels.equals(MONTHS[120:124])


def test_a_falling_transform_keeps_its_bounds_in_order():
    target = TransformedTargetRegressor(
        ar1(), func=np.negative, inverse_func=np.negative
    )
    found = get_forecast(target.fit(X[:110], Y[:110]), X[110:]).conf_int()
    expected = ar1().fit(X[:110], Y[:110]).get_forecast(10, X[110:]).conf_int()
    assert_allclose(found, expected, rtol=1e-4)


def test_get_forecast_refuses_other_regressors():
    with pytest.raises(ValueError, match="got Ridge"):
        get_forecast(Ridge().fit(X, Y), X)


@pytest.mark.parametrize("scorer", [one_step_r2, one_step_log_score])
@pytest.mark.parametrize(
    "meta", [MultiOutputRegressor(ar1()), RegressorChain(ar1(), order=[1, 0])]
)
def test_one_step_scores_through_several_outputs(scorer, meta):
    rows, y = noise((900, 1), 1), arma((900, 2))
    found = scorer(clone(meta).fit(rows[:600], y[:600]), rows[600:], y[600:])
    apart = [scorer(ar1().fit(rows[:600], v[:600]), rows[600:], v[600:]) for v in y.T]
    combine = np.mean if scorer is one_step_r2 else np.sum
    assert found == pytest.approx(combine(apart), abs=0.02)


def test_a_chain_does_not_see_the_present():
    rows, y = noise((300, 1), 1), noise((300, 1)) + 0.01 * noise((300, 2), 2)
    chain = RegressorChain(ar1()).fit(rows[:200], y[:200])
    assert one_step_r2(chain, rows[200:], y[200:]) < 0.1


def test_a_wrapper_that_hides_its_forecaster_is_named():
    bag = BaggingRegressor(ar1(), 1, bootstrap=False, random_state=0).fit(
        X[:99], Y[:99]
    )
    with pytest.warns(UserWarning, match="BaggingRegressor cannot pass"):
        one_step_r2(bag, X[99:], Y[99:])
