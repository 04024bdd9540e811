"""Awkward series: extreme units, few rows, outliers, gaps and growth."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sklarma import MultiModelVARMA
from sklarma.datasets import make_varma

from .models import COV, V11

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*Use Stationarized")

Y = make_varma(200, **V11, random_state=1)
POWERS = st.lists(st.integers(-12, 12), min_size=3, max_size=3)


def bounds(model, steps=50):
    """Return the intervals, once every kind of forecast is seen to be finite."""
    forecast = model.get_forecast(steps)
    assert np.isfinite(forecast.var_pred_mean).all()
    assert np.isfinite(model.simulate(steps, 5)).all()
    assert np.isfinite(model.params_).all()
    intervals = forecast.conf_int()
    assert np.isfinite(intervals).all()
    return intervals


@settings(derandomize=True, deadline=None, max_examples=25)
@given(POWERS, st.sampled_from([1.0, 0.97]), st.floats(-1e4, 1e4))
def test_each_column_has_its_own_units_and_level(powers, forgetting, level):
    *unit, x_unit = 10.0 ** np.array(powers)
    X = np.random.default_rng(0).normal(size=(205, 1))
    plain = MultiModelVARMA(forgetting=forgetting).fit(X[:200], Y + X[:200])
    scaled = MultiModelVARMA(forgetting=forgetting)
    scaled.fit((X[:200] + level) * x_unit, (Y + X[:200] + level) * unit)
    assert_allclose(
        scaled.order_probability_path_, plain.order_probability_path_, atol=1e-6
    )
    ours = scaled.get_forecast(5, (X[200:] + level) * x_unit)
    theirs = plain.get_forecast(5, X[200:])
    assert_allclose(
        ours.predicted_mean / unit - level, theirs.predicted_mean, atol=1e-6
    )
    assert_allclose(ours.se_mean / unit, theirs.se_mean, rtol=1e-6)


def test_a_large_level_with_small_variation():
    plain, high = MultiModelVARMA().fit(y=Y), MultiModelVARMA().fit(y=Y + 1e12)
    assert high.order_ == plain.order_
    assert_allclose(high.forecast(5) - 1e12, plain.forecast(5), atol=1e-3)


@pytest.mark.parametrize("first_move", [1e-13, 1e7])
def test_an_odd_first_move_does_no_lasting_harm(first_move):
    y = make_varma(600, **V11, random_state=1)
    y[0] = y[1] + first_move
    assert_allclose(MultiModelVARMA().fit(y=y).sigma2_, COV, atol=0.2)


@pytest.mark.parametrize("n", [4, 7, 13, 30])
@pytest.mark.parametrize("m", [1, 3, 12])
def test_few_rows_give_intervals_of_the_size_of_the_data(n, m):
    y = np.random.default_rng(n).normal(size=(n, m))
    model = MultiModelVARMA().fit(y=y)
    lower, upper = np.split(bounds(model, 5), 2, axis=1)
    assert (upper - lower > 2 * y.std(axis=0)).all()
    assert (upper - lower < 40 * y.std(axis=0)).all()
    for p, q in model.order_probabilities_.loc[lambda s: s > 0].index:
        assert (p, q) == (1, 0) or p + q + 1 < n - p


def test_orders_that_were_asked_for_but_lack_rows_warn():
    with pytest.warns(UserWarning, match="max_p=6 with max_q=3 needs 26 rows"):
        MultiModelVARMA(max_p=6).fit(y=Y[:20])


def test_a_first_lag_is_within_reach_of_more_series_than_rows():
    y = np.random.default_rng(0).normal(size=(12, 15)).cumsum(axis=0)
    probabilities = MultiModelVARMA(shrinkage=False).fit(y=y).order_probabilities_
    assert set(probabilities[probabilities > 0].index) == {(0, 0), (1, 0)}


def test_a_series_that_begins_late_keeps_its_effect_on_another():
    y = make_varma(2000, **V11, random_state=0)
    # Its first value, which stands in for all before, is far from its mean.
    y[: 1500 + np.argmax(np.abs(y[1500:1600, 1])), 1] = np.nan
    assert_allclose(MultiModelVARMA().fit(y=y).ar_coef_, V11["ar"], atol=0.15)


@pytest.mark.parametrize("n", [30, 60, 70, 200])
@pytest.mark.parametrize("ratio", [0.8, -0.9, 1.05])
def test_a_geometric_series_without_noise_is_continued(ratio, n):
    y = ratio ** np.arange(n + 12)
    assert_allclose(MultiModelVARMA().fit(y[:n]).forecast(12), y[n:], 1e-3, 1e-4)


def test_growth_by_chance_is_not_extrapolated():
    beyond = 0
    for seed in range(40):
        y = np.random.default_rng(seed).normal(0.5, 1, size=20).cumsum()
        model = MultiModelVARMA(max_p=1, max_q=0).fit(y)
        beyond += model.ar_coef_.sum() > 1.02
        assert np.abs(model.forecast(400)).max() < 400 * 3
    assert beyond


@pytest.mark.parametrize(
    "exact", [np.full(204, 7.0), 3 - 0.5 * np.arange(204), np.tile([1.0, 5, 2, 9], 51)]
)
def test_an_exact_series_is_continued_alone_or_beside_another(exact):
    alone = MultiModelVARMA().fit(exact[:200])
    assert_allclose(alone.forecast(4), exact[200:])
    both = MultiModelVARMA().fit(y=np.column_stack([exact[:200], Y[:, 0]]))
    assert_allclose(both.forecast(4)[:, 0], exact[200:])
    assert np.abs(bounds(both, 4)[:, [1, 3]]).max() < 6


@pytest.mark.parametrize("row", [0, 1, 100, 198, 199])
@pytest.mark.parametrize("noise", [0, 1])
def test_a_spike_leaves_forecasts_of_the_size_of_the_data(row, noise):
    y = noise * Y
    y[row, 0] = 1e9
    assert np.abs(bounds(MultiModelVARMA().fit(y=y))).max() < 5e9


def test_series_that_repeat_each_other():
    y = np.column_stack([Y, Y[:, 0], Y.sum(axis=1)])
    model = MultiModelVARMA().fit(y=y)
    mean = model.forecast(5)
    assert_allclose(mean[:, 2:], np.c_[mean[:, 0], mean[:, :2].sum(axis=1)], atol=0.1)
    assert np.abs(bounds(model)).max() < 8


@pytest.mark.parametrize(
    "missing",
    [
        np.s_[:150, 1],
        np.s_[20:, 1],
        np.s_[::2, 0],
        np.s_[:5],
        np.s_[-5:],
        np.s_[20:180],
    ],
    ids=["late", "ended", "alternate", "first", "last", "long"],
)
@pytest.mark.parametrize("forgetting", [1.0, 0.97])
def test_gaps_leave_honest_intervals(missing, forgetting):
    y = Y.copy()
    y[missing] = np.nan
    model = MultiModelVARMA(forgetting=forgetting).fit(y=y)
    lower, upper = np.split(bounds(model)[-1], 2)
    assert_allclose(upper - lower, 4 * np.nanstd(y, axis=0), rtol=0.4)
    assert np.isnan(model.resid_[missing]).all()


def test_scattered_gaps_do_not_bias_the_coefficients():
    y = make_varma(5000, **V11, random_state=0)
    y[np.random.default_rng(1).random(y.shape) < 0.2] = np.nan
    model = MultiModelVARMA(max_p=1, max_q=1).fit(y=y)
    assert_allclose(model.ar_coef_, V11["ar"], atol=0.08)
    assert_allclose(model.ma_coef_, V11["ma"], atol=0.08)
    assert_allclose(model.sigma2_, COV, atol=0.08)


@pytest.mark.parametrize("root", [1.02, 1.1, 1.41])
def test_explosive_series_are_followed_and_stay_finite(root):
    y = make_varma(505, ar=[[root, 0], [0.1, 0.5]], burn_in=0, random_state=0)
    model = MultiModelVARMA().fit(y=y[:500])
    assert_allclose(model.forecast(5), y[500:], rtol=0.01)
    assert np.isfinite(bounds(model, 3000)).all()


def test_a_long_gap_in_an_explosive_series_stays_finite():
    y = make_varma(100, ar=1.2 * np.eye(2), burn_in=0, random_state=0)
    model = MultiModelVARMA().fit(y=np.vstack([y, np.full((5000, 2), np.nan), y]))
    assert np.isfinite(model.fittedvalues_[1:]).all()
    assert np.isfinite(bounds(model)).all()


def test_growth_that_would_overflow_is_refused_with_its_cause():
    y = 1e-60 * make_varma(500, ar=2 * np.eye(2), burn_in=0, random_state=0)
    with pytest.raises(ValueError, match=r"explosive.*logarithms"):
        MultiModelVARMA().fit(y=y)
