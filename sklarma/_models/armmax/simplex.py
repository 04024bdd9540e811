"""Torczon's multi-directional search."""

from __future__ import annotations

from collections.abc import Callable
from math import comb
from typing import NamedTuple

import numpy as np

from sklarma._utils.types import Array

#: Rates all vertices of a simplex: a log-likelihood for each, and one for the whole.
Objective = Callable[[Array], tuple[Array, float]]

_FACTORS = {"reflect": -1.0, "expand": -2.0, "contract": 0.5}
# Vertices that agree to this many decimals are one, reached by different moves.
_DECIMALS = 12


class Step(NamedTuple):
    """A simplex, best vertex first, and the move that led to it."""

    move: str
    vertices: Array
    scores: Array
    total: float

    @property
    def size(self) -> float:
        """The longest edge at the best vertex, relative to that vertex's length."""
        best = self.vertices[0]
        longest = ((self.vertices - best) ** 2).sum(axis=1).max()
        return float(np.sqrt(longest / max(1.0, best @ best)))


def right_angled(start: Array, h: float = 0.1) -> Array:
    """Return a simplex whose edges are ``h`` times each coefficient's useful range."""
    q = len(start)
    edges = np.diag([h * comb(q, lag) for lag in range(1, q + 1)])
    return np.vstack([start, start + edges])


def climb(
    objective: Objective, vertices: Array, max_iter: int, tol: float
) -> tuple[list[Step], str]:
    """Maximise from a simplex. Returns every step, and the rule that ended them."""
    steps = [_ranked(Step("start", vertices, *objective(vertices)))]
    leaders: set[tuple[float, ...]] = set()
    for _ in range(max_iter):
        last = steps[-1]
        leaders.add(_place(last.vertices[0]))
        step = _iterate(objective, last.vertices)
        # Scores that depend on the whole simplex can lead round in a circle.
        if step.move != "contract" and _place(step.vertices[0]) in leaders:
            step = _ranked(_attempt(objective, last.vertices, "contract"))
        steps.append(step)
        if step.size <= tol:
            return steps, "simplex size"
        # The total can stand still by chance; the vertices must agree too.
        if max(abs(step.total - last.total), step.scores[0] - step.scores[-1]) <= tol:
            return steps, "log-likelihood increment"
    return steps, "max_iter"


def _iterate(objective: Objective, vertices: Array) -> Step:
    reflected = _attempt(objective, vertices, "reflect")
    if not _gain(reflected) > 0:
        return _ranked(_attempt(objective, vertices, "contract"))
    expanded = _attempt(objective, vertices, "expand")
    return _ranked(expanded if _gain(expanded) > _gain(reflected) else reflected)


def _attempt(objective: Objective, vertices: Array, move: str) -> Step:
    trial = vertices[0] + _FACTORS[move] * (vertices - vertices[0])
    return Step(move, trial, *objective(trial))


def _gain(trial: Step) -> float:
    # Scores of different passes compare only through the vertex they share.
    return float(trial.scores[1:].max() - trial.scores[0])


def _place(vertex: Array) -> tuple[float, ...]:
    return tuple(vertex.round(_DECIMALS).tolist())


def _ranked(step: Step) -> Step:
    ranks = np.argsort(-step.scores, kind="stable")
    return Step(step.move, step.vertices[ranks], step.scores[ranks], step.total)
