"""Try candidate orders, and rank them by an information criterion."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, Generic, NamedTuple, TypeVar
from warnings import catch_warnings, simplefilter

import numpy as np
import pandas as pd

from sklarma._base.fit import Fit, OrderTable
from sklarma._utils.records import stored_as

CRITERIA = ("aic", "aicc", "bic", "hqic")
# Up to this many rows, intervals allow for the error in the mean and the variance.
SHORT = 30
# A root whose inverse is further out than this counts as on the unit circle.
NEAR_UNIT = 0.99

Key = tuple[int, ...]
# Told of each fit, for a progress bar.
Counter = Callable[[int], Any]
Solution = TypeVar("Solution")


class RejectedError(Exception):
    """A candidate cannot be ranked; the message says why."""


@stored_as("criterion.Score")
class Score(NamedTuple):
    """How one candidate did, in the user's units; ``llf`` is NaN if it failed."""

    llf: float
    n_params: int
    converged: bool
    failure: str = ""


Fitter = Callable[[Key, dict[Key, Solution]], tuple[Score, Solution]]


def criteria(score: Score, n_obs: int) -> dict[str, float]:
    """Return each of `CRITERIA`, as statsmodels defines them."""
    k, spare = score.n_params, n_obs - score.n_params - 1
    penalties = (
        2 * k,
        2 * k * n_obs / spare if spare > 0 else np.inf,
        k * np.log(n_obs),
        2 * k * np.log(np.log(max(n_obs, 3))),
    )
    return {c: -2 * score.llf + p for c, p in zip(CRITERIA, penalties, strict=True)}


@contextmanager
def quiet_statsmodels() -> Iterator[None]:
    """Silence what statsmodels says of single candidates; the table reports it."""
    from statsmodels.tools.sm_exceptions import ModelWarning

    with catch_warnings(), np.errstate(all="ignore"):
        simplefilter("ignore", ModelWarning)
        yield


@stored_as("criterion.Ranking")
@dataclass(frozen=True)
class Ranking:
    """Every candidate tried, best first. The parts of a key are called ``names``."""

    names: tuple[str, ...]
    keys: tuple[Key, ...]
    scores: tuple[Score, ...]
    n_obs: int
    criterion: str

    def table(self) -> pd.DataFrame:
        """Return a row for each candidate."""
        rows = [
            {
                **dict(zip(self.names, key, strict=True)),
                **criteria(score, self.n_obs),
                **score._asdict(),
            }
            for key, score in zip(self.keys, self.scores, strict=True)
        ]
        return pd.DataFrame(rows)

    def weights(self, n_parts: int) -> OrderTable:
        """Weigh the best candidate of each order by ``exp(-criterion / 2)``."""
        best: dict[Key, float] = {}
        for key, score in zip(self.keys, self.scores, strict=True):
            value = criteria(score, self.n_obs)[self.criterion]
            if np.isfinite(value):
                best.setdefault(key[:n_parts], value)
        best = best or {self.keys[0][:n_parts]: 0.0}
        values = np.array(list(best.values()))
        weights = np.exp((values[0] - values) / 2)
        return OrderTable(np.array(list(best)), weights / weights.sum())

    def describe(self, fit: Fit) -> Fit:
        """Add the outcome of the search to the winner's fit."""
        failed = sum(bool(score.failure) for score in self.scores)
        notes: dict[str, Any] = {
            **fit.notes,
            "Chosen by": self.criterion.upper().replace("CC", "Cc"),
            "Candidates": f"{len(self.keys)}, of which {failed} failed",
        }
        problem = (
            f"the likelihood of order {fit.order} was still rising when the optimiser "
            "stopped. Lower max_p or max_q."
        )
        return replace(
            fit,
            orders=self.weights(len(fit.order)),
            n_params=self.scores[0].n_params,
            problem="" if self.scores[0].converged else problem,
            n_iter=len(self.keys),
            notes=notes,
            extra={**fit.extra, "ranking": self},
        )


class Search(Generic[Solution]):
    """Fits each candidate once, and keeps the solutions as starts for later ones."""

    def __init__(
        self,
        fit: Fitter[Solution],
        count: Callable[[Key], int],
        n_obs: int,
        criterion: str,
        counter: Counter,
    ) -> None:
        self._fit, self._count, self._counter = fit, count, counter
        self._n_obs, self._criterion = n_obs, criterion
        self._scores: dict[Key, Score] = {}
        self.solutions: dict[Key, Solution] = {}

    def _rank(self, key: Key) -> tuple[bool, float, int]:
        score = self._scores[key]
        value = criteria(score, self._n_obs)[self._criterion]
        return bool(score.failure), 0.0 if score.failure else value, score.n_params

    @property
    def best(self) -> Key:
        """The best candidate so far; in a tie, the one with the fewest parameters."""
        return min(self._scores, key=self._rank)

    def attempt(self, key: Key) -> None:
        """Fit a candidate, unless it has been tried."""
        if key not in self._scores:
            self._run(self._fit, key)

    def _run(self, fit: Fitter[Solution], key: Key) -> None:
        try:
            with quiet_statsmodels():
                score, solution = fit(key, self.solutions)
            if not np.isfinite(score.llf):
                raise RejectedError("the likelihood is not finite")
        except (RejectedError, np.linalg.LinAlgError, ArithmeticError) as error:
            reason = str(error) or type(error).__name__
            self._scores[key] = Score(np.nan, self._count(key), False, reason)
            self.solutions.pop(key, None)
        else:
            self._scores[key], self.solutions[key] = score, solution
        self._counter(1)

    def grid(self, keys: Iterable[Key]) -> None:
        """Try all of ``keys``."""
        for key in keys:
            self.attempt(key)

    def climb(self, neighbours: Callable[[Key], Iterable[Key]]) -> None:
        """Move from the best candidate to its first better neighbour, while any is."""
        here = None
        while here != self.best:
            here = self.best
            for key in neighbours(here):
                self.attempt(key)
                if self.best != here:
                    break

    def refine(self, fit: Fitter[Solution], margin: float) -> None:
        """Fit again what has not converged, if within ``margin`` of the best."""
        waiting = [key for key in self.solutions if not self._scores[key].converged]
        for key in sorted(waiting, key=self._rank):
            if self._rank(key)[1] <= self._rank(self.best)[1] + margin:
                self._run(fit, key)

    def ranking(self, names: tuple[str, ...]) -> Ranking:
        """Return the record of the search."""
        keys = tuple(sorted(self._scores, key=self._rank))
        scores = tuple(self._scores[key] for key in keys)
        return Ranking(names, keys, scores, self._n_obs, self._criterion)


def sole_ranking(fit: Fit, parts: dict[str, int], criterion: str) -> Ranking:
    """Return the record for an exact pattern, which needs no search."""
    score = Score(fit.llf, fit.n_params, True)
    return Ranking(
        tuple(parts), (tuple(parts.values()),), (score,), fit.n_obs, criterion
    )
