"""Learn proposals from a chain's own draws.

Proposals take the covariance of the draws, with a ridge, as in Haario, Saksman and
Tamminen, "An adaptive Metropolis algorithm" (2001).
"""

from collections.abc import Callable, Sequence

import numpy as np

from sklarma._utils.types import Array

from .chains import Convergence, Monitor, RunLength, Worker, run_chains

# A warm-up round is run only if this many times its steps are left.
_ROOM = 3


def precision_factor(deviations: Array, ridge: float, weight: float = 1.0) -> Array:
    """Return the lower Cholesky factor of ``inv(weight * cov + ridge * I)``.

    ``cov`` is the mean outer product of the rows of ``deviations``. The ridge stands
    in for the variance that a stuck chain did not show.
    """
    rows, size = deviations.shape
    cov = weight * (deviations.T @ deviations) / rows
    cov.flat[:: size + 1] += ridge
    return np.linalg.cholesky(np.linalg.inv(cov))


def run_with_warm_up(
    workers: Sequence[Worker],
    monitor: Monitor,
    run: RunLength,
    first_round: int,
    rounds: Sequence[int],
    restart: Callable[[], None],
) -> Convergence:
    """Call ``restart`` after each of the ``rounds`` of steps that ends unconverged.

    It should learn proposals from the draws and then drop them, so that what is kept
    is a plain Markov chain. The other arguments are those of `run_chains`.
    """
    taken = 0
    for steps in rounds:
        if run.max_iter - taken <= _ROOM * steps:
            break
        result = run_chains(
            workers, monitor, run, first_round, taken=taken, until=taken + steps
        )
        if not result.problem:
            return result
        taken += steps
        restart()
    return run_chains(workers, monitor, run, first_round, taken=taken)
