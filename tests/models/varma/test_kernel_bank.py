"""The filters against batch regressions, and the bank against its twin."""

import _thread
import threading

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sklarma._models.varma.bank import FilterBank
from sklarma._models.varma.predictor import run_bank
from sklarma._models.varma.state import ORIGIN, UNIT, initial_state
from sklarma.datasets import make_varma

from . import twins
from .models import COV, V21


def sample(n=80, k=1):
    X = np.random.default_rng(0).normal(size=(n, k))
    y = make_varma(n, **V21, mean=[3, -1], random_state=1)
    return y + X.sum(axis=1, keepdims=True), X


def row_by_row(y, X, **settings):
    """Return the state before each row and after the last, and standardised rows."""
    states = [initial_state(y.shape[1], X.shape[1], 2, 2, **settings)]
    for t in range(len(y)):
        states.append(
            run_bank(states[-1], y[t : t + 1], X[t : t + 1], learn=True).state
        )
    columns = states[-1].columns
    return states, (np.hstack([y, X]) - columns[:, ORIGIN]) / columns[:, UNIT]


def regressors(states, rows, f):
    lags = np.array([state.lags[f] for state in states[:-1]])
    size = 2 * states[0].orders[f].sum()
    return np.column_stack([np.ones(len(rows)), rows[:, 2:], lags[:, :size]])


def conjugate(Z, Y, weights, ridge, p):
    """Return the posterior mean, precision and residual sums of a regression."""
    prior = np.zeros((Z.shape[1], 2))
    prior[2:4] = 0.8 * np.eye(2)[: len(prior) - 2] * (p > 0)
    left = np.vstack([Z * np.sqrt(weights)[:, None], np.diag(np.sqrt(ridge))])
    right = np.vstack([Y * np.sqrt(weights)[:, None], prior * np.sqrt(ridge)[:, None]])
    theta = np.linalg.lstsq(left, right)[0]
    residuals = right - left @ theta
    return theta.T, left.T @ left, residuals.T @ residuals


def first_residual_row(states, f):
    """Return the row from which a filter has kept its residuals as regressors."""
    return max(t for t, state in enumerate(states) if not state.shock_squares[f].any())


@pytest.mark.parametrize("forgetting", [1.0, 0.95])
def test_each_filter_equals_the_batch_conjugate_regression(forgetting):
    y, X = sample()
    states, rows = row_by_row(y, X, forgetting=forgetting)
    last = states[-1]
    for f, (p, q) in enumerate(last.orders):
        Z = regressors(states, rows, f)
        d = Z.shape[1]
        Z[: first_residual_row(states, f), d - 2 * q :] = 0
        weights = forgetting ** np.arange(len(y), 0, -1) * (np.arange(len(y)) >= p)
        theta, precision, sums = conjugate(
            Z, rows[:, :2], weights, last.ridge[f, 0, :d], p
        )
        found, sigma, _ = FilterBank(last).describe(f)
        factor = last.factor[f, 0, :d, :d]
        upper = np.triu(factor, 1) + np.eye(d)
        assert_allclose(found, theta, atol=1e-10)
        assert_allclose(upper.T * factor.diagonal() @ upper, precision, atol=1e-8)
        count = weights[p + 1 :].sum() + 1
        assert_allclose(sigma, (sums + np.diag(last.scale[f])) / count, rtol=1e-9)


def test_a_series_with_gaps_is_regressed_on_its_own_rows():
    y, X = sample()
    y[[20, 21, 50], 0] = y[[35, 50, 51], 1] = np.nan
    states, rows = row_by_row(y, X)
    f, last = 4, states[-1]
    Z = regressors(states, rows, f)
    Z[: first_residual_row(states, f), 4:] = 0
    for j in range(2):
        weights = np.zeros(len(y))
        for t in np.flatnonzero(~np.isnan(y[:, j]))[1:]:
            theta, sigma, _ = FilterBank(states[t]).describe(f)
            lag_variance = theta[j, 2:] @ states[t].lag_cov[f, :4, :4] @ theta[j, 2:]
            weights[t] = sigma[j, j] / (sigma[j, j] + lag_variance)
        assert weights[[22, 52]].max() < 0.95
        targets = np.nan_to_num(rows[:, :2])
        theta = conjugate(Z, targets, weights, last.ridge[f, j, :6], 1)[0]
        assert_allclose(FilterBank(last).describe(f)[0][j], theta[j], atol=1e-10)


def test_predictions_are_multivariate_t():
    y, X = sample()
    states, rows = row_by_row(y, X, weighted=False)
    state, bank = states[-2], FilterBank(states[-2])
    f, unit = bank.best, state.series[:, UNIT]
    theta, sigma, _ = bank.describe(f)
    z = regressors(states, rows, f)[-1]
    factor = state.factor[f, 0, : len(z), : len(z)]
    upper = np.triu(factor, 1) + np.eye(len(z))
    leverage = z @ np.linalg.solve(upper.T * factor.diagonal() @ upper, z)
    shape, df = (1 + leverage) * sigma * np.outer(unit, unit), len(y) - 1
    mean = state.series[:, ORIGIN] + unit * (theta @ z)
    found = run_bank(state, y[-1:], X[-1:], learn=False)
    assert_allclose(found.mean[0], mean)
    assert_allclose(found.std[0] ** 2, shape.diagonal() * df / (df - 2))
    law = stats.multivariate_t(mean, shape, df)
    assert_allclose(found.log_density[0], law.logpdf(y[-1]))


@pytest.mark.parametrize(
    "settings",
    [{}, {"centre": False}, {"forgetting": 0.9}, {"noise_cov": np.array(COV)}],
    ids=str,
)
@pytest.mark.parametrize("growth", [0.0, 1.15], ids=["stationary", "explosive"])
def test_the_bank_equals_its_twin(settings, growth):
    y, X = sample(50)
    y[:, 0] += 30 * growth ** np.arange(1, 51)
    models, path, mean, log_density = twins.run(y, X, 2, 1, **settings)
    found = run_bank(initial_state(2, 1, 2, 1, **settings), y, X, learn=True)
    assert_allclose(found.path, path, atol=1e-5)
    # The first two rows set the origin and the units.
    assert_allclose(found.mean[2:], mean[2:], rtol=1e-6, atol=1e-5)
    assert_allclose(found.log_density[2:], log_density[2:], rtol=1e-5)
    for f, model in enumerate(models):
        assert_allclose(found.bank.describe(f)[0], model.theta, rtol=1e-5, atol=1e-5)


def test_residuals_from_before_a_strong_regressor_was_learned_are_dropped():
    y, X = sample(60)
    y += 300 * X
    models, path, *_ = twins.run(y, X, 1, 1)
    found = run_bank(initial_state(2, 1, 1, 1), y, X, learn=True)
    assert models[1].drops > 0
    assert_allclose(found.path, path, atol=1e-5)
    assert_allclose(found.bank.describe(1)[0], models[1].theta, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("forgetting", [1.0, 0.95])
def test_each_separate_filter_equals_batch_regressions_on_own_lags(forgetting):
    y, X = sample()
    states, rows = row_by_row(y, X, forgetting=forgetting, separate=True)
    last = states[-1]
    for own, (p, q) in enumerate(last.orders[last.n_joint :]):
        f = last.n_joint + own
        Z = regressors(states, rows, f)
        Z[: first_residual_row(states, f), Z.shape[1] - 2 * q :] = 0
        root = np.sqrt(forgetting ** np.arange(len(y), 0, -1))[p:]
        found, sigma, _ = FilterBank(last).describe(f)
        for j in range(2):
            terms = np.r_[:2, 2 + j : Z.shape[1] : 2]
            prior = np.diag(np.sqrt(last.own_ridge[own, j, : len(terms)]))
            left = np.vstack([Z[p:, terms] * root[:, None], prior])
            right = np.r_[rows[p:, j] * root, 0.8 * (p > 0) * prior[2]]
            theta, squares = np.linalg.lstsq(left, right)[:2]
            assert_allclose(found[j, terms], theta, atol=1e-10)
            assert not np.delete(found[j], terms).any()
            count = (root[1:] ** 2).sum() + 1
            assert_allclose(sigma[j, j], (squares[0] + last.scale[f, j]) / count)


def test_separate_filters_leave_the_joint_ones_as_they_are():
    y, X = sample()
    y[[20, 21, 50], 0] = np.nan
    plain, both = (
        run_bank(initial_state(2, 1, 2, 1, separate=separate), y, X, learn=True)
        for separate in (False, True)
    )
    assert_allclose(both.state.factor, plain.state.factor)
    odds = both.path[-1, 1:6] / plain.path[-1, 1:]
    assert_allclose(odds, odds[0])


def test_the_changes_of_the_regressors_are_summed():
    y, X = sample(30)
    states, rows = row_by_row(y, X, forgetting=0.9)
    expected = 0.9 ** np.arange(28, -1, -1) @ np.diff(rows[:, 2]) ** 2
    assert_allclose(states[-1].x_steps, expected)


@pytest.mark.parametrize(
    "field",
    [
        "log_prior",
        "least_rows",
        "lag_precision",
        "n_rows",
        "columns",
        "counts",
        "shock_squares",
        "evidence",
        "factor",
        "ridge",
        "max_ridge",
        "scale",
        "cross",
        "squares",
        "lags",
        "lag_cov",
        "uncertain",
        "own_factor",
        "own_ridge",
        "own_max_ridge",
        "x_steps",
    ],
)
def test_arrays_of_the_wrong_size_are_refused(field):
    state = initial_state(2, 2, 1, 1, separate=True)
    with pytest.raises(ValueError, match="do not fit"):
        FilterBank(state._replace(**{field: getattr(state, field)[:-1]}))


def test_rows_of_the_wrong_size_are_refused():
    state, (y, X) = initial_state(2, 1, 1, 1), sample(5)
    with pytest.raises(ValueError, match="do not fit"):
        run_bank(state, y, X[:4], learn=True)
    with pytest.raises(ValueError, match="no filter"):
        FilterBank(state).describe(4)


@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c_stops_the_loop_over_rows():
    y = np.random.default_rng(0).normal(size=(20_000, 4))
    state = initial_state(4, 0, 6, 6)
    out = np.empty(y.shape), np.empty(y.shape), np.empty(len(y))
    bank, path = FilterBank(state), np.empty((len(y), len(state.orders)))
    finished = threading.Event()

    def interrupt_once_running():
        while not finished.wait(0.001):
            if state.n_rows[0]:
                return _thread.interrupt_main()

    threading.Thread(target=interrupt_once_running).start()
    try:
        with pytest.raises(KeyboardInterrupt):
            bank.run(y, y[:, :0], True, *out, path)
    finally:
        finished.set()
    assert 0 < state.n_rows[0] < len(y)
