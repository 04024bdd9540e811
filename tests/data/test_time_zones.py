import datetime
import pickle
import zoneinfo

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ..base.models import Drift, bare, series

pytestmark = pytest.mark.filterwarnings("error")

BERLIN = "Europe/Berlin"
CHANGES = ["2023-03-26", "2023-10-29"]


def around(change, freq, before, after, zone=BERLIN):
    start = pd.Timestamp(change) - before * pd.tseries.frequencies.to_offset(freq)
    return pd.date_range(start, periods=before + after, freq=freq, tz=zone)


def assert_continues(dates, n):
    y = series(dates[:n])
    model, steps = Drift().fit(y), len(dates) - n
    assert_array_equal(model.data_.y, y)
    assert list(model.resid_.index) == list(dates[:n])
    forecast = model.forecast(steps)
    assert list(forecast.index) == list(dates[n:])
    assert str(forecast.index.tz) == str(dates.tz)
    assert_allclose(model.predict(dates[n:].tz_convert("Asia/Tokyo")), forecast)
    stored = pickle.loads(pickle.dumps(model))
    assert list(stored.forecast(steps).index) == list(dates[n:])
    return model


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("freq", ["15min", "h", "D", "B", "W", "MS"])
@pytest.mark.parametrize("declared", [True, False])
@pytest.mark.parametrize("n", [15, 38], ids=["ahead", "behind"])
def test_a_clock_change_is_no_gap(change, freq, declared, n):
    dates = around(change, freq, 20, 24)
    assert_continues(dates if declared else bare(dates), n)


def test_days_that_start_at_midnight_in_another_zone():
    dates = bare(around(CHANGES[0], "D", 10, 10, "UTC").tz_convert(BERLIN))
    assert assert_continues(dates, 15).data_.periods == (7, 365.25)


def test_a_day_without_a_midnight():
    days = pd.date_range("2018-10-25", periods=20)
    dates = days.tz_localize("America/Sao_Paulo", nonexistent="shift_forward")
    assert dates.hour.max() == 1
    assert_continues(dates, 15)
    assert_continues(dates, 5)


def test_shifts_that_follow_the_wall_clock():
    dates = around(CHANGES[0], "6h", 12, 12, None).tz_localize(BERLIN)
    assert assert_continues(dates, 20).data_.periods == (4, 28)


@pytest.mark.parametrize("kind", ["wall", "elapsed"])
def test_the_first_clock_change_settles_which_time_the_dates_follow(kind):
    if kind == "wall":
        dates = around(CHANGES[0], "6h", 12, 12, None).tz_localize(BERLIN)
    else:
        dates = bare(around(CHANGES[0], "D", 12, 12, "UTC").tz_convert(BERLIN))
    y = series(dates)
    model = Drift().fit(y[:8])
    assert_allclose(model.predict(dates[8:]), y.iloc[7] + np.arange(1, 17))
    assert list(model.update(y[8:20]).forecast(4).index) == list(dates[20:])
    assert list(model.resid_.index) == list(dates[:20])


def test_the_hour_that_naive_dates_skip_is_missing_and_the_one_they_repeat_an_error():
    spring, autumn = (around(c, "h", 10, 10).tz_localize(None) for c in CHANGES)
    assert np.isnan(Drift().fit(series(spring)).data_.y).sum() == 1
    with pytest.raises(ValueError, match="repeated date in row 13: 2023-10-29 02:00"):
        Drift().fit(series(autumn))


def test_dates_without_a_zone_are_local_times():
    dates = around(CHANGES[0], "h", 10, 10)
    model = Drift().fit(series(dates[:8]))
    assert_allclose(model.predict(dates[8:].tz_localize(None)), model.forecast(12))


@pytest.mark.parametrize(
    "zone",
    [
        "UTC",
        "+05:30",
        "dateutil/UTC",
        zoneinfo.ZoneInfo(BERLIN),
        datetime.timezone(datetime.timedelta(hours=-3)),
    ],
    ids=str,
)
def test_every_kind_of_zone(zone):
    assert_continues(around(CHANGES[0], "h", 10, 10, zone), 8)


def test_datetime_objects_with_changing_offsets():
    dates = around(CHANGES[0], "h", 10, 10)
    texts = [stamp.isoformat() for stamp in dates[:16]]
    index = pd.Index([datetime.datetime.fromisoformat(t) for t in texts], dtype=object)
    assert list(Drift().fit(series(index)).forecast(4).index) == list(dates[16:])
