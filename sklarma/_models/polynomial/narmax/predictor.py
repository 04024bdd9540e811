"""Forecasts from draws of NARMAX models."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from sklarma._numerics.scaling import Scaling
from sklarma._utils.records import stored_as
from sklarma._utils.types import Array

from ..ensemble import Ensemble, Kernel
from . import paths
from .equations import Equations, feeds_back
from .variables import Variables


@stored_as("polynomial.TermPredictor")
@dataclass(frozen=True)
class TermPredictor(Ensemble):
    """Draws of models with terms of their own; ``past`` holds the last rows of X."""

    variables: Variables
    fixed: Array
    sigma: Array
    equations: Equations
    typical: tuple[Array, Array]
    reach: tuple[float, float]
    state: Array
    gap_cov: Array
    past: Array

    @property
    def scaling(self) -> Scaling:
        """The map from the user's series to the model's."""
        return self.variables.y

    @property
    def n_given(self) -> int:
        """The rows at the start of a record that are conditioned on."""
        return self.variables.n_given

    @property
    def _feeds_back(self) -> Array:
        return feeds_back(self.equations.factors, self.variables.p)

    def _design(self, X: Array) -> Array:
        whole = np.vstack([self.past, X])
        return np.hstack(self.variables.exogenous(whole, len(self.past)))

    def _kernel(self, used: Array) -> Kernel:
        equations, k = self.equations.take(used), self.fixed.shape[1]

        def run(draw: Array, design: Array, *arrays: Array) -> None:
            offset = self.fixed[used] @ design[:, :k].T
            paths.run(equations, draw, offset, design[:, k:].copy(), *arrays)

        return run

    def _after(self, X: Array, state: Array, gap_cov: Array) -> TermPredictor:
        past = np.vstack([self.past, X])[len(X) :].copy()
        return replace(self, state=state, gap_cov=gap_cov, past=past)
