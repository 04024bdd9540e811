"""The sampler of single terms against enumeration, and their paths against a twin."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

from sklarma._models.polynomial.narmax import paths
from sklarma._models.polynomial.narmax.equations import Equations
from sklarma._models.polynomial.narmax.sampler import Chain
from sklarma._models.polynomial.narmax.variables import evaluate, log_priors

FACTORS = np.array(
    [[0, -1], [1, -1], [2, -1], [0, 0], [0, 1], [1, 2], [2, 2]], dtype=np.intc
)
N, RIDGE = 25, 0.5


def problem(most):
    rng = np.random.default_rng(0)
    X = evaluate(rng.normal(0.5, 1, (N, 3)), FACTORS).T
    y = 0.6 * X[:, 0] + 0.3 * X[:, 4] + rng.normal(size=N)
    gram = np.c_[X, y].T @ np.c_[X, y] + np.diag([RIDGE] * 7 + [0])
    return X, y, (gram, RIDGE, N, FACTORS, *log_priors(3, 2, most))


@pytest.mark.parametrize("most", [2, 7])
def test_visits_equal_the_posterior_by_enumeration(most):
    X, y, arguments = problem(most)
    by_variables, by_terms = arguments[-2:]
    subsets = [s for k in range(most + 1) for s in combinations(range(7), k)]
    logs = []
    for subset in subsets:
        own, columns = FACTORS[list(subset)], X[:, subset]
        used, degrees = len(set(own[own >= 0])), (own >= 0).sum(axis=1)
        cov = np.eye(N) + columns @ columns.T / RIDGE
        prior = sum(by_terms[used, d, np.sum(degrees == d + 1)] for d in range(2))
        fit = np.linalg.slogdet(cov)[1] + N * np.log(y @ np.linalg.solve(cov, y))
        logs.append(by_variables[used] + prior - fit / 2)
    chain = Chain(*arguments, [], 60_000, np.random.default_rng(0))
    chain.run(60_000, 4)
    trace = chain.trace.draws(0.01)
    terms = trace[:, 3 : 3 + most]
    codes = np.where(terms < 0, 0, 2**terms).sum(axis=1)
    visits = [np.mean(codes == sum(2**j for j in subset)) for subset in subsets]
    assert_allclose(visits, special.softmax(logs), atol=0.008)

    # Given the first term alone, its coefficient has Student's law.
    squares, product = X[:, 0] @ X[:, 0] + RIDGE, X[:, 0] @ y
    scale = np.sqrt((y @ y - product**2 / squares) / N / squares)
    law = stats.t(N, product / squares, scale)
    assert stats.kstest(trace[codes == 1, 3 + most], law.cdf).pvalue > 1e-3


def test_the_sampler_refuses_what_does_not_fit():
    gram, *rest = problem(2)[2]
    rng = np.random.default_rng(0)
    with pytest.raises(ValueError, match="shape"):
        Chain(gram[1:], *rest, [], 2, rng)
    for start in ([0, 0], [7], [0, 1, 2]):
        with pytest.raises(ValueError, match="start"):
            Chain(gram, *rest, start, 2, rng)


@settings(derandomize=True, deadline=None, max_examples=30)
@given(seed=st.integers(0, 999), reach=st.sampled_from([0.5, 1e9]))
def test_paths_equal_their_twin(seed, reach):
    rng = np.random.default_rng(seed)
    coef, linear = rng.normal(0, 0.15, (1, 7)), rng.normal(0, 0.2, (1, 3))
    limits, box = (
        reach * np.array([[-0.5, 0.5]]),
        reach * np.repeat([[-1.0], [1]], 3, 1),
    )
    equations = Equations(FACTORS[None], coef, linear, limits, box, 1)
    u, offset, noise, y = rng.normal(0, 0.4, (4, 15))
    y[rng.random(15) < 0.4] = np.nan
    state, mean = np.array([[0.3, -0.2]]), np.empty((1, 15))
    last, shock, expected = *state[0], []
    for t in range(15):
        x = np.array([last, u[t], shock])
        z = np.clip(x, *box)
        terms = [np.prod(z[term[term >= 0]]) for term in FACTORS]
        rest = np.clip(coef[0] @ terms - linear[0] @ z, *limits[0])
        expected.append(offset[t] + linear[0] @ x + rest)
        shock = noise[t] if np.isnan(y[t]) else y[t] - expected[-1]
        last = expected[-1] + shock
    given = offset[None], u[:, None], y, np.ones(15), noise[None]
    paths.run(equations, np.zeros(1, dtype=np.intc), *given, state, mean)
    assert_allclose(mean[0], expected, atol=1e-12)
    assert_allclose(state[0], [last, shock], atol=1e-12)
