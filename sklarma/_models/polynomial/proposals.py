"""What chains jump to: each model's Laplace approximation, tuned by earlier draws."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sklarma._mcmc.adaptation import precision_factor
from sklarma._mcmc.student import StudentProposals
from sklarma._utils.types import Array

from .laplace import ModelFit
from .terms import Space

# A model this far below the best log evidence is left to births and deaths.
_HOPELESS = 30.0
# Chances are flatter than the evidence, which is only approximate.
_FLATTENING = 0.7
# Small models get tails this heavy. Large ones get lighter tails, or most draws would
# be far too close to the centre or too far from it.
_MIN_DOF = 4
# How much more the draws' shares count than the earlier chances.
_DRAWS_WEIGHT = 3
# Successive draws are correlated: about this many distinct ones are worth one.
_DRAWS_PER_EFFECTIVE = 4


@dataclass(frozen=True)
class Proposals:
    """A multivariate t for each model that has a ``chance`` of being jumped to.

    ``normals`` holds its centre and the upper triangular root of its precision.
    """

    chance: Array
    dof: Array
    normals: dict[int, tuple[Array, Array]]

    @cached_property
    def student(self) -> StudentProposals:
        """The form that the chains read."""
        shape = len(self.chance), max(len(c) for c, _ in self.normals.values())
        free, centres = np.zeros(shape, dtype=bool), np.zeros(shape)
        for m, (centre, _) in self.normals.items():
            free[m, : len(centre)], centres[m, : len(centre)] = True, centre
        factors = [self.normals[m][1].T for m in sorted(self.normals)]
        return StudentProposals(free, centres, factors, self.dof)

    @classmethod
    def of(cls, fits: Iterable[ModelFit], space: Space, n_rows: float) -> Proposals:
        """Use the fits that are not hopeless."""
        n = len(space.orders)
        at = {int(space.index[fit.order]): fit for fit in fits}
        score = np.full(n, -np.inf)
        score[list(at)] = [fit.score for fit in at.values()]
        score -= score.max()
        chance = np.where(score > -_HOPELESS, np.exp(_FLATTENING * score), 0)
        dof, normals = np.ones(n), {}
        for m in np.flatnonzero(chance).tolist():
            size = len(at[m].coef)
            spare = max(n_rows - size, 3)
            dof[m] = min(_MIN_DOF + 2 * size, spare)
            normals[m] = at[m].coef, at[m].root * np.sqrt(spare / max(n_rows, 3))
        return cls(chance / chance.sum(), dof, normals)

    def tuned(self, draws: dict[int, Array]) -> Proposals:
        """Move toward the shares, means and covariances of each model's draws."""
        total = sum(map(len, draws.values()))
        chance, normals = self.chance.copy(), dict(self.normals)
        for m, seen in draws.items():
            size = seen.shape[1]
            effective = len(np.unique(seen[:, 0])) / _DRAWS_PER_EFFECTIVE
            # The old proposal counts as two draws for each coefficient.
            weight = effective / (effective + 2 * size)
            if m in normals:
                centre, root = normals[m]
            elif weight > 0.5:
                centre, root = seen.mean(axis=0), np.diag(1 / (seen.std(axis=0) + 1e-9))
            else:
                continue
            chance[m] += _DRAWS_WEIGHT * (len(seen) / total)
            centre = centre + weight * (seen.mean(axis=0) - centre)
            change = precision_factor((seen - centre) @ root.T, 1 - weight, weight)
            normals[m] = centre, change.T @ root
        dof = self.dof.copy()
        dof[list(normals)] = [_MIN_DOF + len(c) / 2 for c, _ in normals.values()]
        return Proposals(chance / chance.sum(), dof, normals)
