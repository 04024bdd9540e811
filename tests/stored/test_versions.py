import copy
import pickle

import joblib
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from sklarma._base import plain, stored

from ..base.models import Drift, noise
from .test_formats import names_in


def test_copies_and_joblib_files_forecast_alike(tmp_path):
    model = Drift().fit(noise(9))
    joblib.dump(model, tmp_path / "model")
    loaded = joblib.load(tmp_path / "model", mmap_mode="r")
    for other in (copy.copy(model), copy.deepcopy(model), loaded):
        assert vars(other).keys() == vars(model).keys()
        assert_array_equal(other.forecast(3), model.forecast(3))
        assert len(other.update([1.0]).resid_) == len(model.resid_) + 1


def test_a_later_format_is_refused_before_its_records_are_looked_for(monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(stored, "FORMAT_VERSION", stored.FORMAT_VERSION + 1)
        data = pickle.dumps(Drift().fit(noise(9)))
    monkeypatch.setattr(plain, "CLASSES", {})
    with pytest.raises(ValueError, match=r"by a later sklarma.*Upgrade sklarma"):
        pickle.loads(data)


def test_migrations_run_in_sequence_from_the_stored_version(monkeypatch):
    data, now = pickle.dumps(Drift(problem="a")), stored.FORMAT_VERSION

    def adding(letter):
        return lambda held: held | {"problem": held["problem"] + letter}

    monkeypatch.setattr(stored, "FORMAT_VERSION", now + 2)
    steps = {now - 1: adding("x"), now: adding("b"), now + 1: adding("c")}
    monkeypatch.setattr(stored, "MIGRATIONS", steps)
    assert pickle.loads(data).problem == "abc"


def test_every_earlier_format_has_a_migration():
    assert sorted(stored.MIGRATIONS) == list(range(1, stored.FORMAT_VERSION))


def test_an_argument_added_since_has_its_default():
    old = Drift(random_state=3)
    del old.problem
    assert pickle.loads(pickle.dumps(old)).get_params() == {
        "problem": "",
        "random_state": 3,
    }


@pytest.mark.parametrize(
    "value",
    [
        pd.Timestamp("2020-02-29 01:02:03.000000004"),
        pd.Period("2020Q3", "Q-MAR"),
        pd.offsets.Day(3),
        pd.offsets.Milli(100),
        pd.offsets.BusinessHour(start="08:00", end="12:00"),
        pd.offsets.CustomBusinessMonthEnd(holidays=["2020-01-31"]),
        pd.offsets.FY5253(weekday=5, startingMonth=1, variation="last"),
        pd.DateOffset(months=2, day=30),
        pd.to_datetime(["2020-01-01", "2020-07-09"]).tz_localize("America/Lima"),
        pd.PeriodIndex(["2020-01", "2021-07"], freq="M", name="month"),
        pd.Index(["a", "b"], name="letter"),
    ],
    ids=lambda value: type(value).__name__,
)
def test_pandas_objects_are_stored_without_pandas(value):
    data = pickle.dumps(plain.to_plain(value))
    assert not names_in(data)
    back = plain.from_plain(pickle.loads(data))
    if isinstance(value, pd.Index):
        pd.testing.assert_index_equal(back, value)
    else:
        assert back == value
