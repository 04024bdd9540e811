"""Dates as users write them."""

import io
import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sklarma import CriterionARIMA, timeline

from ..base.models import Drift, OnlineDrift, bare, noise, series

pytestmark = pytest.mark.filterwarnings("error")

MONTHS = pd.date_range("2020-01-01", periods=40, freq="MS")
DAYS = pd.date_range("2023-11-20", periods=90)


def indexed(write):
    return lambda y: y.set_axis(write(y.index))


def columns(y):
    return {"when": y.index.to_numpy().astype("datetime64[D]"), "sales": y.to_numpy()}


FORMS = {
    "bare": indexed(bare),
    "objects": indexed(lambda dates: dates.date),
    "ISO": indexed(lambda dates: dates.strftime("%Y-%m-%d")),
    "ISO with times": indexed(lambda dates: dates.strftime("%Y-%m-%dT%H:%M:%S")),
    "German": indexed(lambda dates: dates.strftime("%d.%m.%Y")),
    "words": indexed(lambda dates: dates.strftime("%B %d, %Y")),
    "integers": indexed(lambda dates: dates.strftime("%Y%m%d").astype(int)),
    "column": lambda y: y.reset_index(),
    "text column": lambda y: y.reset_index().astype({"index": str}),
    "polars": lambda y: pl.DataFrame(columns(y)),
    "lazy": lambda y: pl.DataFrame(columns(y)).lazy(),
    "Arrow": lambda y: pa.table(columns(y)),
}


def dates_and_values(result):
    if isinstance(result, pd.Series):
        return pd.to_datetime(result.index.astype(str)), result.to_numpy()
    return pd.to_datetime(np.asarray(result["when"])), result["predicted_mean"]


@settings(derandomize=True, deadline=None, max_examples=120)
@given(
    form=st.sampled_from(sorted(FORMS)),
    freq=st.sampled_from(["D", "B", "W-WED", "MS", "ME", "QS"]),
    start=st.integers(0, 9000),
    skipped=st.sets(st.integers(1, 28), max_size=4),
    backwards=st.booleans(),
)
def test_any_form_gives_the_same_labelled_forecast(
    form, freq, start, skipped, backwards
):
    dates = pd.date_range(
        pd.Timestamp("1990") + pd.Timedelta(days=start), None, 36, freq
    )
    y = series(dates[:33]).cumsum()
    model = CriterionARIMA(order=(1, 0, 0), period=1)
    tidy = y[:30].mask(np.isin(range(30), list(skipped)))
    expected = model.fit(tidy).update(y[30:]).forecast(3)
    model.fit(FORMS[form](tidy.dropna().iloc[:: -1 if backwards else 1]))
    model = pickle.loads(pickle.dumps(model.update(FORMS[form](y[30:]))))
    labels, values = dates_and_values(model.forecast(3))
    assert list(labels) == list(dates[33:])
    assert_allclose(np.asarray(values), expected)


@pytest.mark.parametrize("form", ["%Y-%m", "%b-%y", "%B %Y", "%m/%Y", "%YM%m", "%Y%m"])
def test_months_as_text_keep_their_labels_within_the_data(form):
    y = series(MONTHS[:30].strftime(form))
    model = Drift().fit(y.iloc[::-1])
    assert model.data_.periods == (12,)
    assert list(model.resid_.index) == list(y.index)
    assert list(model.forecast(2).index) == list(MONTHS[30:32])


def test_integer_months_roll_over_and_row_numbers_do_not():
    model = Drift().fit(series(pd.RangeIndex(202301, 202313)))
    assert list(model.forecast(2).index) == [202401, 202402]
    assert model.predict(pd.DataFrame(index=[202403])) == model.forecast(3)[202403]
    model = Drift().fit(series(pd.RangeIndex(202200, 202301)))
    model.update(series(pd.RangeIndex(202301, 202313)))
    assert list(model.forecast(1).index) == [202313]


def test_ambiguous_text_is_named_unless_training_has_settled_it():
    y = series(DAYS.strftime("%d/%m/%Y"))
    message = r"'01/12/2023' may be 01 December 2023 or 12 January 2023.*dayfirst"
    with pytest.warns(UserWarning, match=message) as caught:
        Drift().fit(y[11:20])
    assert caught[0].filename == __file__
    with pytest.raises(ValueError, match=message):
        Drift().fit(y[11:20].reset_index())
    assert Drift().fit(y[:11]).update(y[11:14]).forecast(1).index[0] == DAYS[14]


def test_two_digits_do_not_show_a_century():
    text = pd.date_range("1965", periods=70, freq="MS").strftime("%b-%y")
    with pytest.warns(UserWarning, match="century"):
        assert_array_equal(Drift().fit(series(text)).data_.y, noise(70))


@pytest.mark.parametrize("freq", ["h", "D"])
def test_text_with_changing_offsets(freq):
    dates = pd.date_range("2023-03-25", periods=61, freq=freq, tz="Europe/Rome")
    found = Drift().fit(series(dates[:60].astype(str))).forecast(1).index[0]
    assert found == (dates[60] if freq == "h" else dates[60].tz_localize(None))


@pytest.mark.parametrize("freq", ["BME", "MS", "ME", "W-FRI", "QE"])
@pytest.mark.parametrize("moves", [[0, 0, 0, -1, 0, 0, 0], [0, 2, 0, -2, 0, 1, 0, -1]])
def test_stamps_a_few_days_off(freq, moves):
    grid = pd.date_range("2015", periods=44, freq=freq)
    y = series(grid + pd.to_timedelta(np.resize(moves, 44), "D"))
    model = Drift().fit(y[:30].drop(y.index[9]))
    assert model.data_.periods == Drift().fit(series(grid)).data_.periods
    assert_array_equal(model.data_.y, y[:30].mask(np.arange(30) == 9))
    assert_allclose(model.predict(timeline(y[33:])), model.forecast(14)[3:])
    model = pickle.loads(pickle.dumps(model.update(y[30:42])))
    assert list(model.resid_.index[10:]) == list(y.index[10:42])
    assert list(model.forecast(2).index) == list(grid[42:])


def test_a_holiday_may_move_a_later_last_business_day():
    model = Drift().fit(series(bare(pd.date_range("2022", "2024-03", freq="BME"))))
    model.update(series(pd.to_datetime(["2024-03-28"])))
    assert model.forecast(1).index[0] == pd.Timestamp("2024-04-30")


@pytest.mark.parametrize("freq", ["2B", "3B", "8D"])
def test_every_few_business_days(freq):
    dates = pd.date_range("2024-01-01", periods=30, freq=freq)
    for n in (4, 24, 25):
        model = Drift().fit(series(bare(dates[:n])))
        assert list(model.forecast(5).index) == list(dates[n : n + 5])


def test_gaps_between_durations_stay_open():
    times = pd.to_timedelta(np.arange(20) * 250, "ms")
    y = series(times[:16])
    model = Drift().fit(y.drop(times[[4, 5]]).iloc[::-1])
    assert_array_equal(model.data_.y, y.mask(np.isin(range(16), [4, 5])))
    model = pickle.loads(pickle.dumps(model))
    assert list(model.forecast("4.5s").index) == list(times[16:19])
    assert_allclose(model.predict(times[[15, 18]]), [y.iloc[14] + 1, y.iloc[15] + 3])


@pytest.mark.parametrize(("n", "year"), [(4000, 2203), (60, 2203), (60, 1823)])
def test_a_mistyped_year_is_named(n, year):
    dates = list(pd.date_range(end="2023-06-30", periods=n))
    dates[-9] = dates[-9].replace(year=year)
    y = series(pd.DatetimeIndex(dates))
    with pytest.raises(ValueError, match=rf"{year}-06-22.*mistyped"):
        Drift().fit(y)
    for call in ("update", "partial_fit"):
        with pytest.raises(ValueError, match=f"{year}-06-22"):
            getattr(OnlineDrift().fit(y.iloc[:-9]), call)(y.iloc[-9:-8])


def test_a_nearer_stray_is_a_warning_and_a_long_pause_is_nothing():
    dates = pd.date_range("2010", periods=3000)
    with pytest.warns(UserWarning, match="2020-01-05.*mistyped"):
        Drift().fit(series(dates.append(pd.to_datetime(["2020-01-05"]))))
    assert len(Drift().fit(series(dates.delete(slice(200, 2800)))).resid_) == 3000


def test_other_libraries_get_their_own_frames_back():
    hours = pd.date_range("2024-03-30", periods=33, freq="h", tz="Europe/Oslo")
    frame = pl.DataFrame({"t": list(hours), "a": noise(33, 1), "y": noise(33)})
    model = Drift().fit(frame["t", "a"][:30], frame["y"][:30])
    result = model.get_forecast(3, frame["t", "a"][30:].reverse())
    for table in (result.summary_frame(), result.conf_int(), result.quantile([0.1])):
        assert table["t"].to_list() == list(hours[30:])
    assert_allclose(result.predicted_mean[:, 1], model.predict(frame["t", "a"][30:]))
    assert model.resid_.shape == (30, 2)


def test_a_dask_frame_is_computed():
    frames = pytest.importorskip("dask.dataframe")
    y = series(DAYS)
    found = Drift().fit(frames.from_pandas(y.reset_index(), 3)).forecast(2)
    assert found.to_dict() == Drift().fit(y).forecast(2).to_dict()


def test_two_columns_of_dates_are_named():
    X = pd.DataFrame({"ordered": DAYS, "shipped": DAYS.shift(2)})
    with pytest.raises(ValueError, match=r"\['ordered', 'shipped'\]"):
        Drift().fit(X, noise(90))


SHEET = pd.DataFrame({"date": DAYS, "sales": np.round(1000 + 300 * noise(90), 2)})
FRENCH = {
    "November": "nov.",
    "December": "déc.",
    "January": "janv.",
    "February": "févr.",
}


def saved(date="%Y-%m-%d", number=str, before="", after="", **options):
    dates = DAYS.strftime(date) if isinstance(date, str) else DAYS.map(date)
    sheet = SHEET.assign(date=dates, sales=SHEET["sales"].map(number))
    return before + sheet.to_csv(index=False, **options) + after


def comma(value):
    return str(value).replace(".", ",")


FILES = {
    "plain": (saved(), None),
    "US": (saved(lambda d: f"{d.month}/{d.day}/{d.year}"), None),
    "US with a clock": (saved("%m/%d/%Y %I:%M:%S %p"), None),
    "British": (saved("%d/%m/%y"), None),
    "Excel": (saved("%d-%b-%y", before="\ufeff", lineterminator="\r\n"), None),
    "Japanese": (saved("%Y/%m/%d"), None),
    "warehouse": (saved("%Y%m%d", quoting=1), None),
    "padded": (saved(" %Y-%m-%d ", " {} ".format), None),
    "German": (saved("%d.%m.%Y", comma, sep=";"), "sep=';'"),
    "Swiss": (saved("%d.%m.%Y", sep=";"), "sep=';'"),
    "tabs": (saved(sep="\t"), r"sep='\\t'"),
    "decimal comma": (saved(number=comma), "decimal"),
    "thousands": (saved(number="{:,}".format), "thousands"),
    "dollars": (saved(number="${}".format), r"'\$1037.72'"),
    "percent": (saved(number="{}%".format), "unit"),
    "error cell": (saved(after="2024-02-18,#DIV/0!\n"), "row 90.*#DIV/0!.*na_values"),
    "total": (saved(after="Total,90000\n"), "'Total' in row 90"),
    "blank rows": (saved(after=",\n,\n"), "missing date .* row 90"),
    "French": (
        saved(lambda d: f"{d.day} {FRENCH[d.month_name()]} {d.year}"),
        "to_datetime",
    ),
    "Chinese": (saved("%Y年%m月%d日"), "to_datetime"),
    "serial": (saved(lambda d: d.toordinal() - 693594), "serial"),
}


@pytest.mark.parametrize("kind", FILES)
@pytest.mark.parametrize("passed", ["whole", "apart", "indexed"])
def test_a_file_gives_the_clean_result_or_its_cause(kind, passed):
    text, cause = FILES[kind]
    sheet = pd.read_csv(io.StringIO(text))
    if passed == "whole" or sheet.shape[1] == 1:
        X, y = None, sheet
    elif passed == "apart":
        X, y = sheet[["date"]], sheet["sales"]
    else:
        X, y = None, sheet.set_index("date")["sales"]
    with warnings.catch_warnings(action="error"):
        if cause:
            with pytest.raises((ValueError, UserWarning), match=cause):
                Drift().fit(X, y)
            return
    model = Drift().fit(X, y)
    assert_array_equal(model.data_.y, SHEET["sales"])
    assert dates_and_values(model.forecast(1))[0][0] == pd.Timestamp("2024-02-18")


def test_years_floats_and_durations_get_the_same_care():
    with pytest.warns(UserWarning, match=r"2201.*mistyped"):
        Drift().fit(series([*range(1950, 2021), 2201]))
    months = MONTHS.strftime("%Y%m").astype(float)
    assert Drift().fit(series(months)).forecast(1).index[0] == 202305
    model = Drift().fit(series(pd.to_timedelta(range(9), "h")))
    with pytest.raises(ValueError, match="not a whole number of steps"):
        model.update(series(pd.to_timedelta([9.5], "h")))
