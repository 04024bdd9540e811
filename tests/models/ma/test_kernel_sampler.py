"""The exponential-noise kernels against plain Python twins."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import toeplitz
from scipy.special import gammaln

from sklarma._models.ma.kalman import filter_shocks
from sklarma._models.ma.proposals import warm_up
from sklarma._models.ma.sampler import Chain
from sklarma._models.ma.target import Target
from sklarma.datasets import make_ma

from .references import polynomials

quick = settings(derandomize=True, deadline=None, max_examples=40)
seeds = st.integers(0, 2**32 - 1)


def twin_shocks(target, q, point):
    top = target.max_q
    theta = polynomials(point[None, :q])[0, 1:]
    y = target.y.copy()
    y[np.isnan(y)] = point[target.first_gap :]
    shocks = list(point[top : top + q][::-1])
    for value in y - point[2 * top : target.first_gap] @ target.design:
        shocks.append(value - sum(theta[j] * shocks[-1 - j] for j in range(q)))
    return np.array(shocks)


def twin_density(shocks, q, constant):
    count = len(shocks)
    if not constant:
        return -q * np.log(2) + gammaln(count) - count * np.log(shocks.sum())
    total = (shocks - shocks.min()).sum()
    pin = 2 * total / count**1.5
    marginal = gammaln(count - 1) - (count - 1) * np.log(total) - np.log(count)
    return -q * np.log(2) + marginal - np.log(pin) - 0.5 * (shocks.mean() / pin) ** 2


def bare_chain(target, rng, **options):
    top, size = target.max_q, target.size
    directions = 0.05 * rng.normal(size=(top + 1, target.first_gap, size))
    tables = (directions, np.zeros((top + 1, size)), np.ones((top + 1, top)))
    return Chain(target.y, target.design, target.constant, *tables, rng, **options)


@quick
@given(
    seeds, st.integers(0, 7), st.integers(0, 2), st.integers(3, 30), st.integers(0, 2)
)
def test_density_with_a_constant_matches_its_twin(seed, q, spare, n, k):
    rng = np.random.default_rng(seed)
    y = np.where(rng.random(n) < 0.2, np.nan, rng.normal(size=n))
    design = np.vstack([np.ones(n), rng.normal(size=(k, n))])
    target = Target(y, design, True, q + spare)
    point = rng.uniform(-0.99, 0.99, target.size)
    chain = bare_chain(target, rng)
    chain.place(q, point)
    shocks = twin_shocks(target, q, point)
    assert chain.shocks == pytest.approx(shocks - shocks.min(), rel=1e-7, abs=1e-7)
    assert chain.log_density == pytest.approx(twin_density(shocks, q, True), rel=1e-7)


@pytest.mark.parametrize("ladder", [(), (1.7, 3.0)])
@pytest.mark.parametrize("constant", [False, True])
def test_every_draw_is_invertible_and_explains_the_data(constant, ladder):
    y = make_ma(40, ma=[0.9, 0.4], noise="exponential", random_state=1) / 3
    y[[5, 6, 20, 38]] = np.nan
    target = Target(y, np.ones((int(constant), 40)), constant, 6)
    rng = np.random.default_rng(0)
    proposals, (start, *_) = warm_up(target, rng)
    chain = proposals.chain(target, rng, 200, ladder)
    chain.place(start.q, start.point)
    for _ in range(100):
        chain.advance(1)
        q, row = chain.q, chain.trace.draws(0)[-1]
        raw = twin_shocks(target, q, chain.point)
        assert chain.log_density == pytest.approx(twin_density(raw, q, constant))
        shocks, theta = raw - constant * raw.min(), np.r_[1, row[3 : 3 + q]]
        assert shocks.min() >= 0
        assert (np.abs(np.roots(theta)) < 1).all()
        rebuilt = np.convolve(shocks, theta, "valid") + row[15:].sum()
        assert np.nanmax(np.abs(rebuilt - y)) < 1e-9
        observed = shocks[q:][~np.isnan(y)]
        assert row[:3] == pytest.approx([q, shocks.sum(), observed.sum()])
        assert row[9 : 9 + q] == pytest.approx(shocks[::-1][:q], abs=1e-9)


@pytest.mark.parametrize("value", [1.0, -7.0, 1e300])
def test_a_chain_leaves_a_point_that_is_not_invertible(value):
    rng = np.random.default_rng(0)
    target = Target(rng.exponential(size=50), np.ones((1, 50)), True, 2)
    chain = bare_chain(target, rng)
    chain.place(1, np.array([value, 0, 0, 0, -1.0]))
    assert chain.log_density == -np.inf
    chain.anneal(np.ones(100))
    assert abs(chain.point[0]) < 1
    assert np.isfinite(chain.log_density)


def test_slicing_the_steps_does_not_change_them():
    target = Target(np.array([0.2, np.nan, 1.5, 0.4, 0.9]), np.ones((1, 5)), True, 2)
    whole, sliced = (
        bare_chain(target, np.random.default_rng(0), capacity=16) for _ in range(2)
    )
    whole.advance(50)
    for size in (1, 30, 19):
        sliced.advance(size)
    np.testing.assert_array_equal(whole.trace.draws(0), sliced.trace.draws(0))


def test_wrong_shapes_are_refused():
    rng = np.random.default_rng(0)
    with pytest.raises(ValueError, match="shapes"):
        bare_chain(Target(np.ones(5), np.ones((1, 4)), True, 2), rng)
    chain = bare_chain(Target(np.ones(5), np.ones((1, 5)), True, 2), rng)
    with pytest.raises(ValueError, match="another series"):
        bare_chain(Target(np.ones(6), np.ones((1, 6)), True, 2), rng, hotter=chain)
    for q, size in ((3, 5), (1, 4)):
        with pytest.raises(ValueError, match="does not fit"):
            chain.place(q, np.zeros(size))
    two = np.zeros((1, 2))
    with pytest.raises(ValueError, match="shapes"):
        filter_shocks(two, two, two, two, np.zeros((1, 2, 1)))


@quick
@given(seeds, st.integers(0, 5), st.floats(0, 0.6))
def test_the_filter_is_the_best_linear_predictor(seed, q, missing):
    rng, n = np.random.default_rng(seed), 25
    theta = polynomials(rng.uniform(-0.8, 0.8, (1, q)))
    y = np.where(rng.random(n) < missing, np.nan, rng.normal(size=n))
    state = np.zeros((1, q)), np.eye(q)[None].copy()
    mean, variance = filter_shocks(
        theta[:, 1:].copy(), y[None], np.zeros((1, n)), *state
    )
    autocov = np.correlate(theta[0], theta[0], "full")[q:]
    cov = toeplitz(np.r_[autocov, np.zeros(n - q - 1)])
    for t in range(n):
        past = np.flatnonzero(~np.isnan(y[:t]))
        weights = np.linalg.solve(cov[np.ix_(past, past)], cov[past, t])
        assert mean[0, t] == pytest.approx(weights @ y[past], abs=1e-5)
        assert variance[0, t] == pytest.approx(cov[t, t] - weights @ cov[past, t])
