"""Run Markov chains, on threads if asked, until they agree."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from threading import Event
from typing import Any, Protocol

import numpy as np

from sklarma._utils.checks import (
    check_flag,
    check_int,
    check_jobs,
    check_real,
    make_rng,
)
from sklarma._utils.progress import progress
from sklarma._utils.threads import threads
from sklarma._utils.types import Array

from .trace import mixing

MAX_CHAINS = 256
# Beyond this, halves of chains differ by a third of the posterior's deviation.
MAX_RHAT = 1.05
# Short enough for Ctrl-C to feel immediate.
_SLICE_SECONDS = 0.05
# A slice too short to time says little about the next, which grows at most this much.
_MAX_SLICE_GROWTH = 32
# A round aims a little past the target. Its growth is bounded, since checks cost time
# and an early effective sample size is rough.
_OVERSHOOT, _MIN_GROWTH, _MAX_GROWTH = 1.15, 1.3, 2.5

# Nearer the target than this, more steps cost less than better proposals.
_WORTH_ADAPTING = 0.6
# A probability must be as precise as `target_ess` draws make one with this variance.
_SHARE_VARIANCE = 0.1
_MAX_ORDER = 256.0

#: Returns named quantities, each ``(chains, draws)`` and without the warm-up.
Monitor = Callable[[], Mapping[str, Array]]


class Worker(Protocol):
    """One or more chains with their own generators and traces."""

    def advance(self, n_steps: int) -> None:
        """Take steps without the GIL; how they are sliced must not change them."""


@dataclass(frozen=True)
class RunLength:
    """The arguments that all samplers share."""

    n_chains: int
    max_iter: int
    target_ess: float
    n_jobs: int | None = None
    verbose: bool = False

    @classmethod
    def of(cls, estimator: Any) -> RunLength:
        """Read and check an estimator's arguments, ``random_state`` included."""
        check_jobs(estimator.n_jobs)
        if not isinstance(
            estimator.random_state, np.random.Generator | np.random.RandomState | None
        ):
            make_rng(estimator.random_state)
        return cls(
            check_int("n_chains", estimator.n_chains, 1, MAX_CHAINS),
            check_int("max_iter", estimator.max_iter, 1),
            check_real("target_ess", estimator.target_ess, 0, np.inf),
            estimator.n_jobs,
            check_flag("verbose", estimator.verbose),
        )


@dataclass(frozen=True)
class Convergence:
    """The worst R-hat and effective sample size, and what is wrong if anything."""

    n_iter: int
    rhat: float
    ess: float
    problem: str

    @property
    def notes(self) -> dict[str, Any]:
        """The lines for ``summary()``."""
        return {
            "Steps a chain": self.n_iter,
            "Largest R-hat": round(self.rhat, 3),
            "Smallest effective sample size": round(self.ess),
        }


def run_chains(
    workers: Sequence[Worker],
    monitor: Monitor,
    run: RunLength,
    first_round: int,
    adapt: Callable[[], None] | None = None,
    *,
    taken: int = 0,
    until: int | None = None,
) -> Convergence:
    """Advance all workers in rounds until every monitored quantity has mixed.

    Parameters
    ----------
    workers : sequence of Worker
        The chains.
    monitor : callable
        Returns the quantities to check, the order among them. Traces must hold well
        over ``run.target_ess`` draws.
    run : RunLength
        The target and the limit.
    first_round : int
        Steps before the first check.
    adapt : callable, optional
        Called between rounds, to improve the proposals.
    taken : int, default=0
        Steps of earlier calls, which count towards the limit.
    until : int, optional
        A limit that applies if it is below ``run.max_iter``.
    """
    stop = Event()
    limit = min(until or run.max_iter, run.max_iter) - taken
    done, goal = 0, min(first_round, limit)
    with (
        threads(run.n_jobs, len(workers)) as mapper,
        progress(run.verbose, None, " steps") as count,
    ):

        def advance(worker: Worker) -> None:
            left, size = goal - done, 1
            while left and not stop.is_set():
                size, start = min(size, left), time.perf_counter()
                worker.advance(size)
                left -= size
                count(size)
                elapsed = max(time.perf_counter() - start, 1e-6)
                size = max(
                    1, int(size * min(_SLICE_SECONDS / elapsed, _MAX_SLICE_GROWTH))
                )

        try:
            while True:
                list(mapper(advance, workers))
                done = goal
                result = assess(monitor(), taken + done, run.target_ess)
                if not result.problem or done == limit:
                    return result
                if adapt and result.ess < _WORTH_ADAPTING * run.target_ess:
                    adapt()
                growth = _OVERSHOOT * run.target_ess / max(result.ess, 1)
                growth = min(max(growth, _MIN_GROWTH), _MAX_GROWTH)
                goal = min(int(done * growth) + 1, limit)
        finally:
            stop.set()


def leading_orders(orders: Array) -> dict[str, Array]:
    """Return, for a `Monitor`, where ``(chains, draws, parts)`` has the top orders."""
    codes = orders @ _MAX_ORDER ** np.arange(orders.shape[-1])
    seen, counts = np.unique(codes, return_counts=True)
    ranks = np.argsort(-counts, kind="stable")
    return {
        f"the probability of the {name} order": codes == seen[k]
        for name, k in zip(("leading", "second"), ranks, strict=False)
    }


def _mixing(draws: Array) -> tuple[float, float]:
    """Return R-hat and the effective size; a boolean's by its mean's error."""
    rhat, ess = mixing(np.asarray(draws, dtype=float))
    if draws.dtype != bool:
        return rhat, ess
    share = draws.mean()
    return 1.0, ess * _SHARE_VARIANCE / max(share * (1 - share), 1e-9)


def assess(draws: Mapping[str, Array], n_iter: int, target_ess: float) -> Convergence:
    """Judge named ``(chains, draws)`` by split R-hat and effective sample size."""
    found = {name: _mixing(values) for name, values in draws.items()}
    rhat, disputed = max((value[0], name) for name, value in found.items())
    ess, slowest = min((value[1], name) for name, value in found.items())
    causes = []
    if not rhat <= MAX_RHAT:
        causes.append(f"R-hat of {disputed} is {rhat:.3f}, above {MAX_RHAT}")
    if not ess >= target_ess:
        causes.append(
            f"the effective sample size of {slowest} is {ess:.0f}, below "
            f"target_ess={target_ess:g}"
        )
    problem = f"after {n_iter} steps {', and '.join(causes)}. Raise max_iter."
    return Convergence(n_iter, rhat, ess, problem if causes else "")
