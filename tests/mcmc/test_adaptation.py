"""Learned proposals have the draws' covariance, and warm-up counts as steps."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklarma._mcmc.adaptation import precision_factor, run_with_warm_up
from sklarma._mcmc.chains import RunLength


def test_the_factor_inverts_the_shrunk_covariance():
    x = np.random.default_rng(0).normal(size=(40, 3)).cumsum(axis=1)
    lower = precision_factor(x - x.mean(axis=0), 0.3, 0.7)
    cov = 0.7 * np.cov(x.T, bias=True) + 0.3 * np.eye(3)
    assert_allclose(lower, np.tril(lower))
    assert_allclose(lower @ lower.T @ cov, np.eye(3), atol=1e-12)


class Stuck:
    """A chain that only drifts until it has been restarted often enough."""

    def __init__(self, needed):
        self.needed, self.restarts, self.steps, self.draws = needed, [], 0, []
        self.rng = np.random.default_rng(0)

    def advance(self, n_steps):
        self.steps += n_steps
        for _ in range(n_steps):
            mixes = len(self.restarts) >= self.needed
            self.draws.append(self.rng.normal() if mixes else len(self.draws))

    def restart(self):
        self.restarts.append(self.steps)
        self.draws.clear()


@pytest.mark.parametrize(
    ("needed", "max_iter", "restarts", "steps"),
    [
        (0, 5000, [], 200),
        (1, 5000, [300], 500),
        (3, 5000, [300, 800], 5000),
        (2, 1500, [300], 1500),
    ],
)
def test_warm_up_ends_with_convergence_or_the_room(needed, max_iter, restarts, steps):
    chain = Stuck(needed)
    result = run_with_warm_up(
        [chain],
        lambda: {"x": np.array([chain.draws])},
        RunLength(1, max_iter, 50),
        200,
        (300, 500),
        chain.restart,
    )
    assert chain.restarts == restarts
    assert result.n_iter == chain.steps == steps
    assert bool(result.problem) == (needed > len(restarts))
