import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import KFold, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklarma import CriterionARIMA, CriterionVARMA, compare
from sklarma.datasets import make_arima, make_varma

AR = CriterionARIMA(max_p=1, max_q=0, d=0, period=1)
DATES = pd.date_range("2000-01-01", periods=120, freq="MS")
Y = pd.Series(20 + make_arima(120, ar=[0.8], random_state=0), DATES)
X = np.random.default_rng(1).normal(size=(120, 1))
FIGURES = ["mae", "mase", "log_score", "coverage"]


@pytest.mark.parametrize(
    ("dated", "period", "lag"), [(True, "auto", 12), (False, "auto", 1), (True, 3, 3)]
)
def test_figures_equal_those_worked_out_with_statsmodels(dated, period, lag):
    y = Y.to_numpy().copy()
    y[[30, 100]] = np.nan
    cv, rows = TimeSeriesSplit(2, gap=2, test_size=20), []
    for train, test in cv.split(y):
        results = clone(AR).fit(X[train], y[train]).to_statsmodels()
        later = X[len(train) : test[-1] + 1]
        ahead = results.get_forecast(22, exog=later).summary_frame(alpha=0.4)[2:]
        error = np.abs(y[test] - ahead["mean"])
        naive = np.nanmean(np.abs(y[train][lag:] - y[train][:-lag]))
        density = results.append(np.r_[np.nan, np.nan, y[test]], later).llf_obs[-20:]
        inside = (ahead["mean_ci_lower"] < y[test]) & (y[test] < ahead["mean_ci_upper"])
        rows.append(np.c_[error, error / naive, density, inside][~np.isnan(y[test])])
    given = pd.Series(y, DATES) if dated else y
    table = compare({"ar": AR}, X, given, cv=cv, alpha=0.4, period=period)
    assert_allclose(table[FIGURES], [np.vstack(rows).mean(axis=0)], rtol=1e-6)
    assert table.loc["ar", "order"] == (1, 0, 0)
    assert table.loc["ar", "fit_time"] > 0


def test_meta_estimators_and_ordinary_regressors():
    models = {
        "plain": AR,
        "pipeline": make_pipeline(StandardScaler().set_output(transform="pandas"), AR),
        "flipped": TransformedTargetRegressor(
            AR, func=np.negative, inverse_func=np.negative
        ),
        "line": LinearRegression(),
        "dummy": DummyRegressor(),
    }
    table = compare(models, X, Y, cv=TimeSeriesSplit(2, gap=3), alpha=0.5)
    assert list(table.index) == list(models)
    assert_allclose(table[FIGURES][1:3], table[FIGURES].iloc[[0, 0]], rtol=1e-4)
    assert list(table["order"]) == [(1, 0, 0)] * 3 + [None] * 2
    assert table[["log_score", "coverage"]][3:].isna().all(axis=None)
    assert table["mase"].notna().all()
    assert not hasattr(AR, "order_")


def test_dates_are_sorted_before_they_are_split():
    tables = [compare({"ar": AR}, None, y, cv=2)[FIGURES] for y in (Y, Y[::-1])]
    assert_frame_equal(*tables)


def test_several_series_have_a_mase_without_units():
    y = make_varma(200, ar=[[0.5, 0.3], [-0.2, 0.6]], random_state=0)
    models = {"var": CriterionVARMA(max_p=1, max_q=0)}
    plain, scaled = (compare(models, None, v, cv=2).iloc[0] for v in (y, y * [1, 100]))
    assert plain["order"] == (1, 0)
    assert_allclose(scaled["mase"], plain["mase"])
    assert_allclose(scaled["log_score"], plain["log_score"] - np.log(100))
    assert scaled["coverage"] == plain["coverage"]


def test_a_failure_names_the_estimator():
    with pytest.raises(ValueError, match="max_p") as caught:
        compare({"broken": CriterionARIMA(max_p=-1)}, None, Y)
    assert "'broken'" in caught.value.__notes__[0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"estimators": [AR]}, "dict"),
        ({"cv": KFold(3)}, "TimeSeriesSplit"),
        ({"cv": 1}, "cv"),
        ({"cv": None}, "cv"),
        ({"cv": []}, "no folds"),
        ({"X": X[1:]}, "119 rows"),
        ({"X": pd.DataFrame(X, DATES.shift(1))}, "different dates"),
        ({"alpha": 0}, "alpha"),
        ({"period": 0}, "period"),
    ],
)
def test_bad_arguments(change, message):
    with pytest.raises(ValueError, match=message):
        compare(**{"estimators": {"ar": AR}, "X": None, "y": Y, **change})
