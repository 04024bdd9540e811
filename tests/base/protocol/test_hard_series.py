"""Series that forecasting libraries fall over on must get sensible forecasts."""

import warnings
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning

from .estimators import (
    MULTIVARIATE,
    SEASONAL,
    arma,
    default,
    each,
    fit_demanding,
    noise,
    quick,
    table,
)

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*simulated paths escape")

T = np.arange(72.0)


def spiked(y, **heights):
    y = np.array(y, dtype=float)
    for row, height in heights.items():
        y[int(row[1:])] = height
    return y


ROUGH = {
    "three points": np.array([2.0, 5, 4]),
    "four small points": np.array([0.031, 0.024, 0.052, 0.033]),
    "five points with a tie": np.array([7.0, 7, 7, 8, 7]),
    "nine counts": np.array([14.0, 31, 9, 22, 40, 17, 8, 26, 21]),
    "eleven with gaps": spiked(900 * arma(11), r0=np.nan, r6=np.nan),
    "a dip": np.array([410.0, 150, 120, 66, 51, 40, 58, 90, 170, 165, 230, 290]),
    "every other missing": np.where(T % 2, np.nan, arma(72)),
    "early spike": spiked(0 * T, r3=42.5),
    "first spike": spiked(0 * T[:30], r0=9),
    "last spike": spiked(0 * T[:30], r29=9),
    "two spikes": spiked(0 * T[:26], r7=3, r23=80),
    "intermittent": np.maximum(np.round(4 * noise(72) - 4), 0),
    "binary": (noise(72) > 0.5) * 1.0,
    "huge outlier": spiked(arma(72), r40=1e9),
    "huge last outlier": spiked(arma(72), r71=1e9),
    "positive outlier": spiked(10 + arma(72), r70=1e6),
    "heavy tails": 1e7 * noise(40) / noise(40, 1),
    "step": 100.0 * (T >= 50),
    "stuck sensor": np.minimum(T, 15) + np.where(T < 15, noise(72), 0),
}
SMOOTH = {
    "rounded line": np.round(T * 2**0.5, 3),
    "parabola": T**2,
    "growth": 1.05**T,
    "decay": 0.8**T,
    "nearly a wave": np.sin(T) + 1e-4 * noise(72),
}
EXACT = {
    "zero": 0 * T,
    "constant": 0 * T - 3.3,
    "line": 40 - 2.5 * T,
    "cycle": np.resize([3.0, 8, 1, 0, 5, 5, 13], 72),
    "wave": 2 + np.sin(0.3 * T),
}


def assert_of_the_datas_size(model, y):
    low, high = np.nanmin(y), np.nanmax(y)
    size = high - low
    mean, std, lower, upper = table(model, 6)
    assert (low - 2 * size < mean).all()
    assert (mean < high + 2 * size).all()
    if getattr(model, "counts_", False) or (lower == 0).any():
        # Nearly all of the probability may lie on one value, but not all of it.
        median = model.get_forecast(6, None).predicted_median
        assert (lower <= median).all()
        assert (median <= upper).all()
        assert (std > 0).all()
    else:
        assert (lower < mean).all()
        assert (mean < upper).all()
    assert (upper - lower < 25 * size).all()
    assert (std < 10 * size).all()
    assert np.isfinite(model.simulate(6, 20)).all()
    assert np.isfinite([*model.params_, model.llf_]).all()


@each()
@pytest.mark.parametrize("kind", ROUGH)
def test_rough_series(name, kind):
    assert_of_the_datas_size(fit_demanding(quick(name), ROUGH[kind]), ROUGH[kind])


@pytest.mark.slow
@each()
def test_rough_series_with_default_arguments(name):
    kinds = list(ROUGH)
    for kind in kinds[::4] if name.startswith("Criterion") else kinds:
        assert_of_the_datas_size(fit_demanding(default(name), ROUGH[kind]), ROUGH[kind])


@each()
@pytest.mark.parametrize("kind", SMOOTH)
def test_smooth_series_do_not_blow_up(name, kind):
    y = SMOOTH[kind]
    model = fit_demanding(quick(name), y[:60])
    if (name, kind) == ("Stationarized", "parabola"):
        # Its differences are an exact pattern.
        return assert_allclose(table(model, 12)[0], y[60:], atol=1e-5)
    assert_of_the_datas_size(model, y[:60])
    # Two lags can follow any of these, but the smallest searches have only one.
    assert abs(model.forecast(1)[0] - y[60]) < 0.5 * np.ptp(y[:60])


@cache
def fitted_attributes(name):
    return {a for a in dir(quick(name).fit(arma(30))) if a[0] != "_" == a[-1]}


@each()
@pytest.mark.parametrize("kind", EXACT)
def test_exact_series_are_continued(name, kind):
    y = EXACT[kind]
    model = default(name).fit(y[:40])
    mean, std, lower, upper = table(model, 32)
    assert_allclose(mean, y[40:], atol=1e-5)
    assert std.min() > 0
    assert upper[0] - lower[0] < 0.05 * max(abs(y).max(), 1)
    assert model.converged_
    assert set(dir(model)) >= fitted_attributes(name)
    assert name in str(model.summary())
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        std = table(model.update(y[40:] + noise(32)), 1)[1]
    assert 0.3 < std[0] < 5 * max(np.std(y), 1)


@each(SEASONAL)
@pytest.mark.parametrize("kind", ["constant", "line", "cycle"])
def test_exact_series_reach_statsmodels(name, kind):
    results = default(name).fit(EXACT[kind][:40]).to_statsmodels()
    assert_allclose(results.forecast(32), EXACT[kind][40:], atol=1e-5)


@each()
@pytest.mark.parametrize(("level", "units"), [(0, 1e-12), (0, 1e12), (-1e9, 1)])
def test_units_and_level(name, level, units):
    y = arma(80)
    plain, moved = quick(name).fit(y), quick(name).fit(level + units * y)
    assert moved.order_ == plain.order_
    expected, found = table(plain), table(moved)
    found[[0, 2, 3]] -= level
    # A sampler's path may part from its twin's at the first rounding error.
    assert_allclose(found / units, expected, atol=0.25 if level else 0.02)
    assert moved.sigma2_ / units**2 == pytest.approx(plain.sigma2_, rel=0.05)


@pytest.mark.slow
@each()
@pytest.mark.parametrize("n", [4, 8, 20])
def test_intervals_from_few_points_are_honestly_wide(name, n):
    covered = []
    for y in noise((60, n + 3), n):
        _, _, lower, upper = table(fit_demanding(quick(name), y[:n]), 3)
        covered.append((lower < y[n:]) & (y[n:] < upper))
    # 180 trials in 60 clusters: 0.87 is over three standard errors below 0.95.
    assert np.mean(covered) > 0.87


@each()
def test_orders_shrink_with_a_warning_only_if_they_were_asked_for(name):
    y = ROUGH["nine counts"][:6]
    assert np.isfinite(table(default(name).fit(y))).all()
    fixed = name in ("ARMMAX", "NoiseIndicatorARMA")
    with pytest.warns(UserWarning, match="order" if fixed else "max_[pq]"):
        model = default(name, **{"order": (7, 7)} if fixed else {"max_q": 12}).fit(y)
    assert_of_the_datas_size(model, y)


def panels():
    a, b = arma((60, 2)).T
    yield "many series", noise((25, 20))
    yield "different units", np.c_[1e-12 * a, 1e9 + b, 1e12 * noise(60)]
    yield "a copy and a total", np.c_[a, a, b, a + b]
    yield "a spike", np.c_[a, spiked(0 * b, r9=5)]
    yield (
        "ragged ends",
        np.c_[np.r_[a[:50], [np.nan] * 10], np.r_[[np.nan] * 20, b[20:]]],
    )
    yield (
        "never together",
        np.where(np.c_[T[:60] % 2, 1 - T[:60] % 2], np.c_[a, b], np.nan),
    )


@each(MULTIVARIATE)
@pytest.mark.parametrize("kind", dict(panels()))
def test_awkward_panels(name, kind):
    y = dict(panels())[kind]
    model = fit_demanding(default(name, max_p=2, max_q=1), y)
    forecast = model.get_forecast(6)
    size = np.nanmax(y, axis=0) - np.nanmin(y, axis=0)
    assert (np.abs(forecast.predicted_mean - np.nanmean(y, axis=0)) < size).all()
    assert (forecast.se_mean < 3 * size).all()
    assert (forecast.se_mean > 0.4 * np.nanstd(y, axis=0)).all()
    assert np.isfinite(forecast.conf_int()).all()
    assert np.isfinite(model.simulate(6, 20)).all()
    assert np.isfinite(model.score_samples(y=y[:3])).all()


@each(MULTIVARIATE)
@pytest.mark.parametrize("shape", [np.array, np.add.accumulate], ids=["noise", "walk"])
def test_more_series_than_rows_get_honestly_wide_intervals(name, shape):
    covered = []
    for seed in range(10):
        y = shape(noise((7, 12), seed))
        forecast = fit_demanding(default(name), y[:6]).get_forecast(6)
        assert (forecast.se_mean < 10 * np.ptp(y, axis=0)).all()
        lower, upper = np.split(forecast.conf_int()[0], 2)
        covered.append((lower < y[6]) & (y[6] < upper))
    # 120 trials: 0.87 is four standard errors below 0.95.
    assert np.mean(covered) > 0.87


@each(MULTIVARIATE)
def test_exact_series_beside_a_noisy_one(name):
    y = np.c_[arma(72), EXACT["constant"], EXACT["line"]]
    forecast = quick(name).fit(y=y[:60]).get_forecast(12)
    assert_allclose(forecast.predicted_mean[:, 1:], y[60:, 1:])
    assert_allclose(forecast.se_mean[0], [1, 0, 0], rtol=0.3, atol=0.15)
