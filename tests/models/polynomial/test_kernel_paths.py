import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sklarma._models.polynomial import paths
from sklarma._models.polynomial.predictor import Side

from . import twins


def random_side(rng, size=0.3):
    return Side(
        degree=rng.integers(1, 4, 3, dtype=np.intc),
        n_vars=rng.integers(0, 3, 3, dtype=np.intc),
        linear=rng.uniform(-0.4, 0.4, (3, 2)),
        held=rng.uniform(-0.2, 0.2, (3, 2)),
        coef=rng.uniform(-size, size, (3, 9)),
        limits=np.tile([-0.5, 0.1, 0.6], (3, 1)),
        basis=np.array([[1.0, 0], [-0.5, 1.2]]),
        box=np.array([[-1.5, -1.0], [1.0, 2.0]]),
    )


def side_value(side, i, lags):
    k, degree = side.n_vars[i], side.degree[i]
    free = (side.basis @ lags)[:k]
    u = np.clip(free, *side.box[:, :k])
    low, middle, high = side.limits[i]
    rest = twins.polynomial(side.coef[i, : len(twins.terms(degree, k))], degree, u)
    rest = middle + (np.clip(rest, low, high) - middle) * np.exp(
        -2 * sum((free - u) ** 2)
    )
    return side.linear[i, :k] @ lags[:k] + side.held[i, :k] @ u + rest


@settings(derandomize=True, deadline=None, max_examples=15)
@given(st.integers(0, 999), st.sampled_from([0.3, 1e6]))
def test_paths_match_twin_also_when_explosive(seed, size):
    rng = np.random.default_rng(seed)
    ar, ma = random_side(rng, size), random_side(rng, size)
    draw = np.array([2, 0, 0, 1], dtype=np.intc)
    offset, noise = rng.standard_normal((3, 12)), rng.standard_normal((4, 12))
    y = np.where(rng.random(12) < 0.5, rng.standard_normal(12), np.nan)
    gain, start = rng.uniform(0.5, 1, 12), rng.standard_normal((4, 4))
    state, mean = start.copy(), np.empty((4, 12))
    paths.run(
        paths.Part(*ar), paths.Part(*ma), draw, offset, y, gain, noise, state, mean
    )
    for i, d in enumerate(draw):
        values, shocks = start[i, :2], start[i, 2:]
        for t in range(12):
            m = offset[d, t] + side_value(ar, d, values) + side_value(ma, d, shocks)
            assert_allclose(mean[i, t], m, atol=1e-9)
            missing = np.isnan(y[t])
            shock = noise[i, t] if missing else gain[t] * (y[t] - m)
            values = np.array([m + shock if missing else y[t], values[0]])
            shocks = np.array([shock, shocks[0]])
        assert_allclose(state[i], [*values, *shocks], atol=1e-9)


def test_shapes_are_checked():
    side = random_side(np.random.default_rng(0))
    with pytest.raises(ValueError, match="disagree"):
        paths.Part(*side._replace(limits=np.zeros((3, 2))))
    with pytest.raises(ValueError, match="more terms"):
        paths.Part(*side._replace(n_vars=np.full(3, 3, np.intc)))
    part, one, cell = paths.Part(*side), np.ones(1), np.ones((1, 1))
    for draw, width, message in [(3, 4, "does not exist"), (0, 3, "disagree")]:
        picked, state = np.array([draw], np.intc), np.zeros((1, width))
        with pytest.raises(ValueError, match=message):
            paths.run(part, part, picked, np.ones((3, 1)), one, one, cell, state, cell)
