"""Forms of input, dates, regressors and mistakes, on every estimator."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from .estimators import MONTHS, ONLINE, arma, each, noise, quick, table

pytestmark = pytest.mark.filterwarnings("error")

COUNTS = np.round(5 * arma(40))


@each()
def test_containers_give_the_result_of_float64(name):
    pl = pytest.importorskip("polars")
    frozen = np.repeat(COUNTS, 2)[::2]
    frozen.flags.writeable = False
    expected = table(quick(name).fit(COUNTS))
    for y in (
        COUNTS.astype(int).tolist(),
        COUNTS.astype(np.float32),
        frozen,
        pd.DataFrame({"y": COUNTS}).astype("Int64"),
        pl.Series(COUNTS),
    ):
        assert_array_equal(table(quick(name).fit(y=y)), expected)
    assert_array_equal(COUNTS, np.round(5 * arma(40)))


@each()
def test_messy_dates_give_the_result_of_tidy_ones(name):
    days = pd.bdate_range("2023-03-06", periods=46, tz="Europe/Berlin")
    tidy = pd.Series(COUNTS, days[:40]).mask(np.isin(range(40), [7, 25]))
    expected = quick(name).fit(tidy).forecast(6)
    assert list(expected.index) == list(days[40:])
    messy = tidy.dropna().iloc[::-1]
    pd.testing.assert_series_equal(quick(name).fit(messy).forecast(6), expected)
    assert_array_equal(
        quick(name).fit(messy.set_axis(messy.index.date)).forecast(6), expected
    )


@each()
def test_dates_that_cannot_be_used_count_by_position(name):
    expected = table(quick(name).fit(COUNTS))
    uneven = MONTHS[0] + pd.to_timedelta(np.arange(40) ** 2, "D")
    for index, why in (
        (uneven, "no regular step"),
        (MONTHS[:40].strftime("%d/%m/%Y"), "ambiguous"),
    ):
        with pytest.warns(UserWarning, match=why):
            assert_array_equal(
                table(quick(name).fit(pd.Series(COUNTS, index))), expected
            )


@each()
def test_missing_values_keep_their_place_in_time(name):
    y = arma(100)
    y[-3] = 4
    y[[0, 1, 30, 60, 61, 62, -2, -1]] = np.nan
    model = quick(name).fit(y)
    assert_array_equal(np.isnan(model.resid_[10:]), np.isnan(y[10:]))
    assert np.isfinite(model.fittedvalues_[10:]).all()
    mean, std = table(model)[:2]
    closed_up = table(quick(name).fit(y[:-2]), 8)
    assert_allclose(mean, closed_up[0, 2:], atol=0.3 * std[0])
    assert_allclose(std, closed_up[1, 2:], rtol=0.15)
    later = table(model.update([np.nan, np.nan]), 4)
    assert_allclose(later[0], mean[2:], atol=0.2 * std[0])
    assert_allclose(later[1], std[2:], rtol=0.15)


@each()
def test_redundant_regressors_change_nothing(name):
    dummies = pd.get_dummies(np.arange(66) % 3, prefix="shift")
    X = dummies.assign(a=noise(66, 1), one=1, b=lambda X: 2 * X["a"] - X["shift_0"])
    y = arma(60) + X["a"][:60]
    with pytest.warns(UserWarning, match=r"\['shift_2', 'one', 'b'\]"):
        model = quick(name).fit(X[:60], y)
    lean = X[["shift_0", "shift_1", "a"]]
    expected = table(quick(name).fit(lean[:60], y), 6, lean[60:])
    assert_array_equal(table(model, 6, X[60:]), expected)
    assert np.isfinite(model.forecast(1, X[60:61])).all()


@each()
@pytest.mark.parametrize("trend", [False, True], ids=["units", "time"])
def test_awkward_regressors(name, trend):
    plain = np.c_[noise(86, 1), np.arange(86.0) / 10 if trend else noise(86, 2)]
    y = plain @ [2, 1] + arma(86)
    X = plain * [1e-9, 1e9] + [0, 1.7e12]
    mean, std = table(quick(name).fit(X[:80], y[:80]), 6, X[80:])[:2]
    assert (np.abs(mean - y[80:]) < 4 * std).all()
    assert (std < 5).all()


def mistakes(X, y):
    """Yield bad continuations, and what the error must say."""
    third = np.arange(len(y)) == 2
    repeated = X.index[[0, 1, 1, *range(3, len(y))]]
    yield X.set_axis(repeated), y.set_axis(repeated), "repeated date in row 2"
    yield X, y.mask(third, np.inf), "y contains infinity in row 2"
    yield X, y.astype(object).mask(third, "n/a"), "y .* text in row 2"
    yield X.assign(heat=X["heat"].astype(object).mask(third, "?")), y, "row 2.*'heat'"
    yield X[:-1], y, "X has 39 rows and y has 40"


@each()
def test_bad_input_leaves_the_model_as_it_was(name, case):
    model, X, y = case.model, case.X_next, case.y_next
    before = pickle.dumps(model)
    continuations = [model.update, model.predict_one_step, model.score_samples]
    continuations += [model.partial_fit] if name in ONLINE else []
    for bad_X, bad_y, message in mistakes(X, y):
        for call in (model.fit, *continuations):
            with pytest.raises(ValueError, match=message):
                call(bad_X, bad_y)
    for call in continuations:
        with pytest.raises(ValueError, match=r"missing: \['heat'\]"):
            call(X[["price"]], y)
        with pytest.raises(ValueError, match="X is missing"):
            call(y)
        with pytest.raises(ValueError, match="must continue the data"):
            call(case.X[-5:], case.y[-5:])
    with pytest.raises(ValueError, match="X is missing"):
        model.forecast(3)
    with pytest.raises(ValueError, match="at least 3"):
        model.fit([1.0, 2.0])
    assert pickle.dumps(model) == before


@each()
@pytest.mark.parametrize("value", ["nonsense", -1.5, {}, np.nan, [[1, "a"]]], ids=repr)
def test_a_bad_argument_is_named(name, value):
    for argument in quick(name).get_params():
        with pytest.raises(ValueError, match=rf"\b{argument.split('__')[-1]}\b"):
            quick(name, **{argument: value}).fit(COUNTS)
