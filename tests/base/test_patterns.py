"""Series without noise are continued exactly, and noisy ones are left alone."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sklarma import CriterionARIMA
from sklarma._base.exact.composite import HEAD_ROWS, CompositePredictor
from sklarma._base.exact.patterns import find_pattern
from sklarma.datasets import make_arima

from .models import Drift, OnlineDrift, Walk, noise

pytestmark = pytest.mark.filterwarnings("error")

T = np.arange(60.0)
EXACT = {
    "zero": 0 * T,
    "constant": 0.1 + 0 * T,
    "line": 7 - 0.3 * T,
    "cycle": np.resize([5.0, 1, 4, 4, 9], 60),
    "sine": np.sin(2 * np.pi * T / 12),
    "wave": 3 + np.sin(T + 1),
    "slow wave": np.cos(T / 9),
    "rising waves": np.sin(0.37 * T) - 0.2 * np.cos(2.1 * T) + 0.1 * T,
    "rising cycle": np.resize([5.0, 1, 4], 60) + 0.7 * T,
    "payday": 100.0 * (T % 7 == 4),
}


def pattern_of(y):
    return find_pattern(np.asarray(y, dtype=float), np.empty((len(y), 0)))


@pytest.mark.parametrize("name", EXACT)
@pytest.mark.parametrize("units", [1e-12, 1e12])
@pytest.mark.parametrize("kind", [Drift, OnlineDrift])
def test_continued_exactly_also_through_gaps(name, units, kind):
    y = units * EXACT[name]
    given = np.where(np.isin(T, [0, 9, 39]), np.nan, y)[:40]
    model = kind().fit(given)
    frame = model.get_forecast(20).summary_frame()
    close = {"rtol": 0, "atol": 1e-6 * units if y.any() else 1e-9}
    assert_allclose(frame["mean"], y[40:], **close)
    assert_allclose(model.get_forecast(20).predicted_median, y[40:], **close)
    assert_allclose(model.predict_one_step(y[40:]), y[40:], **close)
    assert np.isfinite(model.score_samples(y[40:])).all()
    assert_allclose(model.update(y[40:47]).forecast(13), y[47:], **close)


def test_an_exact_regression():
    X = noise(120).reshape(60, 2)
    y = X @ [2, -3] + 5 + 0.5 * T
    model = Drift().fit(X[:50], y[:50])
    assert_allclose(model.forecast(10, X[50:]), y[50:])
    assert_allclose(model.params_[["x1", "x2"]], [2, -3])


@pytest.mark.parametrize(
    "y",
    [
        [1, 2, 3],
        [1, 2, 1, 2],
        [0, 0, 0, 5, 0, 0, 0, 0, 0, 5, 0, 0],
        [0] * 30 + [1],
        [1] + [0] * 30,
        [0] * 50 + [1] * 50,
        T + 9 * (T >= 30),
        T + 1e-6 * noise(60),
        1e12 + noise(60),
        np.sin(T) + 1e-8 * noise(60),
        np.sin(T) * 0.99**T,
        T**3,
    ],
)
def test_chance_and_small_noise_are_not_patterns(y):
    assert pattern_of(y) is None


def test_random_counts_are_rarely_mistaken():
    counts = np.random.default_rng(0).poisson(2, size=(1000, 10))
    assert np.mean([pattern_of(y) is not None for y in counts]) < 0.01


def test_intervals_narrow_as_a_pattern_goes_on():
    forecasts = [Drift().fit(np.full(n, 5.0)).get_forecast(1) for n in (3, 10, 100)]
    few, some, many = (np.ptp(forecast.conf_int()) for forecast in forecasts)
    assert few > 2 > some > 0.01 > many > 0


@pytest.mark.parametrize("n", [4, 30])
def test_paths_and_densities_of_a_pattern_agree_with_its_forecast(n):
    model = Drift().fit(2 * T[:n])
    forecast, paths = model.get_forecast(6), model.simulate(6, 100_000)
    assert_allclose(paths.std(axis=0), forecast.se_mean, rtol=0.1)
    assert_allclose((paths < forecast.quantile(0.9)).mean(axis=0), 0.9, atol=0.005)
    values = 2 * n + np.sinh(np.linspace(-11, 11, 401)) / 1000
    density = np.exp([model.score_samples([value])[0] for value in values])
    assert np.trapezoid(density, values) == pytest.approx(1, abs=0.01)


def test_updates_leave_a_broken_pattern_for_a_proper_fit():
    y = np.r_[np.full(5, 5.0), 5 + make_arima(140, ar=[-0.7], random_state=0)]
    model = CriterionARIMA(max_p=1, max_q=0).fit(y[:5])
    for value in y[5:]:
        model.update([value])
    assert model.order_ == (1, 0, 0)
    expected = CriterionARIMA(max_p=1, max_q=0).fit(y[: 5 + 128]).update(y[5 + 128 :])
    assert_allclose(model.forecast(3), expected.forecast(3))


def test_a_streams_intervals_open_up_when_updates_break_the_pattern():
    walk = 5 + 2 * noise(400).cumsum()
    model = OnlineDrift().fit(np.full(10, 5.0)).update(walk)
    assert_allclose(model.forecast(2), walk[-1])
    assert_allclose(model.get_forecast(4).se_mean, 2 * np.sqrt([1, 2, 3, 4]), rtol=0.1)


@pytest.mark.parametrize("n", [30, HEAD_ROWS + 30])
def test_a_stream_hands_over_to_its_model_once_it_learns_from_a_break(n):
    model = OnlineDrift().partial_fit(np.full(n, 5.0))
    assert_allclose(model.forecast(1), 5)
    assert_allclose(model.predict_one_step([5, 8, 8]), [5, 5, 8])
    assert_allclose(model.update([5, 8]).forecast(1), 8)
    assert_allclose(model.partial_fit([8]).forecast(1), 9)


def test_an_exact_series_beside_a_noisy_one():
    class Pair(Walk):
        def forecast(self, X):
            law = super().forecast(X)
            both = [np.stack([part] * 2, axis=-1) for part in (law.loc, law.scale)]
            return type(law)(*both, cov=np.ones((len(X), 2, 2)))

    law = CompositePredictor(Pair(0.0), (None, pattern_of(T))).forecast(
        np.empty((2, 0))
    )
    assert_allclose(law.mean, [[1, 60], [2, 61]])
    assert_allclose(law.cov, [np.diag([1, std**2]) for std in law.std[:, 1]])
    assert_allclose(law.quantiles(np.array([0.5])), law.mean[None])


@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    cycle=st.lists(st.integers(-50, 50), min_size=1, max_size=15),
    slope=st.integers(-3, 3),
    n=st.integers(45, 60),
)
def test_any_cycle_seen_three_times_is_found(cycle, slope, n):
    y = np.resize(cycle, 90) + slope * np.arange(90)
    mean = pattern_of(y[:n]).forecast(np.empty((90 - n, 0))).mean
    assert_array_equal(mean.round(8), y[n:])
