import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sklarma import ARMMAX
from sklarma.datasets import make_armmax

from . import twins


@pytest.fixture(scope="module")
def y():
    return make_armmax(300, ar=[0.6], ma=[0.5], const=4.0, random_state=0)


def test_llf_is_the_conditional_likelihood_at_params(y):
    X = np.random.default_rng(1).normal(50, 1, (300, 1))
    model = ARMMAX(ma_candidates=[0.5]).fit(X, y)
    rows = twins.arx_rows(y, np.c_[np.ones(300), X], 1)
    errors, factors = twins.whiten([0.5], rows @ np.r_[-model.params_.iloc[:3], 1])
    scale = np.sqrt(np.mean(errors**2))
    llf = stats.norm.logpdf(errors, scale=scale).sum() - np.log(factors).sum() / 2
    assert model.llf_ == pytest.approx(llf, rel=1e-9)


def test_a_candidate_and_its_twin_give_the_same_model(y):
    inside, outside = (ARMMAX(ma_candidates=[c]).fit(y) for c in (0.5, 2.0))
    assert_allclose(outside.params_, inside.params_, rtol=1e-3)
    assert_allclose(
        outside.get_forecast(5).conf_int(), inside.get_forecast(5).conf_int(), rtol=1e-3
    )
    assert_array_equal(outside.ma_candidates_, [[2.0]])


def test_white_noise_gives_students_interval(y):
    model = ARMMAX(order=(0, 0)).fit(y[:12])
    scale = y[:12].std(ddof=1) * np.sqrt(1 + 1 / 12)
    interval = stats.t.interval(0.95, 11, y[:12].mean(), scale)
    assert_allclose(model.get_forecast(1).conf_int()[0], interval)


def test_the_first_step_is_the_one_step_density(y):
    model = ARMMAX(ma_candidates=[-0.5, 0.3, 0.9], forgetting=0.8).fit(y[:25])
    low, high = model.get_forecast(1).conf_int(alpha=0.1)[0]
    nodes, weights = np.polynomial.legendre.leggauss(30)
    points = low + (high - low) * (nodes + 1) / 2
    density = np.exp([model.score_samples([point])[0] for point in points])
    assert (high - low) / 2 * weights @ density == pytest.approx(0.9, abs=1e-6)


@pytest.mark.parametrize("gap", [0, 3])
def test_simulated_paths_follow_the_forecast(y, gap):
    y = np.r_[y[:40], np.full(gap, np.nan)]
    model = ARMMAX(order=(2, 2), ma_candidates=[[-0.5], [0.9, 0.4]], forgetting=0.8)
    forecast, paths = model.fit(y).get_forecast(6), model.simulate(6, 40_000)
    low, high = forecast.conf_int(alpha=0.2).T
    assert_allclose((paths < low).mean(axis=0), 0.1, atol=0.006)
    assert_allclose((paths > high).mean(axis=0), 0.1, atol=0.006)
    assert_allclose(paths.std(axis=0), forecast.se_mean, rtol=0.02)


def test_input_lags_reach_into_the_training_rows():
    X = pd.DataFrame({"u": np.random.default_rng(2).normal(0, 1, 205)})
    coef = [[0.0], [1.0], [0.0], [2.0]]
    y = make_armmax(
        205, ar=[0.5], ma=[0.4], sigma2=1e-6, X=X, input_coef=coef, random_state=3
    )
    model = ARMMAX(input_lags=[3, 1]).fit(X[:200], y[:200])
    assert list(model.params_.index[:3]) == ["const", "u.L1", "u.L3"]
    assert_allclose(model.forecast(5, X[200:]), y[200:], atol=0.01)
    assert np.isnan(model.fittedvalues_[:3]).all()


@settings(derandomize=True, deadline=None, max_examples=10)
@given(
    power=st.integers(-12, 12),
    shift=st.sampled_from([0, -50, 1e6]),
    n=st.integers(4, 120),
)
def test_forecasts_follow_the_units(y, power, shift, n):
    plain = ARMMAX().fit(y[:n]).get_forecast(4).conf_int()
    scaled = ARMMAX().fit(10.0**power * (y[:n] + shift)).get_forecast(4).conf_int()
    assert_allclose(scaled / 10.0**power - shift, plain, atol=1e-5)


@pytest.mark.parametrize("end", [(1, 5), (2, 7), (1, 1000), (40, 50), (0, 9)])
@pytest.mark.parametrize("n", [10, 50, 1000])
def test_spikes_at_the_end_do_not_make_the_forecast_explode(n, end):
    model = ARMMAX().fit(np.r_[np.zeros(n), end])
    assert np.abs(model.get_forecast(50).conf_int()).max() < 10 * max(end)


def test_steady_growth_is_continued():
    noise = np.random.default_rng(4).normal(1, 0.005, 72)
    y = 1.05 ** np.arange(72) * noise
    assert_allclose(ARMMAX().fit(y[:60]).forecast(12), y[60:], rtol=0.05)


def test_an_order_too_high_for_the_series_is_lowered_with_a_warning(y):
    with pytest.warns(UserWarning, match=r"order=\(4, 4\) is too high"):
        assert ARMMAX(order=(4, 4)).fit(y[:12]).order_ == (2, 2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"order": "best"}, "order must be"),
        ({"order": (51, 0)}, "limit of 50"),
        ({"order": (1, 13)}, "limit of 12"),
        ({"ma_candidates": [[1, 0.5]]}, "leading 1"),
        ({"ma_candidates": [np.nan]}, "finite"),
        ({"ma_candidates": ["a"]}, "list of numbers"),
        ({"ma_candidates": []}, "needs one"),
        ({"ma_candidates": np.zeros(1001)}, "limit is 1000"),
        ({"ma_candidates": [0.5], "order": "auto"}, "needs order"),
        ({"ma_candidates": [0.5], "ma_start": [0.5]}, "ma_start must be None"),
        ({"ma_start": [0.1, 0.2]}, "one MA part"),
        ({"input_lags": -1}, "input_lags"),
        ({"input_lags": [1, 1]}, "distinct"),
        ({"input_lags": 200}, "limit of 200"),
        ({"input_lags": [300]}, "no observation"),
        ({"forgetting": 0}, "forgetting"),
        ({"ranking": "weight"}, "ranking"),
        ({"trend": "t"}, "trend"),
        ({"max_iter": 0}, "max_iter"),
        ({"tol": 0}, "tol"),
        ({"verbose": "yes"}, "verbose"),
    ],
)
def test_bad_arguments_are_named(y, arguments, message):
    with pytest.raises(ValueError, match=message):
        ARMMAX(**arguments).fit(y[::-1, None], y)


def test_a_forecast_too_large_to_hold_is_refused(y):
    model = ARMMAX(ma_candidates=np.linspace(-1, 1, 1000)).fit(y[:20])
    with pytest.raises(ValueError, match="lower steps"):
        model.forecast(50_000)


@pytest.mark.slow
def test_intervals_cover():
    hits = []
    for seed in range(400):
        y = make_armmax(206, ar=[0.6], ma=[0.4], random_state=seed)
        low, high = ARMMAX().fit(y[:200]).get_forecast(6).conf_int().T
        hits.append((low < y[200:]) & (y[200:] < high))
    assert_allclose(np.mean(hits, axis=0), 0.95, atol=0.033)
