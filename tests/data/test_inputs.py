import datetime
import decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.exceptions import DataConversionWarning

from sklarma import timeline
from sklarma._numerics.scaling import Scaling

from ..base.models import Drift, noise, series

pytestmark = pytest.mark.filterwarnings("error")

Y = [3, 1, 4, 1, 5, 9, 2, 6]
GAPPED = [3, 1, None, 1, 5, 9, 2, 6]
DAYS = pd.date_range("2024-01-01", periods=8)
X = pd.DataFrame({"a": noise(8, 1), "b": noise(8, 2)}, DAYS)


def with_value(value, row=2):
    return [value if k == row else v for k, v in enumerate(Y)]


@pytest.mark.parametrize(
    "y",
    [
        tuple(Y),
        np.array(Y, dtype=np.uint8),
        np.array(Y, dtype=np.float16),
        np.array(Y, dtype=">f8"),
        np.repeat(Y, 2).astype(float)[::2],
        [decimal.Decimal(v) for v in Y],
        pd.Index(Y),
        pd.Series(Y, dtype="category"),
        pd.Series(Y, dtype="string"),
        with_value(" 4 "),
        pd.Series(Y, dtype="Sparse[int]"),
        pd.DataFrame({"y": Y}),
    ],
)
def test_containers_become_contiguous_floats(y):
    data = Drift().fit(y=y).data_
    assert_array_equal(data.y, Y)
    assert data.y.dtype == np.float64
    assert data.y.flags.c_contiguous
    assert data.y.flags.writeable


@pytest.mark.parametrize(
    "y",
    [
        GAPPED,
        with_value(pd.NA),
        pd.Series(GAPPED, dtype="Int64"),
        pd.Series(GAPPED, dtype="Float32"),
        pd.Series(GAPPED, dtype=object),
        pd.DataFrame({"y": GAPPED}, dtype="UInt8"),
        np.ma.masked_equal(Y, 4),
        np.ma.masked_invalid(with_value(np.inf)),
    ],
)
def test_every_kind_of_missing_value(y):
    assert_array_equal(Drift().fit(y=y).data_.y, with_value(np.nan))


def test_polars():
    pl = pytest.importorskip("polars")
    frame = pl.DataFrame({"y": GAPPED, "a": X["a"].to_numpy(), "on": X["b"].values > 0})
    model = Drift().fit(frame.select("a", "on"), frame["y"])
    assert_array_equal(model.data_.y, with_value(np.nan))
    assert_array_equal(model.data_.X, np.column_stack([X["a"], X["b"] > 0]))
    assert list(model.feature_names_in_) == ["a", "on"]
    assert isinstance(model.forecast(2, frame.select("a", "on")[:2]), np.ndarray)


def test_mixed_frames_and_dummies():
    mixed = X.assign(on=X["a"] > 0, count=pd.array(Y[::-1], dtype="Int64"))
    assert_array_equal(Drift().fit(mixed, Y).data_.X, mixed.astype(float))


def test_the_model_shares_no_memory_with_its_caller():
    y, regressors = noise(8), X.to_numpy(copy=True)
    model = Drift().fit(regressors, y)
    before = model.resid_.copy()
    y[:], regressors[:] = 0, 0
    for handed_out in (model.resid_, model.fittedvalues_, model.ar_coef_):
        handed_out[:] = 7
    assert_array_equal(model.resid_, before)
    assert model.data_.X.all()
    assert model.ar_coef_[0] == 1


def test_a_column_vector_warns_as_in_scikit_learn():
    with pytest.warns(DataConversionWarning):
        assert Drift().fit(y=np.c_[Y]).forecast(2).shape == (2,)


def test_the_order_of_pmdarima_is_noticed():
    y = series(DAYS)
    with pytest.warns(UserWarning, match="swapped"):
        Drift().fit(y, X[["a"]])
    for given in (y, y.to_numpy()):
        with pytest.raises(ValueError, match=r"fit\(X, y\)"):
            Drift().fit(given, X)


def test_one_regressor_may_be_a_series_and_its_future_a_list():
    model = Drift().fit(X["a"], Y)
    assert list(model.params_.index) == ["const", "a", "sigma2"]
    assert_array_equal(model.forecast(2, [1, 2]), model.forecast(2, [[1], [2]]))


@pytest.mark.parametrize(
    ("X", "y", "message"),
    [
        (None, None, "requires y"),
        (np.c_[Y], None, "write y="),
        (None, [], "y has no rows"),
        (None, [1, np.nan, 2], r"y has 2 sample\(s\).*at least 3"),
        (None, [np.nan] * 5, "y has 0 sample"),
        (None, np.ones((4, 2, 2)), "y must have 1 or 2 dimensions"),
        (None, np.ones((4, 0)), "y has no columns"),
        (None, np.ones((4, 2)), "models one series"),
        (None, [[1, 2], [3]], "y has rows of unequal length"),
        (None, dict(enumerate(Y)), "y must be an array.*got dict"),
        (None, iter(Y), "y must be an array"),
        (None, with_value(np.inf), "y contains infinity in row 2"),
        (None, pd.Series(with_value(-np.inf), DAYS), r"row 2 \(2024-01-03"),
        (None, with_value(1e101), "y contains a value beyond .* in row 2"),
        (None, with_value(10**400), "y cannot be read as numbers"),
        (None, np.multiply(Y, 1e-200), "y has only values within .*rescale"),
        (X * [1, 1e-200], Y, "X has only values .* in column 'b'"),
        (None, with_value("4,5"), "y must be numeric, but has text in row 2: '4,5'"),
        (None, with_value(datetime.timedelta(1)), "a time in row 2"),
        (None, with_value(1j), "Complex data"),
        (None, DAYS, "y holds dates"),
        (None, series(DAYS[[0, 1, 1, 2]]), "y has a repeated date in row 2"),
        (
            None,
            series(DAYS.insert(3, pd.NaT)),
            r"y has a missing date \(NaT\) in row 3",
        ),
        (None, series(pd.Index([*DAYS.date, "total"])), "index of y is not all dates"),
        (X.assign(due=DAYS.shift(9)), Y, "X .* a date in row 0 .*column 'due'"),
        (X.assign(b=with_value("?")), Y, r"X .* text in row 2 .*column 'b': '\?'"),
        (X.assign(b=np.nan), Y, "X lacks values in 8 of the 8 rows.*'b'"),
        (np.c_[Y, with_value(np.inf)], Y, "X contains infinity in row 2, column 1"),
        (X[:7], Y, "X has 7 rows and y has 8"),
        (X, series(DAYS.shift(1)), "X and y have different dates in row 0"),
        (X, series(DAYS.tz_localize("UTC")), "different dates in row 0"),
        (np.array(Y), Y, "X must be 2-D"),
        (sparse.eye_array(8, 10**9), Y, "above the limit of 500"),
        (np.ones((8, 501)), Y, "X has 501 columns, above the limit of 500"),
    ],
)
def test_bad_training_input_is_named(X, y, message):
    with pytest.raises(ValueError, match=message):
        Drift().fit(X, y)


FUTURE = X.shift(8, freq="D")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.forecast(8), r"X is missing.*\['a', 'b'\]"),
        (lambda m: m.update(Y), "X is missing"),
        (lambda m: m.forecast(7, FUTURE), "X has 8 rows, but steps is 7"),
        (lambda m: m.forecast(8, FUTURE[["b", "a"]]), "order at fit was"),
        (lambda m: m.predict(FUTURE[["a"]]), r"missing: \['b'\]"),
        (lambda m: m.predict(FUTURE.assign(c=1)), r"unseen at fit: \['c'\]"),
        (lambda m: m.predict(np.ones((2, 3))), "X has 3 features.*expecting 2"),
        (lambda m: m.predict(12), r"call forecast\(steps\)"),
        (lambda m: m.predict(None), "X is None"),
        (lambda m: m.forecast(0), "steps must be an integer of at least 1"),
        (lambda m: m.forecast(2.0), "steps must be an integer"),
        (lambda m: m.forecast(10**9), "steps=.* above the limit"),
        (lambda m: m.simulate(8, 0, FUTURE), "n_paths must be"),
        (lambda m: m.simulate(8, 10**9, FUTURE), "n_paths=.* above the limit"),
        (lambda m: m.simulate(8, 1, FUTURE, "seed"), "random_state must be"),
        (lambda m: m.get_forecast(8, FUTURE).conf_int(95), "alpha must be"),
        (lambda m: m.get_forecast(8, FUTURE).quantile(1), "q must be"),
        (lambda m: m.get_forecast(8, FUTURE).summary_frame(endog=1), "endog must be"),
        (lambda m: m.update(FUTURE, np.c_[Y, Y]), r"y has 2 column\(s\)"),
        (lambda m: m.score(FUTURE, Y[:3]), "X has 8 rows and y has 3"),
        (lambda m: m.score(FUTURE, series(DAYS)), "different dates"),
    ],
)
def test_bad_later_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(Drift().fit(X, Y))


@pytest.mark.parametrize("units", [1e-12, 1, 1e12])
def test_redundant_regressors_are_dropped_by_name(units):
    a, b = noise(40, 1), 1e9 + noise(40, 2)
    frame = pd.DataFrame({"one": 0.1, "a": a, "twice": 2 * a + 3, "b": b, "zero": 0})
    frame = units * frame.join(pd.get_dummies(np.arange(40) % 3, prefix="day"))
    with pytest.warns(UserWarning, match=r"\['one', 'twice', 'zero', 'day_2'\]"):
        model = Drift().fit(frame, noise(40))
    assert model.data_.x_names == ("a", "b", "day_0", "day_1")
    assert model.n_features_in_ == 8


def test_rank_is_judged_on_the_observed_training_rows_alone():
    frame = X.assign(sale=np.arange(8) == 2)
    with pytest.warns(UserWarning, match=r"\['sale'\]"):
        model = Drift().fit(frame, GAPPED)
    future = frame.shift(8, freq="D")
    assert_array_equal(model.predict(future), model.predict(future.assign(sale=True)))
    assert np.isfinite(model.predict(future * 0)).all()


def test_more_regressors_than_rows():
    wide = noise(48).reshape(6, 8)
    with pytest.warns(UserWarning, match=r"6 rows cannot support: \['x4', 'x5'"):
        assert Drift().fit(wide, Y[:6]).data_.X.shape == (6, 3)


def test_timeline():
    assert timeline(series(DAYS)).index.equals(DAYS)
    assert timeline(np.ones((5, 2))).shape == (5, 0)


def test_scaling_skips_missing_values_and_leaves_a_constant_at_zero():
    values = np.column_stack([with_value(np.nan), np.full(8, 0.1) * 3, np.zeros(8)])
    scaling = Scaling.of(values[1:])
    standard = scaling.apply(values[1:])
    assert_allclose(
        [np.nanmean(standard[:, 0]), np.nanstd(standard[:, 0])], [0, 1], atol=1e-15
    )
    assert not standard[:, 1:].any()
    assert_allclose(scaling.undo(standard), values[1:])
