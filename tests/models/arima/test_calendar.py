"""Long seasons, effects of the date, opening hours, and the parts of a series."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_index_equal

from sklarma import BayesianARIMA, CriterionARIMA
from sklarma.datasets import make_arima
from sklarma.plots import plot_components

pytestmark = pytest.mark.filterwarnings("error")

DAYS = pd.date_range("2021-02-10", periods=730 + 340)
WEEKS = pd.date_range("2016-02-07", periods=260 + 52, freq="W")


def fit(y, X=None, **params):
    return BayesianARIMA(random_state=0, **params).fit(X, y)


def noisy(mean, index, size=0.04, seed=0):
    noise = make_arima(len(index), ar=[0.3], random_state=seed)
    return pd.Series(np.asarray(mean) * np.exp(size * noise), index)


def weekly_shape(index):
    return 200 * np.array([1, 0.9, 0.9, 1, 1.2, 1.4, 0.7])[index.day_of_week]


def christmas_week(index):
    return (
        (index - pd.Timedelta(days=25))
        .strftime("%m%d")
        .isin(["1130", *(f"120{k}" for k in range(1, 7))])
    )


@pytest.mark.parametrize(
    ("index", "n", "on"),
    [
        (DAYS, 730, DAYS.is_month_end),
        (DAYS, 730, DAYS.day == 15),
        (DAYS, 730, (DAYS.month == 12) & (DAYS.day >= 19) & (DAYS.day <= 25)),
        (WEEKS, 260, christmas_week(WEEKS)),
        (WEEKS, 260, (WEEKS + pd.Timedelta(days=1)).day <= 7),
    ],
)
def test_a_doubling_on_certain_dates_is_forecast(index, n, on):
    mean = weekly_shape(index) * (1 + on)
    model = fit(noisy(mean, index)[:n])
    ratios = model.forecast(len(index) - n).to_numpy() / mean[n:]
    assert abs(ratios[on[n:]] - 1).max() < 0.12
    assert abs(ratios[~on[n:]] - 1).max() < 0.12
    assert model.calendar_.index[0] in str(model.summary())
    assert fit(noisy(mean, index)[:n], calendar=None).calendar_.empty


def test_series_without_effects_of_the_date_seldom_get_any():
    series = (noisy(weekly_shape(DAYS), DAYS, seed=seed)[:730] for seed in range(8))
    assert sum(not fit(y).calendar_.empty for y in series) <= 1


def test_holidays_from_a_list_and_from_a_country():
    holidays = pytest.importorskip("holidays")
    dates = list(holidays.country_holidays("DE", years=range(2021, 2025)))
    closed = DAYS.isin(pd.DatetimeIndex(dates))
    mean = weekly_shape(DAYS) * np.where(closed, 0.5, 1)
    for calendar in (dates, "DE"):
        model = pickle.loads(
            pickle.dumps(fit(noisy(mean, DAYS)[:400], calendar=calendar))
        )
        assert_allclose(model.forecast(300), mean[400:700], rtol=0.12)


@pytest.mark.parametrize(
    ("calendar", "message"),
    [([1, 2], "list of dates"), (3, "list of dates"), (["2020-01-01"], "no dates")],
)
def test_a_calendar_that_cannot_be_used(calendar, message):
    with pytest.raises(ValueError, match=message):
        fit(make_arima(30, random_state=0), calendar=calendar)


def daily_shape(index):
    hour = index.hour + index.minute / 60
    return 50 + 40 * np.exp(-0.5 * (hour - 8) ** 2) + 30 * (hour // 3 == 6)


@pytest.mark.parametrize("end", ["2022-10-29", "2022-11-01"])
def test_the_daily_shape_keeps_local_time_when_the_clock_goes_back(end):
    start = pd.Timestamp(end, tz="Europe/Rome") - pd.Timedelta(days=28)
    index = pd.date_range(start, periods=32 * 24, freq="h")
    mean = daily_shape(index)
    model = fit(noisy(mean, index, 0.02)[: 28 * 24])
    assert_allclose(model.forecast(4 * 24), mean[28 * 24 :], rtol=0.06)


def test_forecasts_keep_to_the_opening_hours():
    every = pd.date_range("2023-01-02", periods=7 * 7 * 48, freq="30min")
    closes = np.array([17, 17, 13, 17, 20, 12, 0])[every.day_of_week]
    index = every[(every.hour >= 8) & (every.hour < closes)]
    n, mean = len(index) // 7 * 6, daily_shape(index)
    y = noisy(mean, index, 0.02)
    model = fit(y[:n])
    assert_index_equal(model.forecast(len(y) - n).index, index[n:], exact=False)
    assert_allclose(model.forecast(len(y) - n), mean[n:], rtol=0.08)
    assert model.update(y[n:]).forecast(1).index[0] == pd.Timestamp("2023-02-20 08:00")
    with pytest.raises(ValueError, match="opening hours"):
        model.update(pd.Series([1.0], [pd.Timestamp("2023-02-20 23:00")]))


def drifting(seed, days=40):
    rng, index = (
        np.random.default_rng(seed),
        pd.date_range("2020", None, 48 * days, "30min"),
    )
    angles = 2 * np.pi * np.outer(np.arange(1, 4), np.arange(48)) / 48
    weights = 4 + rng.normal(0, 0.5, (days, 3)).cumsum(axis=0)
    shape = (weights @ np.sin(angles)).ravel()
    return pd.Series(shape + rng.normal(0, 0.5, len(index)), index), shape


def test_a_shape_that_drifts_is_followed_by_fit_and_by_update():
    errors, covered = [], []
    for seed in range(3):
        y, _ = drifting(seed)
        past, future = y[:-48], y[-48:]
        models = fit(past), fit(past[:-480]).update(past[-480:])
        models += (fit(past, forgetting=1.0),)
        errors.append([abs(m.forecast(48) - future).mean() for m in models])
        lower, upper = models[0].get_forecast(48).conf_int().to_numpy().T
        covered.append((lower < future) & (future < upper))
    fitted, updated, fixed = np.mean(errors, axis=0)
    assert max(fitted, updated) < 0.85 * fixed
    assert np.mean(covered) > 0.88
    paths = models[0].simulate(100, 2000)
    assert_allclose(paths.std(axis=0), models[0].get_forecast(100).se_mean, rtol=0.15)
    assert "Fourier coefficients" in str(
        fit(noisy(daily_shape(y.index), y.index)).summary()
    )


def test_components_follow_a_drifting_shape():
    y, shape = drifting(0)
    parts = fit(y).components()
    assert_allclose(parts.sum(axis=1), y, atol=1e-8)
    seasons = parts.filter(like="season").sum(axis=1)
    assert np.std(seasons - shape) < 0.2 * np.std(shape)


@pytest.mark.parametrize("model", [BayesianARIMA(random_state=0), CriterionARIMA()])
def test_components_add_up_and_recover_the_parts(model):
    rng, t = np.random.default_rng(0), np.arange(180)
    x, season = rng.normal(size=180), np.resize(rng.normal(0, 5, 12), 180)
    season -= season.mean()
    level, noise = 0.2 * t - 20, rng.normal(size=180)
    y = pd.Series(
        level + season + 3 * x + noise, pd.period_range("2000-01", None, 180, "M")
    )
    y.iloc[[50, 51]] = np.nan
    parts = (
        model.fit(x[:170, None], y[:170]).update(x[170:, None], y[170:]).components()
    )
    assert_index_equal(parts.index, y.index)
    assert_allclose(parts.sum(axis=1, skipna=False), y, atol=1e-8)
    truths = {"level": level, "season 12": season, "regressors": 3 * x}
    for name, truth in truths.items():
        assert np.std(parts[name].to_numpy() - truth) < 0.6
    assert parts["remainder"].corr(pd.Series(noise, y.index)) > 0.85


def test_components_on_a_curved_scale_with_a_launch_an_event_and_a_calendar():
    y = noisy(weekly_shape(DAYS) * (1 + DAYS.is_month_end), DAYS)[:500]
    y.iloc[:20] = 0
    y.iloc[300] *= 5
    model = fit(y[20:], box_cox=0)
    parts = model.components()
    assert list(parts) == ["level", "season 7", "calendar", "events", "remainder"]
    assert_allclose(parts.sum(axis=1), np.log(y[20:]))
    assert parts["events"].max() == pytest.approx(np.log(5), abs=0.15)
    assert parts["calendar"].max() == pytest.approx(np.log(2), abs=0.05)
    assert fit(y).components().isna().all(axis=1).sum() == 20
    axes = plot_components(model)
    assert [ax.get_ylabel() for ax in axes] == list(parts)
    assert_allclose(axes[2].lines[0].get_ydata(), parts["calendar"])
    plt.close("all")


def regressor_coverage(k, runs, n=300):
    covered = []
    for seed in range(runs):
        rng = np.random.default_rng(seed)
        X = np.column_stack(
            [make_arima(n, ar=[0.8], random_state=rng) for _ in range(k)]
        )
        beta = rng.normal(size=k) * (rng.random(k) < 0.5)
        y = X @ beta + make_arima(n, ar=[0.8], random_state=rng)
        params = fit(y, X)._result.params
        rows = [params.names.index(f"x{j + 1}") for j in range(k)]
        covered.append((params.lower[rows] < beta) & (beta < params.upper[rows]))
    return np.mean(covered)


@pytest.mark.slow
@pytest.mark.parametrize(("k", "runs"), [(5, 200), (14, 80), (40, 30)])
def test_intervals_of_autocorrelated_regressors_cover(k, runs):
    assert 0.92 < regressor_coverage(k, runs) < 0.985
