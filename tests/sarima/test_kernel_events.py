"""Events, noise weights and discounts in the likelihood, against dense matrices."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklarma._models.arima.prior import DEFAULT
from sklarma._sarima.density import Density
from sklarma._sarima.draws import complete
from sklarma._sarima.target import Space, discounts_of, weighted
from sklarma._sarima.vector import SCALE
from sklarma._statespace.seasons import Seasons

from .twins import (
    Dense,
    add_events,
    event_design,
    kernel_likelihood,
    make_row,
    random_row,
    target_of,
    weighted_likelihood,
)

N, PAIRS = 60, [(0, 0), (1, 0), (2, 0), (0, 1), (1, 1)]
# In the head, at its end, a run, a pulse and a step at once, and in the last row.
EVENTS = [(0, 0), (2, 1), (4, 0), (5, 1), (20, 0), (21, 0), (21, 1), (45, 1), (59, 0)]
# A few gaps become dummies, and more take the full Kalman filter.
GAPS = [8, 22, 50, 9, 30, 31, 32, 44, 58]


def case(gaps, X=None):
    """Return a series, its target, and models with any events on either scale."""
    rng = np.random.default_rng(gaps)
    y = 30 + rng.standard_normal(N).cumsum() + 6 * (np.arange(N) >= 45)
    y[20] += 8
    y[GAPS[:gaps]] = np.nan
    space = Space((2, 2, 1, 1), (0, 1, 2), (0, 1), Seasons(4), "auto", (1.0, 0.0))
    noise = rng.uniform(0.5, 2, len(EVENTS))
    target = add_events(target_of(y, space, DEFAULT, X), EVENTS, noise=noise)
    assert target.gaps == (gaps > 7)
    rows = np.array([random_row(target, rng, *pair, 0.8) for pair in PAIRS * 3])
    entries = rng.choice(4, (len(rows), len(EVENTS)), p=[0.5, 0.3, 0.15, 0.05])
    rows[1:, target.offsets[4] :], rows[::2, SCALE] = entries[1:], 1
    return y, target, rows, np.exp(rng.normal(-0.5, 0.5, (2, N)))


def assert_same_odds(target, rows, y, noise, discounts, portable=False):
    scales = rows[:, SCALE].astype(int)
    own = weighted(target, noise, discounts)
    found = kernel_likelihood(own, rows, portable) + own.scale_weights[scales]
    noise = np.ones((2, N)) if noise is None else noise
    discounts = np.ones(N) if discounts is None else discounts
    expected = [
        weighted_likelihood(target, row, y, noise[scale], discounts)
        for row, scale in zip(rows, scales, strict=True)
    ]
    assert np.ptp(found - expected) < 1e-6


@pytest.mark.parametrize("portable", [False, True])
@pytest.mark.parametrize("gaps", [0, 3, 9])
def test_event_sizes_are_integrated_out(gaps, portable):
    y, target, rows, _ = case(gaps)
    assert_same_odds(target, rows, y, None, None, portable)


@pytest.mark.parametrize("scale", [0, 1])
@pytest.mark.parametrize("gaps", [0, 3, 9])
def test_the_noise_level_multiplies_each_variance(gaps, scale):
    y, target, rows, noise = case(gaps)
    assert_same_odds(target, rows[rows[:, SCALE] == scale], y, noise, None)


@pytest.mark.parametrize("gaps", [0, 3, 9])
def test_scales_with_different_noise_levels_compare(gaps):
    y, target, rows, noise = case(gaps)
    assert_same_odds(target, rows, y, noise * [[1], [0.2]], None)


@pytest.mark.parametrize("portable", [False, True])
@pytest.mark.parametrize("gaps", [0, 9])
def test_each_row_is_raised_to_its_discount(gaps, portable):
    y, target, rows, noise = case(gaps)
    discounts = np.where(np.arange(N) < target.head, 1, discounts_of(target, 0.96))
    assert_same_odds(target, rows, y, noise, discounts, portable)


def log_odds_of_a_mean(y, forgetting):
    """Compare white noise about a mean with a random walk."""
    target = target_of(y, Space((0, 0, 0, 0), (0, 1), trend="auto"))
    target = weighted(target, None, discounts_of(target, forgetting))
    rows = [make_row(target, [[], [], [], []], d) for d in (0, 1)]
    return np.subtract(*kernel_likelihood(target, rows))


@pytest.mark.parametrize(("n", "gaps"), [(1000, []), (9000, []), (9000, [50])])
def test_forgotten_rows_do_not_bear_on_the_differences(n, gaps):
    y = np.random.default_rng(0).standard_normal(n)
    recent = log_odds_of_a_mean(y[-200:], 0.9)
    y[gaps] = np.nan
    # A dummy is worth about one row, however old it is.
    assert log_odds_of_a_mean(y, 0.9) == pytest.approx(recent, abs=0.01 + len(gaps))


def linear_law(target, row, y, X, weights, precision):
    """The mean, and the covariance over sigma^2, of the linear parameters."""
    dense, (events, variances) = Dense(target, row, weights), event_design(target, row)
    design = np.c_[dense.constant, dense.of(np.c_[target.x_scaling.apply(X), events])]
    pulled = np.linalg.solve(dense.cov, design).T
    ridge = np.r_[precision, np.zeros(X.shape[1]), 1 / variances]
    cov = np.linalg.inv(pulled @ design + np.diag(ridge))
    return cov @ pulled @ dense.of(target.scales[int(row[SCALE])].forward(y)), cov


@pytest.mark.parametrize("gaps", [0, 3, 9])
def test_sizes_have_the_law_of_a_ridge_regression(gaps):
    X = np.random.default_rng(1).standard_normal((N, 2))
    y, plain, rows, noise = case(gaps, X)
    levels = np.broadcast_to([[1.0], [0.7]], (3, 2, 2, 1)).copy()
    discounts = discounts_of(plain, 0.98)
    target = weighted(replace(plain, levels=levels), noise, discounts)
    # The draw is linear in the normal numbers, so unit vectors reveal its covariance.
    normals = np.r_[0:3, 5 : 5 + len(EVENTS)]
    inputs = np.zeros((1 + len(normals), 5 + len(EVENTS)))
    inputs[:, 3:5], inputs[1:, normals] = (target.dof, 0.5), np.eye(len(normals))
    rows = rows[rows[:, 4] + rows[:, 5] < 2]
    centres = complete(target, rows, None)
    for k, row in enumerate(rows):
        weights, taken = (
            discounts / noise[int(row[SCALE])],
            row[target.offsets[4] :] > 0,
        )
        mean, cov = linear_law(target, row, y, X, weights, 0.7)
        sizes = centres.events.sizes[k]
        found = np.r_[centres.const[k], centres.beta[k], sizes[taken]]
        assert_allclose(found, mean, atol=1e-7)
        assert not sizes[~taken].any()
        drawn = Density(target).linear(np.tile(row, (len(inputs), 1)), inputs)
        root = (drawn[1:] - drawn[0])[:, normals[np.r_[[True] * 3, taken]]] / drawn[
            0, 3
        ]
        assert_allclose(root.T @ root, cov, rtol=1e-6, atol=1e-7)
