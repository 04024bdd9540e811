"""Gauss-Newton steps against SciPy's least squares."""

from types import SimpleNamespace

import numpy as np
from numpy.testing import assert_allclose
from scipy import optimize

from sklarma._numerics.gauss_newton import gauss_newton

TIMES = np.linspace(0, 4, 30)
VALUES = 2 * np.exp(-TIMES) + 0.05 * np.sin(7 * TIMES)


def errors(x):
    return VALUES - x[0] * np.exp(x[1] * TIMES)


def evaluate(x):
    return SimpleNamespace(x=x, cost=errors(x) @ errors(x))


def direction(at):
    curve = np.exp(at.x[1] * TIMES)
    jacobian = np.column_stack([curve, at.x[0] * TIMES * curve])
    step = np.linalg.lstsq(jacobian, errors(at.x))[0]
    return step, errors(at.x) @ jacobian @ step


def move(at, step):
    return evaluate(at.x + step)


def test_it_finds_the_minimum_where_a_full_step_overshoots():
    start = evaluate(np.array([1.0, -3.0]))
    assert move(start, direction(start)[0]).cost > start.cost
    found = gauss_newton(start, direction, move, 1e-14, 50)
    expected = optimize.least_squares(errors, [2, -1], xtol=1e-14, ftol=1e-14).x
    assert_allclose(found.x, expected, rtol=1e-6)


def test_it_keeps_the_start_if_no_step_helps():
    start = evaluate(np.array([1.0, -3.0]))
    uphill = gauss_newton(start, direction, lambda at, step: move(at, -step), 0, 50)
    assert uphill is start
