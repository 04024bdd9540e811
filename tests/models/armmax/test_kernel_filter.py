import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate as quadrature
from scipy import stats
from statsmodels.tsa.statespace.sarimax import SARIMAX

from sklarma._models.armmax.mixture import MixtureModel, advance, new_state
from sklarma._models.armmax.quasi_bayes import QuasiBayes
from sklarma._models.armmax.regression import integrate, regress
from sklarma.datasets import make_armmax

from . import twins

MA_PARTS = {
    "white": [],
    "invertible": [-0.8, 0.6],
    "last is zero": [0.5, 0.0],
    "near the circle": [-0.97],
    "unit root": [-1.0],
    "double unit root": [-2.0, 1.0],
    "complex unit roots": [0.0, 1.0],
    "not invertible": [2.5],
    "roots on both sides": [-2.5, 1.0],
    "long": [0.3, -1.7, 0.4, 0.9, -1.2],
}
each_ma = pytest.mark.parametrize("ma", MA_PARTS.values(), ids=MA_PARTS)


def learn(model, y, inputs, state=None):
    state = state or new_state(model, inputs.shape[1])
    return advance(model, state, y, inputs, learn=True)


def assert_same_moments(factor, rows, tol):
    moments = rows.T @ rows
    sizes = np.sqrt(np.outer(moments.diagonal(), moments.diagonal()))
    assert_allclose(twins.product(factor) / sizes, moments / sizes, atol=tol, rtol=0)


@each_ma
def test_peterkas_filter_is_the_banded_cholesky_factor(ma):
    n, model = 200, MixtureModel(np.array([ma], dtype=float), 0, False)
    recursion = QuasiBayes(model, new_state(model, 0))
    bands = recursion.project(np.empty((n, 0)), np.inf)[2][:, 0]
    root = np.diag(np.sqrt(bands[:, 0]))
    for lag in range(1, len(ma) + 1):
        root += np.diag((bands[:, lag] * np.sqrt(bands[:, 0]))[:-lag], -lag)
    assert_allclose(root, twins.cholesky(ma, n), atol=1e-8)


def test_the_filter_of_a_unit_root_keeps_its_closed_form_for_long():
    n = 200_000
    # D[t] = (t + 1) / t, so the product telescopes.
    assert regress(np.array([-1.0]), np.ones((n, 1)))[1] == pytest.approx(
        np.log(n + 1), rel=1e-9
    )


@each_ma
def test_regress_is_generalised_least_squares(ma):
    rows = np.random.default_rng(0).standard_normal((800, 3))
    factor, log_det = regress(np.array(ma, dtype=float), rows)
    white, factors = twins.whiten(ma, rows)
    # The twin squares the condition of a double unit root.
    tol = 1e-5 if ma == [-2.0, 1.0] else 1e-10
    assert_same_moments(factor, white, tol)
    assert log_det == pytest.approx(np.log(factors).sum(), abs=10 * tol)


@each_ma
def test_one_component_is_the_batch_conjugate_regression(ma):
    rng = np.random.default_rng(1)
    y, inputs = make_armmax(150, random_state=1), rng.standard_normal((150, 2))
    model = MixtureModel(np.array([ma], dtype=float), 2, False)
    state = learn(model, y, inputs)[0]
    white = twins.whiten(ma, twins.arx_rows(y, inputs, 2))[0]
    assert_same_moments(state.data, white, 1e-8)

    ridge = twins.product(state.posterior) - twins.product(state.data)
    precision = np.r_[(inputs**2).mean(axis=0) / (y**2).mean() / 16, 1, 1]
    level = ridge[2, 2]
    assert_allclose(ridge, np.diag(np.r_[level * precision, 0]), atol=1e-4 * level)
    moments = white.T @ white + np.diag(np.r_[level * precision, 0])
    coef = np.linalg.solve(moments[:-1, :-1], moments[:-1, -1])
    assert_allclose(state.coef, coef, rtol=1e-6, atol=1e-8)
    remainder = moments[-1, -1] - coef @ moments[:-1, -1]
    assert state.totals.dof == 148 - 4
    assert state.totals.scale2 == pytest.approx(remainder / 144, rel=1e-6)
    assert level == pytest.approx(state.totals.scale2, rel=0.05)


@pytest.mark.parametrize("forgetting", [1.0, 0.9])
def test_each_step_is_the_quasi_bayes_update(forgetting):
    candidates = np.array([[-0.8, 0.6], [1.0, 0.0], [0.2, 1.3]])
    y = make_armmax(60, random_state=2)
    inputs = np.random.default_rng(2).standard_normal((60, 1))
    model = MixtureModel(candidates, 2, False, forgetting)
    parts = [twins.whiten(ma, twins.arx_rows(y, inputs, 2)) for ma in candidates]
    rows, factors = (np.stack(part, axis=1) for part in zip(*parts, strict=True))
    state = learn(model, y[:4], inputs[:4])[0]
    for t in range(4, 60):
        totals, posterior = state.totals, twins.product(state.posterior)
        density, shares, gain = twins.quasi_bayes_step(
            posterior,
            totals.scale2,
            totals.dof,
            state.counts,
            rows[t - 2],
            factors[t - 2],
        )
        after, out = learn(model, y[t : t + 1], inputs[t : t + 1], state)
        assert out[2, 0] == pytest.approx(density, abs=1e-9)
        kept = forgetting * state.counts + (1 - forgetting) / 3
        assert_allclose(after.counts, kept + shares, atol=1e-9)
        assert_allclose(
            twins.product(after.data), twins.product(state.data) + gain, atol=1e-8
        )
        state = after


@pytest.mark.parametrize("ma", [[-0.8, 0.6], [-1.0, 0.0], [2.0, 0.5]])
def test_gaps_are_filtered_as_by_a_kalman_filter(ma):
    y = make_armmax(460, ar=[0.9, -0.4], ma=ma, random_state=3)
    y[[405, 410, 411, 413, *range(420, 435)]] = np.nan
    model, none = MixtureModel(np.array([ma]), 2, False), np.empty((460, 0))
    state = learn(model, y[:400], none[:400])[0]
    mean = advance(model, state, y[400:], none[400:], learn=False)[1][0]
    # Given its first p values, the series is a free response plus noise from rest.
    a, n = state.coef, len(y) - 2
    ar = np.eye(n) - a[0] * np.eye(n, k=-1) - a[1] * np.eye(n, k=-2)
    free = np.linalg.solve(ar, np.r_[a @ y[1::-1], a[1] * y[1], np.zeros(n - 2)])
    root = np.linalg.solve(ar, twins.cholesky(ma, n))
    covariance, rest = root @ root.T, y[2:] - free
    for t in range(398, n, 3):
        seen = np.flatnonzero(~np.isnan(rest[:t]))
        gain = np.linalg.solve(covariance[np.ix_(seen, seen)], covariance[seen, t])
        assert mean[t - 398] == pytest.approx(free[t] + gain @ rest[seen], abs=1e-8)


def test_the_likelihood_of_ma_noise_with_gaps_is_that_of_statsmodels():
    y = make_armmax(120, ar=[], random_state=4)
    y[[7, 8, 30, 32, 33, 34, 90]] = np.nan
    model = MixtureModel(np.array([[-0.8, 0.6]]), 0, False)
    state = learn(model, y, np.empty((120, 0)))[0]
    ours = state.totals.log_jacobian - (113 * np.log(2 * np.pi) + state.data[0, 0]) / 2
    assert ours == pytest.approx(SARIMAX(y, order=(0, 0, 2)).loglike([-0.8, 0.6, 1]))


def test_the_evidence_is_the_integral_of_the_likelihood():
    rows = np.random.default_rng(5).standard_normal((9, 2))
    root, ridge = twins.cholesky([0.6], 9), 0.7
    shape = root @ root.T + np.outer(rows[:, 0], rows[:, 0]) / ridge

    def likelihood(log_variance):
        return stats.multivariate_normal.pdf(
            rows[:, 1], cov=np.exp(log_variance) * shape
        )

    area = quadrature.quad(likelihood, -5, 9, epsabs=0, epsrel=1e-8)[0]
    factor, log_det = regress(np.array([0.6]), rows)
    value = integrate(factor, np.array([2.0]), ridge / 2, 9)[0] - log_det / 2
    assert value == pytest.approx(np.log(area), abs=1e-6)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    k=st.integers(1, 3),
    p=st.integers(0, 3),
    q=st.integers(0, 3),
    width=st.integers(0, 2),
    missing=st.sampled_from([0, 0.2, 0.9]),
    cuts=st.lists(st.integers(0, 50), max_size=4),
)
def test_any_shape_in_any_chunks_gives_one_finite_state(k, p, q, width, missing, cuts):
    rng = np.random.default_rng([k, p, q, width])
    model = MixtureModel(rng.normal(0, 1.5, (k, q)), p, width == 2, 0.95)
    y = np.where(rng.random(50) < missing, np.nan, rng.standard_normal(50))
    inputs = np.c_[np.ones(50), rng.standard_normal(50)][:, :width].copy()
    whole, state = learn(model, y, inputs)[0], None
    for rows in np.split(np.arange(50), sorted(cuts)):
        state = learn(model, y[rows], inputs[rows], state)[0]
    for ours, theirs in zip(state, whole, strict=True):
        assert np.isfinite(ours).all()
        assert_array_equal(ours, theirs)


def test_kernels_refuse_arrays_of_the_wrong_shape():
    model = MixtureModel(np.zeros((2, 1)), 1, True, persistent=True)
    state = new_state(model, 1)
    for name in state._fields:
        with pytest.raises(ValueError, match="shapes"):
            QuasiBayes(model, state._replace(**{name: getattr(state, name)[1:]}))
    with pytest.raises(ValueError, match="inputs"):
        QuasiBayes(model, state).run(np.zeros(3), np.ones((2, 1)), True)
    with pytest.raises(ValueError, match="inputs"):
        QuasiBayes(model, state).project(np.ones((2, 2)), 1.0)
    with pytest.raises(ValueError, match="rows"):
        regress(np.zeros(1), np.empty((3, 0)))
    with pytest.raises(ValueError, match="factor"):
        integrate(np.eye(2), np.ones(2), 1.0, 5)
