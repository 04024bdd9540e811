"""The step is found from the dates, and pandas' own ranges say what comes next."""

import datetime
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sklarma import timeline

from ..base.models import Drift, OnlineDrift, bare, series

pytestmark = pytest.mark.filterwarnings("error")

SIX_DAYS = pd.offsets.CustomBusinessDay(weekmask="Mon Tue Wed Thu Fri Sat")
SEASONS = {
    "YS": (),
    "YE-JUN": (),
    "5YS": (),
    "6MS": (2,),
    "QS": (4,),
    "QE-NOV": (4,),
    "BQE": (4,),
    "2MS": (6,),
    "MS": (12,),
    "ME": (12,),
    "BMS": (12,),
    "BME": (12,),
    "WOM-1FRI": (12,),
    "SMS": (24,),
    "SME": (24,),
    "W-WED": (365.25 / 7,),
    "2W": (365.25 / 14,),
    "D": (7, 365.25),
    "3D": (365.25 / 3,),
    "B": (5, 365.25 * 5 / 7),
    SIX_DAYS: (6, 365.25 * 6 / 7),
    "h": (24, 168),
    "30min": (48, 336),
    "5min": (288, 2016),
    "100ms": (864_000, 6_048_000),
}


def assert_same_dates(found, expected):
    assert list(found) == list(expected)


@pytest.mark.parametrize("freq", SEASONS, ids=str)
@pytest.mark.parametrize("form", ["declared", "bare", "reversed", "skipping"])
def test_the_step_its_seasons_and_the_dates_to_come(freq, form):
    dates = pd.date_range("1990-01-01", periods=46, freq=freq, name="when")
    y, skipped = series(dates[:40]), [1, 17, 18] if form == "skipping" else []
    given = {
        "declared": y,
        "bare": y.set_axis(bare(y.index)),
        "reversed": y.iloc[::-1],
        "skipping": y.drop(y.index[skipped]),
    }[form]
    model = Drift().fit(given)
    assert_allclose(model.data_.periods, SEASONS[freq])
    assert_array_equal(model.data_.y, y.mask(np.isin(range(40), skipped)))
    assert_same_dates(model.resid_.index, y.index)
    forecast = model.forecast(6)
    assert_same_dates(forecast.index, dates[40:])
    assert forecast.index.name == "when"
    assert forecast.index.freq is not None
    assert_allclose(model.predict(dates[[45, 42]]), y.iloc[-1] + np.array([6, 3]))
    stored = pickle.loads(pickle.dumps(model))
    pd.testing.assert_series_equal(stored.forecast(6), forecast)


@pytest.mark.parametrize("freq", ["Y", "Q-MAR", "M", "2M", "W", "D", "h"])
def test_periods(freq):
    periods = pd.period_range("2001-01-01", periods=34, freq=freq)
    y = series(periods[:30])
    model = Drift().fit(y.drop(periods[4]).iloc[::-1])
    assert_array_equal(np.flatnonzero(np.isnan(model.data_.y)), [4])
    pd.testing.assert_index_equal(model.forecast(4).index, periods[30:])
    dated = Drift().fit(y.to_timestamp())
    assert model.data_.periods == dated.data_.periods
    assert_allclose(model.predict(periods[32:].to_timestamp()), model.forecast(4)[2:])
    stored = pickle.loads(pickle.dumps(model))
    pd.testing.assert_index_equal(stored.forecast(4).index, periods[30:])


@pytest.mark.parametrize(
    ("dates", "following"),
    [
        (["2021-07-15", "2021-08-15", "2021-09-15"], "2021-10-15"),
        (["2021-06-15", "2022-06-15", "2023-06-15"], "2024-06-15"),
        (["2021-12-30", "2022-01-30", "2022-02-28"], "2022-03-30"),
        (["2022-02-28", "2022-03-30", "2022-04-30"], "2022-05-30"),
        (["2021-04-30", "2021-05-31", "2021-06-30"], "2021-07-31"),
        (
            ["2021-06-01 09:00", "2021-07-01 09:00", "2021-08-01 09:00"],
            "2021-09-01 09:00",
        ),
        (["2024-01-04", "2024-01-05", "2024-01-08"], "2024-01-09"),
    ],
)
def test_three_dates_are_enough(dates, following):
    model = Drift().fit(series(pd.to_datetime(dates)))
    assert_same_dates(model.resid_.index, pd.to_datetime(dates))
    assert model.forecast(1).index[0] == pd.Timestamp(following)


def test_holidays_are_missing_and_weekends_are_not():
    days = pd.bdate_range("2023-12-18", "2024-01-12")
    holidays = pd.to_datetime(["2023-12-25", "2023-12-26", "2024-01-01"])
    model = Drift().fit(series(days.difference(holidays)))
    assert_same_dates(days[np.isnan(model.data_.y)], holidays)
    assert model.forecast(1).index[0] == pd.Timestamp("2024-01-15")


def test_a_declared_calendar_skips_its_holidays():
    freq = pd.offsets.CustomBusinessDay(holidays=["2023-12-25", "2024-01-01"])
    days = pd.date_range("2023-12-11", periods=18, freq=freq)
    model = pickle.loads(pickle.dumps(Drift().fit(series(days[:12]))))
    assert not np.isnan(model.data_.y).any()
    assert_same_dates(model.forecast(6).index, days[12:])
    assert_allclose(model.predict(days[-1:]), model.forecast(6).iloc[-1])


def test_business_hours():
    hours = pd.date_range("2024-01-01 09:00", periods=100, freq="bh")
    model = Drift().fit(series(bare(hours[:90])))
    assert model.data_.periods == (8, 40)
    assert_same_dates(model.forecast(10).index, hours[90:])


def test_a_declared_date_offset():
    dates = pd.date_range("2020-01-10", periods=9, freq=pd.DateOffset(days=1))
    model = Drift().fit(series(dates[:8]))
    assert model.data_.periods == (7, 365.25)
    assert model.forecast(1).index[0] == dates[8]


@pytest.mark.parametrize("kind", [datetime.date, datetime.datetime, "category"])
def test_date_objects(kind):
    dates = pd.date_range("2020-01-01", periods=13, freq="MS")
    if kind == "category":
        index = pd.CategoricalIndex(dates[:12])
    else:
        index = pd.Index([kind(2020, month, 1) for month in range(1, 13)], dtype=object)
    model = Drift().fit(series(index))
    assert model.data_.periods == (12,)
    assert model.forecast(1).index[0] == dates[12]


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
@pytest.mark.parametrize("freq", ["h", "B", "MS"])
def test_later_dates_may_have_another_resolution(unit, freq):
    dates = pd.date_range("2020-01-01", periods=15, freq=freq)
    model = Drift().fit(series(bare(dates[:10].as_unit(unit))))
    for other in ("s", "ns"):
        assert_allclose(model.predict(dates[12:].as_unit(other)), model.forecast(5)[2:])


@pytest.mark.parametrize(("freq", "steps"), [("YS", 300), ("D", 99_000)])
def test_forecasts_outlast_nanoseconds(freq, steps):
    dates = pd.date_range("2000-01-01", periods=10, freq=freq, unit="ns")
    assert Drift().fit(series(dates)).forecast(steps).index[-1].year > 2262


@pytest.mark.parametrize("freq", ["D", "B", "MS", "h"])
@pytest.mark.parametrize("size", [1, 2, 4])
def test_a_stream_finds_its_step_in_any_chunks(freq, size):
    dates = pd.date_range("2024-01-01", periods=25, freq=freq)
    y, model = series(bare(dates[:24])), OnlineDrift()
    for start in range(0, 24, size):
        model.partial_fit(y.iloc[start : start + size])
    assert model._state.times.n == 24
    assert model.forecast(1).index[0] == dates[24]


def test_a_stream_without_a_step_counts_by_position():
    days = np.cumsum([0, 3, 4, 9, 2, 5, 7, 11, 1, 6])
    y, model = series(pd.Timestamp("2024") + pd.to_timedelta(days, "D")), OnlineDrift()
    model.partial_fit(y.iloc[:1]).partial_fit(y.iloc[1:2])
    with pytest.warns(UserWarning, match="no regular step"):
        model.partial_fit(y.iloc[2:3])
    for row in range(3, 10):
        model.partial_fit(y.iloc[row : row + 1])
    assert model.forecast(1).to_dict() == {10: y.iloc[-1] + 1}
    assert_same_dates(model.resid_.index, y.index[-1:])


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    freq=st.sampled_from(["YS", "QE", "MS", "ME", "W", "D", "h", "15min"]),
    start=st.dates(datetime.date(1800, 1, 1), datetime.date(2100, 1, 1)),
    skipped=st.sets(st.integers(1, 38), max_size=8),
    order=st.permutations(range(40)),
)
def test_shuffled_and_skipped_dates_return_to_their_places(freq, start, skipped, order):
    dates = pd.date_range(start, periods=41, freq=freq)
    y = series(dates[:40])
    given = y.iloc[[row for row in order if row not in skipped]]
    model = Drift().fit(timeline(given), given.to_numpy())
    assert_array_equal(model.data_.y, y.mask(np.isin(range(40), list(skipped))))
    assert model.forecast(1).index[0] == dates[40]
