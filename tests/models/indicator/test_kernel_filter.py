import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from statsmodels.tsa.arima_process import arma_acovf

from sklarma._models.indicator.likelihood import Likelihood, linearize, pull_inside
from sklarma._models.indicator.paths import filter_rows, run_paths
from sklarma._models.indicator.target import Prior

from . import twins

ORDERS = [(0, 0), (1, 0), (0, 1), (1, 1), (3, 2), (0, 3), (2, 0), (16, 16)]


def case(p, q, k, gaps, n=60, count=11):
    rng = np.random.default_rng([p, q, k])
    y = rng.normal(size=n)
    if gaps:
        y[[p, p + 1, 25, 30, 31, 32, 34, n - 1]] = np.nan
    X = np.column_stack([np.ones(n), rng.normal(size=(n, 2))])[:, :k].copy()
    points = rng.uniform(-0.9, 0.9, (count, k + p + q + 1))
    points[:, k:-1] /= max(p, q, 1)
    points[:, -1] = np.linspace(0, 2, count)
    return y, X, points


def parts(y, X, p, point):
    k = X.shape[1]
    return y - X @ point[:k], point[k : k + p], point[k + p : -1], point[-1]


def run_filter(y, X, p, points, scale):
    k, count = X.shape[1], len(points)
    level, coef = points[:, :k] @ X.T, points[:, k:-1].copy()
    state = np.zeros(coef.shape)
    state[:, :p] = (y[:p] - level[:, :p])[:, ::-1]
    radius, cov = points[:, -1].copy(), np.zeros(coef.shape + coef.shape[1:])
    mean, variance = np.empty((2, count, len(y) - p))
    draws = coef, radius, np.full(count, scale)
    states = state, cov, 1.0 * (radius == 0)
    filter_rows(y[p:], level[:, p:].copy(), p, *draws, *states, mean, variance)
    return mean - level[:, p:], variance


@pytest.mark.parametrize("k", [0, 1, 3])
@pytest.mark.parametrize(("p", "q"), ORDERS)
def test_squares_are_those_of_the_plain_recursion(p, q, k):
    y, X, points = case(p, q, k, gaps=False)
    squares, log_det = Likelihood(y, X, p, q, 1.0).evaluate(points)
    expected = [np.sum(twins.shocks(*parts(y, X, p, point)) ** 2) for point in points]
    assert_allclose(squares, expected, rtol=1e-12)
    assert_array_equal(log_det, 0)


@pytest.mark.parametrize("blur", [0, 0.2])
@pytest.mark.parametrize(("p", "q"), ORDERS)
def test_gaps_and_blur_match_the_twin(p, q, blur):
    y, X, points = case(p, q, 1, gaps=True, count=5)
    found = Likelihood(y, X, p, q, 0.8).evaluate(points, blur)
    seen = ~np.isnan(y[p:])
    for point, squares, log_det in zip(points, *found, strict=True):
        x, *model = parts(y, X, p, point)
        mean, variance = twins.one_step(x, *model, 0.8, blur)
        assert_allclose(squares, np.nansum((x[p:] - mean) ** 2 / variance), rtol=1e-9)
        assert_allclose(log_det, np.log(variance[seen]).sum(), atol=1e-9)


@pytest.mark.parametrize(("p", "q"), ORDERS)
def test_predictions_match_the_twin(p, q):
    y, X, points = case(p, q, 3, gaps=True)
    found = np.array(run_filter(y, X, p, points, 0.8))
    for d, point in enumerate(points):
        expected = twins.one_step(*parts(y, X, p, point), 0.8)
        assert_allclose(found[:, d], expected, atol=1e-9)


def test_zero_threshold_with_gaps_is_the_gaussian_likelihood():
    ar, ma, n = np.array([0.7, -0.2]), np.array([0.6]), 80
    x = np.random.default_rng(0).normal(size=n)
    x[[10, 11, 12, 40, 42, 70]] = np.nan
    # A zero past makes the series a triangular transform of its shocks.
    loads = np.column_stack([twins.simulate(e, ar, ma, 0) for e in np.eye(n)])
    seen = ~np.isnan(x)
    cov = (loads @ loads.T)[np.ix_(seen, seen)]
    assert_allclose(cov[-1, -1], arma_acovf(np.r_[1, -ar], np.r_[1, ma], 1))
    likelihood = Likelihood(np.r_[0, 0, x], np.empty((n + 2, 0)), 2, 1, 1.0)
    squares, log_det = likelihood.evaluate(np.r_[ar, ma, 0][None])
    found = -0.5 * (seen.sum() * np.log(2 * np.pi) + squares + log_det)
    assert_allclose(found, stats.multivariate_normal(cov=cov).logpdf(x[seen]), 1e-4)


def test_an_explosive_lane_spares_its_neighbours():
    y, X, points = case(1, 1, 1, gaps=False, n=2000, count=8)
    y[1900:1903] = np.nan
    likelihood = Likelihood(y, X, 1, 1, 1.0)
    before = likelihood.profile(points, Prior())
    points[3] = 0, 0.5, 5, 0
    after = likelihood.profile(points, Prior())
    assert after[3] == -np.inf
    assert_allclose(np.delete(after, 3), np.delete(before, 3), rtol=1e-12)


def test_growing_shocks_match_the_twin():
    y, X, _ = case(1, 2, 1, gaps=False)
    point = np.array([0.1, 1.5, -2, 3, 0.5])
    expected = twins.shocks(*parts(y, X, 1, point))
    assert abs(expected[-1]) > 1e10
    assert_allclose(
        Likelihood(y, X, 1, 2, 1).evaluate(point[None])[0], expected @ expected
    )


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize(("p", "q"), ORDERS[:-1])
def test_derivatives_match_finite_differences(p, q, gaps):
    y, X, points = case(p, q, 3, gaps)
    point, out = points[4], np.empty((len(y), points.shape[1]))
    linearize(y, X, p, q, point, out)
    base = twins.shocks(*parts(y, X, p, point))
    assert_allclose(out[:, -1], base, atol=1e-12)
    for j, step in enumerate(1e-7 * np.eye(len(point))[:-1]):
        up, down = (twins.shocks(*parts(y, X, p, point + s)) for s in (step, -step))
        assert_allclose(out[:, j], (up - down) / 2e-7, atol=1e-6)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    ar=st.lists(st.floats(-2, 2), max_size=3),
    ma=st.lists(st.floats(-2, 2), max_size=3),
    radius=st.floats(0, 3),
)
def test_paths_match_the_twin(ar, ma, radius):
    shocks = np.random.default_rng(0).normal(size=30)
    coef, values = np.array([ar + ma]), shocks[None].copy()
    state, gate = np.zeros(coef.shape), np.array([float(radius == 0)])
    for part in (values[:, :7], values[:, 7:]):
        run_paths(part, len(ar), coef, np.array([radius]), state, gate)
    expected = twins.simulate(shocks, ar, ma, radius)
    assert_allclose(values[0], expected, atol=1e-10 * np.abs(expected).max())


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.lists(st.floats(-5, 5), min_size=5, max_size=5))
def test_points_are_pulled_inside_and_stay_there(coef):
    point = np.r_[7.0, coef, 2.0][None]
    pull_inside(point, 3, 2)
    assert (np.abs(np.roots(np.r_[1, -point[0, 1:4]])) < 1 + 1e-7).all()
    assert (np.abs(np.roots(np.r_[1, point[0, 4:6]])) < 1 + 1e-7).all()
    assert (point[0, 0], point[0, -1]) == (7, 2)
    again = point.copy()
    pull_inside(again, 3, 2)
    assert_array_equal(again, point)


def test_shapes_are_checked():
    y, X, points = case(1, 1, 1, gaps=False)
    with pytest.raises(ValueError, match="row for each"):
        Likelihood(y, X[1:], 1, 1, 1.0)
    with pytest.raises(ValueError, match="sum to"):
        Likelihood(y, X, 17, 16, 1.0)
    with pytest.raises(ValueError, match="must be observed"):
        Likelihood(np.append(np.nan, y[1:]), X, 1, 1, 1.0)
    with pytest.raises(ValueError, match="columns"):
        Likelihood(y, X, 2, 1, 1.0).evaluate(points)
    with pytest.raises(ValueError, match="wrong shape"):
        linearize(y, X, 1, 1, points[0], np.empty((3, 4)))
    with pytest.raises(ValueError, match="cannot hold"):
        pull_inside(points, 3, 3)
    one, two = np.zeros(1), np.zeros((1, 2))
    with pytest.raises(ValueError, match="differ"):
        run_paths(two, 1, two, one, np.zeros((1, 1)), one)
    with pytest.raises(ValueError, match="differ"):
        filter_rows(y, two, 1, two, one, one, two, np.zeros((1, 2, 2)), one, two, two)
