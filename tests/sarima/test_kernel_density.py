from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.tsa.statespace.sarimax import SARIMAX

from sklarma._models.arima.prior import DEFAULT
from sklarma._sarima.density import Density
from sklarma._sarima.laplace import ModeFinder
from sklarma._sarima.target import Space
from sklarma._sarima.vector import HEADER, SCORE, coefficients
from sklarma._statespace.seasons import Seasons
from sklarma.datasets import make_arima

from .twins import (
    covariance,
    dense_likelihood,
    kernel_likelihood,
    make_row,
    random_row,
    target_of,
)

LIMITS = (3, 3, 2, 2)
PAIRS = [(0, 0), (1, 0), (2, 0), (0, 1), (1, 1)]


# A few gaps become dummies, and more take the full Kalman filter.
@pytest.mark.parametrize("gaps", [0, 3, 15])
@pytest.mark.parametrize(("d", "D"), PAIRS)
def test_likelihood_equals_statsmodels(d, D, gaps):
    rng = np.random.default_rng([d, D, gaps])
    period = int(rng.choice([4, 7]))
    y = rng.standard_normal(120).cumsum()
    y[rng.choice(np.arange(20, 119), gaps, replace=False)] = np.nan
    target = target_of(y, Space(LIMITS, (d,), (D,), Seasons(period), "n"))
    rows = [random_row(target, rng, d, D) for _ in range(5)]
    rows.append(make_row(target, [[0.999], [], [], [0.9995]], d, D))
    n, z = target.dof, target.scales[0].forward(y)
    for row, found in zip(rows, kernel_likelihood(target, rows), strict=True):
        p, q, P, Q = row[:4].astype(int)
        model = SARIMAX(
            z, None, (p, d, q), (P, D, Q, period), "n", use_exact_diffuse=True
        )
        model.ssm.tolerance = 0
        blocks = coefficients(row[None], target.limits)
        result = model.filter(np.r_[np.hstack(blocks)[0], 1.0]).filter_results
        seen = ~np.isnan(z) & (np.arange(len(z)) >= target.head)
        variances = result.forecasts_error_cov[0, 0, seen]
        squares = (result.forecasts_error[0, seen] ** 2 / variances).sum()
        expected = -0.5 * (n * np.log(squares) + np.log(variances).sum())
        assert found == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("portable", [False, True])
def test_models_with_different_differences_share_one_scale(portable):
    rng = np.random.default_rng(0)
    y = 20 + rng.standard_normal(70).cumsum() + 0.3 * np.arange(70)
    space = Space(LIMITS, (0, 1, 2), (0, 1), Seasons(4), "auto", (1.0, 0.0))
    target = target_of(y, space, DEFAULT)
    rows = np.array([random_row(target, rng, *pair, 0.9) for pair in PAIRS * 3])
    rows[::2, 6] = 1
    expected = [dense_likelihood(target, row, y) for row in rows]
    assert_allclose(kernel_likelihood(target, rows, portable), expected, rtol=1e-6)


@pytest.mark.parametrize("gaps", [0, 3, 9])
def test_regressors_are_integrated_out(gaps):
    rng = np.random.default_rng(1)
    X = rng.standard_normal((60, 3))
    y = X @ [1, -2, 0.5] + rng.standard_normal(60)
    y[[5, 6, 30, 1, 12, 40, 41, 42, 57][:gaps]] = np.nan
    target = target_of(y, Space(LIMITS, seasons=Seasons(4), trend="n"), X=X)
    rows, seen = [random_row(target, rng, bound=0.9) for _ in range(6)], ~np.isnan(y)
    z, Z = target.scales[0].forward(y)[seen], target.x_scaling.apply(X)[seen]
    for row, found in zip(rows, kernel_likelihood(target, rows), strict=True):
        inverse = np.linalg.inv(covariance(target, row, 60)[seen][:, seen])
        gram = Z.T @ inverse @ Z
        left = z - Z @ np.linalg.solve(gram, Z.T @ inverse @ z)
        log_dets = np.linalg.slogdet(gram)[1] - np.linalg.slogdet(inverse)[1]
        expected = -0.5 * (target.dof * np.log(left @ inverse @ left) + log_dets)
        assert found == pytest.approx(expected, rel=1e-6)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(
    seed=st.integers(0, 2**32),
    period=st.sampled_from([1, 3, 12]),
    k=st.integers(0, 2),
    gaps=st.sets(st.integers(1, 15) | st.integers(1, 298), max_size=4).map(sorted),
)
def test_the_filter_for_gaps_agrees_with_the_lanes(seed, period, k, gaps):
    rng = np.random.default_rng(seed)
    y, X = rng.standard_normal(300).cumsum(), rng.standard_normal((300, k))
    space = Space(LIMITS, (0, 1, 2), (0, 1), Seasons(period), "auto")
    y[gaps] = np.nan
    target = target_of(y, space, DEFAULT, X)
    series = target.series[:1, :1, : 1 + k].copy()
    series[0, 0, 0, gaps] = np.nan
    plain = replace(target, gaps=True, series=series, filled=())
    pairs = PAIRS if period > 1 else PAIRS[:3]
    rows = [random_row(target, rng, *pair, 0.9) for pair in pairs]
    assert_allclose(
        kernel_likelihood(plain, rows), kernel_likelihood(target, rows), rtol=1e-6
    )


def test_models_outside_the_space_score_minus_infinity_or_are_refused():
    target = target_of(make_arima(50, random_state=0), Space((2, 2, 0, 0)))
    rows = np.array([make_row(target, [[0.5], [], [], []], d) for d in (0, 0, 1)])
    rows[0, HEADER], rows[1, HEADER] = 1.0, np.nan
    Density(target).evaluate(rows)
    assert (rows[:, SCORE] == -np.inf).all()
    rows[0, 0] = 3
    with pytest.raises(ValueError, match="not a model"):
        Density(target).evaluate(rows)


def test_linear_draws_have_the_generalised_least_squares_law():
    rng = np.random.default_rng(2)
    X = rng.standard_normal((80, 2))
    y = 3 + X @ [1, -2] + make_arima(80, ar=[0.6], random_state=rng)
    target = target_of(y, Space((1, 1, 0, 0)), X=X)
    row, count = make_row(target, [[0.6], [0.2], [], []]), 20_000
    chi2 = rng.chisquare(target.dof, count)
    noise = np.column_stack([rng.standard_normal((count, 3)), chi2, rng.random(count)])
    drawn = Density(target).linear(np.tile(row, (count, 1)), noise)
    z, Z = target.series[0, 0, 0], np.c_[np.ones(80), target.series[0, 0, 1:].T]
    inverse = np.linalg.inv(covariance(target, row, 80))
    spread = np.linalg.inv(Z.T @ inverse @ Z)
    errors = (drawn[:, :3] - spread @ Z.T @ inverse @ z) / drawn[:, 3:4]
    white = errors @ np.linalg.inv(np.linalg.cholesky(spread)).T
    assert_allclose(white.mean(axis=0), 0, atol=0.03)
    assert_allclose(np.cov(white.T), np.eye(3), atol=0.04)


def test_climbing_finds_the_maximum_likelihood():
    y = make_arima(2000, ar=[1.2, -0.6], ma=[0.5], random_state=0)
    target = target_of(y, Space((2, 1, 0, 0), trend="n"))
    row = make_row(target, [[0, 0], [0], [], []])
    ModeFinder(Density(target)).maximise(row)
    expected = SARIMAX(y, order=(2, 0, 1)).fit(disp=False).params[:3]
    found = np.hstack(coefficients(row[None], target.limits))[0]
    assert_allclose(found, expected, atol=0.005)


def test_rounding_beside_the_unit_circle_wins_no_likelihood():
    # The filter's variance can dip below zero and recover, leaving negative squares.
    rng = np.random.default_rng(0)
    target = target_of(rng.normal(size=400), Space((5, 5, 2, 2), seasons=Seasons(24)))
    points = np.zeros((20_000, target.width))
    points[1:, :4] = target.limits
    shape = points[1:, HEADER:].shape
    points[1:, HEADER:] = rng.choice([-1, 1], shape) * (1 - rng.random(shape) ** 3)
    Density(target).evaluate(points)
    assert np.isfinite(points[1:, SCORE]).sum() > 1000
    assert points[1:, SCORE].max() < points[0, SCORE]
