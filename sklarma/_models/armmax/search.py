"""The search for the MA part of a model whose structure is given."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sklarma._numerics.polynomials import reflect_roots
from sklarma._utils.types import Array

from .evidence import Evidence, Sample
from .mixture import MixtureState, flattened
from .simplex import Step, climb, right_angled

# Iterations for each coefficient before the simplex is reshaped.
_ROUND = 15
# Two climbs to one peak end within this many tolerances of each other.
_SAME_PEAK = 100


class SearchResult(NamedTuple):
    """The steps of a search, and the rule that stopped it."""

    steps: list[Step]
    rule: str

    @property
    def vertices(self) -> Array:
        """The invertible forms of the last simplex, best first."""
        return np.array([invertible(vertex) for vertex in self.steps[-1].vertices])

    @property
    def score(self) -> float:
        """The score of the best vertex."""
        return float(self.steps[-1].scores[0])


def invertible(ma: Array) -> Array:
    """Return the form with the same autocorrelations and no root inside the circle."""
    return -reflect_roots(-ma)


def by_evidence(
    evidence: Evidence, start: Array, max_iter: int, tol: float
) -> SearchResult:
    """Climb each candidate's own evidence, in rounds until one gains nothing.

    A simplex never changes shape, so it crawls along a narrow ridge and can collapse
    on it. Each round after the first lays its edges along the axes of the posterior.
    """
    vertices = right_angled(start)
    steps: list[Step] = []
    left = max_iter
    while True:
        more, rule = climb(
            evidence.objective, vertices, min(left, _ROUND * len(start)), tol
        )
        left -= len(more) - 1
        gain = more[-1].scores[0] - steps[-1].scores[0] if steps else np.inf
        steps += more
        if left == 0 or (gain <= _SAME_PEAK * tol and rule != "max_iter"):
            return SearchResult(steps, rule)
        best = invertible(steps[-1].vertices[0])
        vertices = np.vstack([best, best + evidence.curvature(best)[0].T / 2])


def by_mixture(
    sample: Sample, p: int, start: Array, max_iter: int, tol: float
) -> SearchResult:
    """Climb as He and Kárný do: one quasi-Bayes pass rates a whole simplex."""
    last: MixtureState | None = None

    def objective(vertices: Array) -> tuple[Array, float]:
        nonlocal last
        model = sample.model(vertices, p)
        last = sample.learn(model, last and flattened(model, last))
        return last.scores, last.totals.log_score

    return SearchResult(*climb(objective, right_angled(start), max_iter, tol))


def from_data(evidence: Evidence, q: int, max_iter: int, tol: float) -> SearchResult:
    """Climb from a regression estimate and from white noise; keep the higher end."""
    guessed = by_evidence(evidence, evidence.first_guess(q), max_iter, tol)
    plain = by_evidence(evidence, np.zeros(q), max_iter, tol)
    # Most often both reach the same peak, and rounding must not choose between them.
    return plain if plain.score > guessed.score + _SAME_PEAK * tol else guessed
