"""Which times a row stands for. `Drift` rises by 1 a step, so horizons can be read."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import r2_score
from sklearn.model_selection import TimeSeriesSplit, cross_val_score

from sklarma import timeline

from ..base.models import Drift, OnlineDrift, noise, series

pytestmark = pytest.mark.filterwarnings("error")

MONTHS = pd.date_range("2020-01-01", periods=40, freq="MS")
GRIDS = {
    "dates": MONTHS,
    "periods": MONTHS.to_period("M"),
    "range": pd.RangeIndex(40),
    "years": pd.Index(np.arange(1800, 2000, 5)),
}
IRREGULAR = pd.Timestamp("2020") + pd.to_timedelta(np.arange(1, 31) ** 2, "D")
on_every_grid = pytest.mark.parametrize("index", GRIDS.values(), ids=GRIDS)


def horizons(model, index):
    mean, std = model.predict(pd.DataFrame(index=index), return_std=True)
    steps = mean - model.forecast(1).iloc[0] + 1
    assert_allclose(std**2, steps)
    return steps.round().tolist()


@on_every_grid
def test_later_rows_are_located_across_gaps_and_in_any_order(index):
    model = Drift().fit(series(index[:20]))
    assert horizons(model, index[[25, 26, 30]]) == [6, 7, 11]
    assert horizons(model, index[[30, 20, 25]]) == [11, 1, 6]
    pd.testing.assert_index_equal(model.forecast(3).index, index[20:23], exact=False)


@on_every_grid
def test_a_split_with_a_gap_scores_the_right_horizons(index):
    y, cv = series(index), TimeSeriesSplit(3, gap=5, test_size=4)
    expected = [
        r2_score(y.iloc[test], y.iloc[train[-1]] + np.arange(6, 10))
        for train, test in cv.split(y)
    ]
    assert_allclose(cross_val_score(Drift(), timeline(y), y, cv=cv), expected)


def test_rows_inside_the_span_get_fitted_values():
    y = series(MONTHS[:20])
    model = Drift().fit(y)
    found = model.predict(MONTHS[17:22])
    assert_allclose(found, np.r_[y.iloc[16:20] + 1, y.iloc[19] + 2])
    assert np.isnan(model.fittedvalues_.iloc[0])
    assert np.isfinite(model.predict(timeline(y), return_std=True)).all()


@pytest.mark.parametrize(
    "index", [MONTHS, GRIDS["periods"], GRIDS["dates"].shift(9, "D")]
)
def test_rows_before_the_span_name_the_splitter(index):
    model = Drift().fit(series(index[10:]))
    with pytest.raises(ValueError, match=r"before the training data.*TimeSeriesSplit"):
        model.predict(index[8:12])


@pytest.mark.parametrize(
    "index",
    [pd.RangeIndex(3), pd.Index([19, 20, 21]), pd.Index([25, 25, 26]), list("abc")],
)
def test_anything_else_is_the_next_steps(index):
    assert horizons(Drift().fit(series(pd.RangeIndex(20))), index) == [1, 2, 3]


def test_dates_mean_nothing_to_a_model_without_them_and_the_reverse():
    assert horizons(Drift().fit(series(pd.RangeIndex(20))), MONTHS[30:32]) == [1, 2]
    assert horizons(Drift().fit(series(MONTHS[:20])), [30, 31]) == [1, 2]


def test_dates_come_from_x_first_and_otherwise_from_y():
    y = series(MONTHS)
    from_x = Drift().fit(timeline(y[:20]), y.to_numpy()[:20])
    from_y = Drift().fit(np.empty((20, 0)), y[:20])
    pd.testing.assert_series_equal(from_x.forecast(3), from_y.forecast(3))
    expected = r2_score(y[25:], y.iloc[19] + np.arange(6, 21))
    assert from_y.score(np.empty((15, 0)), y[25:]) == pytest.approx(expected)
    assert from_y.score(None, y[25:]) == pytest.approx(expected)


def test_score_skips_missing_values():
    y = series(MONTHS)
    model, later = Drift().fit(y[:30]), y[30:].mask(np.arange(10) == 4)
    seen, weights = later.notna().to_numpy(), np.arange(1.0, 11)
    expected = r2_score(
        later[seen], model.forecast(10)[seen], sample_weight=weights[seen]
    )
    assert model.score(timeline(later), later, weights) == pytest.approx(expected)


@on_every_grid
def test_skipped_rows_are_missing_and_their_regressors_interpolated(index):
    kept = [0, 1, 2, 5, 6, 7]
    X = pd.DataFrame({"price": [1.0, 4, 3, 9, 2, 5]}, index[kept])
    model = Drift().fit(X, noise(6))
    assert_array_equal(np.flatnonzero(np.isnan(model.data_.y)), [3, 4])
    assert_allclose(model.data_.X[:, 0], [1, 4, 3, 5, 7, 9, 2, 5])
    model.update(pd.DataFrame({"price": [11.0]}, index[[10]]), [0.5])
    assert_allclose(model._state.history.whole.X[8:, 0], [7, 9, 11])
    assert len(model.resid_) == 11


@on_every_grid
def test_a_continuation_is_answered_in_the_callers_order(index):
    y = series(index)
    model, rows = Drift().fit(y.iloc[:20]), [24, 20, 21]
    expected = y.iloc[[21, 19, 20]] + [3, 1, 1]
    assert_allclose(model.predict_one_step(y.iloc[rows]), expected)
    assert model.update(y.iloc[rows]).forecast(1).to_dict() == {
        index[25]: pytest.approx(y.iloc[24] + 1)
    }


@pytest.mark.parametrize("call", ["update", "predict_one_step", "score_samples"])
def test_a_continuation_cannot_start_inside_the_span(call):
    y = series(MONTHS)
    with pytest.raises(ValueError, match=r"y starts at 2021-08-01.*end at 2021-08-01"):
        getattr(Drift().fit(y[:20]), call)(y[19:])


def test_dates_off_the_grid_and_far_away_are_refused():
    model = Drift().fit(series(pd.date_range("2020", periods=20, freq="min")))
    with pytest.raises(ValueError, match=r"X has 2020-01-01 00:21:30 in row 1"):
        model.predict(pd.to_datetime(["2020-01-01 00:21:00", "2020-01-01 00:21:30"]))
    with pytest.raises(ValueError, match=r"limit of .* steps after"):
        model.predict(pd.to_datetime(["2120-01-01"]))


def test_two_dates_in_one_period_are_refused():
    model = Drift().fit(series(GRIDS["periods"][:20]))
    with pytest.raises(ValueError, match="repeated period in row 1"):
        model.update(series(pd.to_datetime(["2021-09-03", "2021-09-20"])))


def test_future_regressors_are_matched_by_date():
    X = pd.DataFrame({"price": noise(40, 1)}, MONTHS)
    model = Drift().fit(X[:30], noise(30))
    assert_allclose(model.forecast(4, X[30:34].iloc[::-1]), model.predict(X[30:34]))
    with pytest.raises(ValueError, match="dates of the next 4 steps, from 2022-07-01"):
        model.forecast(4, X[31:35])


def test_irregular_dates_count_by_position_but_keep_their_labels():
    y = series(IRREGULAR)
    with pytest.warns(UserWarning, match="no regular step, so rows count by position"):
        model = Drift().fit(y.iloc[5:20].iloc[::-1])
    assert model.data_.periods == ()
    assert horizons(model, IRREGULAR[[29, 22]]) == [2, 1]
    model = pickle.loads(pickle.dumps(model.update(y.iloc[20:25])))
    assert list(model.resid_.index) == list(IRREGULAR[5:25])
    assert list(model.forecast(2).index) == [20, 21]
    assert_allclose(model.predict(IRREGULAR[23:26]), y.iloc[22:25] + 1)
    with pytest.raises(ValueError, match="must continue the data"):
        model.update(y.iloc[24:])
    with pytest.raises(ValueError, match="TimeSeriesSplit"):
        model.predict(IRREGULAR[:3])


def test_other_labels_pass_quietly_but_dates_in_a_multiindex_do_not():
    for index in (pd.Index([f"Row{k}" for k in range(9)]), pd.Index(noise(9))):
        assert list(Drift().fit(series(index)).resid_.index) == list(index)
    index = pd.MultiIndex.from_product([["shop"], MONTHS], names=["unique_id", "ds"])
    with pytest.warns(UserWarning, match=r"MultiIndex.*forecast_many"):
        model = Drift().fit(series(index))
    assert list(pickle.loads(pickle.dumps(model)).resid_.index) == list(index)


def test_a_stream_keeps_only_its_latest_rows():
    y = series(MONTHS)
    model = OnlineDrift().partial_fit(y[:20]).partial_fit(y[20:30])
    assert list(model.resid_.index) == list(MONTHS[20:30])
    with pytest.raises(ValueError, match="before the latest partial_fit"):
        model.predict(MONTHS[15:25])


def test_many_updates_are_held_in_few_pieces():
    y = noise(520)
    model = Drift().fit(y[:8])
    for value in y[8:]:
        model.update(value)
    assert len(model._state.history.spans) <= 11
    assert_allclose(model.resid_[1:], np.diff(y) - 1)
