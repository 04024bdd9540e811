"""Short, long and multiple seasons, for the estimators that have them."""

import numpy as np
import pandas as pd
import pytest

from .estimators import MONTHS, SEASONAL, arma, default, each, noise, quick, table

pytestmark = pytest.mark.filterwarnings("error")


def seasonal(n, periods):
    """Return peaked seasons, far larger than the ARMA noise on top of them."""
    angles = 2 * np.pi * np.arange(n)[:, None] / np.atleast_1d(periods)
    return 6 * np.exp(np.cos(angles + 1)).sum(axis=1) - 10 + arma(n)


def assert_follows(model, later):
    mean, _, lower, upper = table(model, len(later))
    # The noise alone has a standard deviation of 1.6, and each season one of 5.
    assert np.sqrt(np.mean((mean - later) ** 2)) < 2.6
    assert np.mean((lower < later) & (later < upper)) > 0.8
    assert np.mean(upper - lower) < 14


@each(SEASONAL)
@pytest.mark.parametrize(
    ("period", "n"),
    [(12, 96), (52, 170), (52.18, 210), (288, 900), (365, 1100), ((48, 336), 1100)],
    ids=str,
)
def test_a_period_that_is_given(name, period, n):
    steps = max(int(np.max(period)), 36)
    y = seasonal(n + steps, period)
    assert_follows(quick(name, period=period).fit(y[:n]), y[n:])


@pytest.mark.parametrize("make", [quick, pytest.param(default, marks=pytest.mark.slow)])
@each(SEASONAL)
@pytest.mark.parametrize(
    ("freq", "periods", "n"),
    [("W", 365.25 / 7, 200), ("D", (7, 365.25), 1100), ("h", (24, 168), 520)],
)
def test_periods_that_come_from_the_dates(name, make, freq, periods, n):
    y = seasonal(n + 168, periods)
    dated = pd.Series(y[:n], pd.date_range("2020-01-05", periods=n, freq=freq))
    assert_follows(make(name).fit(dated.drop(dated.index[[50, 51, 130]])), y[n:])


@each(SEASONAL)
def test_a_long_season_stays_in_phase_through_updates(name):
    y = seasonal(320, 52)
    assert_follows(quick(name, period=52).fit(y[:170]).update(y[170:251]), y[251:])


@each(SEASONAL)
def test_a_month_that_is_never_observed(name):
    y = np.where(np.arange(96) % 12 == 7, np.nan, seasonal(96, 12))
    mean, std, *_ = table(quick(name, period=12).fit(y), 24)
    assert (np.abs(mean - np.nanmean(y)) < 20).all()
    assert (std < 20).all()


@each(SEASONAL)
def test_fewer_than_two_seasons(name):
    y = pd.Series(seasonal(20, 12), MONTHS[:20])
    assert quick(name).fit(y).seasonal_order_ == (0, 0, 0, 0)
    with pytest.warns(UserWarning, match="period=12 .* fewer than two seasons"):
        assert quick(name, period=12).fit(y).seasonal_order_ == (0, 0, 0, 0)


@each(SEASONAL)
def test_period_one_means_no_season(name):
    y = pd.Series(seasonal(60, 12), MONTHS[:60])
    assert quick(name).fit(y).seasonal_order_[3] == 12
    assert quick(name, period=1).fit(y).seasonal_order_ == (0, 0, 0, 0)


@each(SEASONAL)
def test_dummies_for_the_season_itself(name):
    X = pd.get_dummies(MONTHS[:120].month, drop_first=True).set_axis(MONTHS[:120])
    y = seasonal(120, 12)
    mean, std, *_ = table(quick(name).fit(X[:96], y[:96]), 24, X[96:])
    assert np.sqrt(np.mean((mean - y[96:]) ** 2)) < 2.6
    assert (std < 4).all()


@each(SEASONAL)
def test_a_long_period_invents_no_season(name):
    spike = np.where(np.arange(130) == 9, 31.0, 0)
    for y in (spike, noise(130)):
        mean = quick(name, period=52).fit(y).forecast(52)
        assert np.ptp(mean) < y.std()
