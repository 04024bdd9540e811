"""Drifting seasons, against a plain Python twin."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sklarma._statespace.drift import Drift
from sklarma._statespace.interpolation import interpolate
from sklarma._statespace.slots import Slots
from sklarma._statespace.smoother import Smoother

PARTS = ((4, 0.2, 1), (4, 0.3, 0.6), (12, 0.1, 1))


def twin(parts, w):
    slots, u = [np.zeros(period) for period, _, _ in parts], []
    for t, value in enumerate(w):
        u.append(value + sum(s[t % len(s)] - s.mean() for s in slots))
        for s, (period, gain, fade) in zip(slots, parts, strict=True):
            s[t % period] = fade * s[t % period] + gain * value
    return u


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    parts=st.lists(
        st.tuples(st.integers(2, 9), st.floats(0, 0.4), st.sampled_from([1, 0.5])),
        min_size=1,
        max_size=3,
    ),
    seed=st.integers(0, 99),
)
def test_the_kernel_equals_its_twin_and_can_be_undone(parts, seed):
    w = np.random.default_rng(seed).normal(size=(1, 60))
    drift = Drift.of(tuple(parts), np.arange(60.0))
    assert_allclose((u := drift.caused(w))[0], twin(parts, w[0]), atol=1e-12)
    slots = Slots(drift.at_rest(np.zeros(1)), *drift)
    assert_allclose(slots.apply(u, False), w, atol=1e-9)


@pytest.mark.parametrize("jump", [0, 1, -1])
def test_the_transpose_and_a_level_across_a_clock_change(jump):
    clock = np.arange(50.0) + jump * (np.arange(50) >= 22)
    drift, v = Drift.of(PARTS, clock), np.random.default_rng(0).normal(size=50)
    assert_allclose(drift.transposed(v), drift.removed(np.eye(50)) @ v, atol=1e-12)
    if not jump:
        assert_allclose(drift.removed(np.full((1, 50), 7.0)), 7)


def test_arrays_that_do_not_fit_are_refused():
    drift = Drift.of(PARTS, np.arange(20.0))
    with pytest.raises(ValueError, match="same seasons"):
        Slots(np.zeros((1, 5)), *drift)
    with pytest.raises(ValueError, match="same seasons"):
        Slots(drift.at_rest(np.zeros(1)), drift.places + 4, drift.laws)
    with pytest.raises(ValueError, match="other series or rows"):
        drift.caused(np.zeros((1, 21)))


def test_a_gap_in_an_autoregression_gets_its_conditional_mean():
    z, gaps = np.random.default_rng(0).normal(size=30), np.arange(30) == 11
    z -= z[~gaps].mean()
    smoother = Smoother(np.array([0.6]), np.empty(0), 0, 0, 1, np.ones(30, dtype=bool))
    expected = 0.6 * (z[10] + z[12]) / 1.36
    assert interpolate(smoother, z, gaps)[11] == pytest.approx(expected)
