from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from . import twins

ORDERS = st.tuples(st.integers(1, 3), st.integers(0, 3), st.integers(0, 4))


def random_case(order, n, gaps, seed):
    rng = np.random.default_rng(seed)
    y = 0.5 * rng.standard_normal(n)
    y[3:][rng.random(n - 3) < gaps] = np.nan
    target = replace(
        twins.plain_target(y, 3),
        X=np.column_stack([np.ones(n), rng.standard_normal(n)]),
        weight=rng.uniform(0.5, 1, n),
        gain=rng.uniform(0.5, 1, n),
        basis=np.eye(3) + np.tril(rng.uniform(-0.4, 0.4, (3, 3))),
        box=np.array([[-0.8] * 3, [0.7] * 3]),
    )
    return target, rng.uniform(-0.08, 0.08, 2 + twins.size(order))


@settings(derandomize=True, deadline=None, max_examples=30)
@given(ORDERS, st.integers(3, 140), st.sampled_from([0, 0.2]), st.integers(0, 999))
def test_recursion_matches_twin(order, n, gaps, seed):
    target, coef = random_case(order, n, gaps, seed)
    _, filled, total = twins.recursion(target, order, coef)
    kernel = target.recursion()
    assert_allclose(kernel.sum_squares(order, coef), total)
    assert_allclose(kernel.run(order, coef)[0], filled)


@pytest.mark.parametrize(
    ("order", "n", "gaps"),
    [
        ((1, 0, 0), 20, 0),
        ((3, 2, 1), 40, 0.2),
        ((2, 1, 4), 30, 0.2),
        ((2, 1, 1), 300, 0),
    ],
)
def test_normal_equations_match_finite_differences(order, n, gaps):
    target, coef = random_case(order, n, gaps, 0)
    steps = 1e-6 * np.eye(len(coef))
    up, down, mean = (
        np.array(twins.recursion(target, order, at)[0])
        for at in (coef[:, None] + steps, coef[:, None] - steps, coef)
    )
    seen = ~np.isnan(target.y[3:])
    jacobian = ((up - down) / 2e-6)[seen]
    weighted = jacobian.T * target.weight[3:][seen]
    moments, slope = target.recursion().normal_equations(order, coef)
    assert_allclose(moments, weighted @ jacobian, atol=1e-6)
    assert_allclose(slope, weighted @ (target.y[3:] - mean)[seen], atol=1e-6)


def test_degree_one_is_a_linear_filter():
    y = np.append([0.0, 0.0], np.random.default_rng(0).standard_normal(200))
    kernel = twins.plain_target(y, 2).recursion()
    _, shocks = kernel.run((1, 2, 1), np.array([0, 0.6, -0.3, 0.4]))
    assert_allclose(shocks, lfilter([1, -0.6, 0.3], [1, 0.4], y), atol=1e-12)


@pytest.mark.parametrize(
    "coef", [[0, 0.5, 50], [0, 1.01, 0], [np.nan, 0, 0], [1e300, 0.5, 1e300]]
)
def test_explosive_coefficients_are_rejected_and_leave_no_trace(coef):
    target = twins.plain_target(np.random.default_rng(0).standard_normal(200), 1)
    kernel, tame = target.recursion(), np.array([0, 0.3, 0.05])
    before = kernel.sum_squares((2, 0, 1), tame)
    assert kernel.sum_squares((2, 0, 1), np.array(coef)) == np.inf
    with pytest.raises(ValueError, match="diverges"):
        kernel.run((2, 0, 1), np.array(coef))
    assert kernel.sum_squares((2, 0, 1), tame) == before < np.inf


def test_shapes_are_checked():
    target = twins.plain_target(np.zeros(10), 2)
    for order in [(1, 3, 0), (0, 1, 1), (9, 0, 9), (1, 0, 65), (1, -1, 0)]:
        with pytest.raises(ValueError, match="out of range"):
            target.recursion().sum_squares(order, np.zeros(3))
    with pytest.raises(ValueError, match="has 3 coefficients"):
        target.recursion().normal_equations((1, 1, 1), np.zeros(2))
    with pytest.raises(ValueError, match="a row for each y"):
        replace(target, weight=np.ones(9)).recursion()
    with pytest.raises(ValueError, match="must start with"):
        replace(target, y=np.full(10, np.nan)).recursion()
