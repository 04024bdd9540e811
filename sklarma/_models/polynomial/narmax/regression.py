"""The regression of a series on all candidate terms, reduced to its Gram matrix."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sklarma._utils.types import Array

from .sampler import Chain
from .variables import evaluate, log_priors

MAX_SIZE = 100
# Rows whose terms are held at once.
_BLOCK = 512
# The Gram matrix has at most 1 on its diagonal, so less would be lost in rounding.
RIDGE = 1e-12
# As in the kernel: no sum of squares is below this share of the ridge.
_ROUNDING = 1e-3
# A term that keeps less than this share of its squares is one of the fixed columns.
_VANISHED = 1e-13
# Entries of a row of the trace before the terms.
_HEAD = 3


class Draws(NamedTuple):
    """Models as sorted numbers of candidates, padded with -1, and their parameters."""

    terms: Array
    coef: Array
    sigma2: Array
    log_posterior: Array

    def take(self, which: Array | slice) -> Draws:
        """Return some of the draws."""
        return Draws(*(values[which] for values in self))

    def spread(self, terms: Array) -> Array:
        """Return the coefficients of ``terms``: zero in the models without them."""
        position = np.full(max(self.terms.max(initial=0), terms.max(initial=0)) + 2, -1)
        position[terms] = np.arange(len(terms))
        coef = np.zeros((len(self.coef), len(terms) + 1))
        np.put_along_axis(coef, position[self.terms], self.coef, axis=1)
        return coef[:, :-1]


@dataclass(frozen=True)
class Regression:
    """What the fixed columns leave of the terms and of y, each divided by its ``norm``.

    ``explained`` holds their coefficients on the fixed columns, and ``root`` is a
    square root of the inverse of those columns' own Gram matrix.
    """

    factors: Array
    n_vars: int
    gram: Array
    norm: Array
    explained: Array
    root: Array
    dof: int

    @classmethod
    def of(
        cls,
        y: Array,
        fixed: Array,
        values: Array,
        factors: Array,
        weight: Array,
        ratio: Array,
    ) -> Regression:
        """Sum over weighted rows.

        ``ratio`` is the variance that each term is expected to add, over the noise's.
        """
        n, k = fixed.shape
        # Sums about a rough mean do not cancel when the constant is taken out.
        some = slice(None, None, -(-n // _BLOCK))
        shift = np.append(evaluate(values[some], factors).mean(axis=1), y.mean())
        moments = np.zeros((k + len(shift),) * 2)
        for start in range(0, n, _BLOCK):
            rows = slice(start, start + _BLOCK)
            block = np.vstack([fixed[rows].T, evaluate(values[rows], factors), y[rows]])
            block[k:] -= shift[:, None]
            block *= np.sqrt(weight[rows])
            moments += block @ block.T
        sizes, axes = np.linalg.eigh(moments[:k, :k])
        root = axes / np.sqrt(np.maximum(sizes, _VANISHED * sizes[-1]))
        along = root.T @ moments[:k, k:]
        gram, explained = moments[k:, k:] - along.T @ along, root @ along
        explained[0] += shift
        squares = gram.diagonal()
        kept = squares > _VANISHED * moments.diagonal()[k:]
        # Without any variation in y, there is nothing for a term to explain.
        kept &= kept[-1]
        kept[-1] = True
        squares = np.maximum(squares[kept], np.finfo(float).tiny)
        # Scaled so that one ridge stands for all the priors.
        diagonal = np.clip(n * ratio[kept[:-1]] * RIDGE, RIDGE, 1)
        norm = np.sqrt(squares / np.append(diagonal, 1))
        gram = gram[np.ix_(kept, kept)] / norm / norm[:, None]
        np.fill_diagonal(gram, np.append(diagonal + RIDGE, 1))
        # Three degrees of freedom give the noise variance a posterior mean.
        return cls(
            factors[kept[:-1]],
            values.shape[1],
            gram,
            norm,
            explained[:, kept],
            root,
            max(n - k, 3),
        )

    @cached_property
    def _priors(self) -> tuple[Array, Array]:
        """The prior over the models that leave two rows for each term."""
        n_terms, degree = self.factors.shape
        return log_priors(self.n_vars, degree, min(MAX_SIZE, self.dof // 2, n_terms))

    def chain(self, start: Array, capacity: int, rng: np.random.Generator) -> Chain:
        """Start from as many of the terms ``start`` as a model has room for."""
        start = start[: self._priors[1].shape[2] - 1]
        problem = self.gram, RIDGE, self.dof, self.factors, *self._priors
        return Chain(*problem, start, capacity, rng)

    def read(self, trace: Array) -> Draws:
        """Return the draws in rows of a trace, as coefficients of the raw terms."""
        width = int(trace[:, 2].max())
        terms, coef = (part[:, :width] for part in np.hsplit(trace[:, _HEAD:], 2))
        order = np.argsort(np.where(terms < 0, np.inf, terms), axis=1)
        terms = np.take_along_axis(terms, order, axis=1).astype(int)
        coef = (
            np.take_along_axis(coef, order, axis=1) * self.norm[-1] / self.norm[terms]
        )
        return Draws(terms, coef, trace[:, 1] * self.norm[-1] ** 2, trace[:, 0].copy())

    def solve(self, terms: Array) -> tuple[Draws, Array]:
        """Return one model's posterior mean, and a root of its terms' covariance."""
        root = np.linalg.inv(np.linalg.cholesky(self.gram[np.ix_(terms, terms)])).T
        along = root.T @ self.gram[terms, -1]
        squares = max(1 - along @ along, RIDGE * _ROUNDING) * self.norm[-1] ** 2
        sigma2, root = squares / (self.dof - 2), root / self.norm[terms, None]
        coef = root @ along * self.norm[-1]
        mean = Draws(terms[None], coef[None], np.array([sigma2]), np.zeros(1))
        return mean, root * np.sqrt(sigma2)

    def added(self, model: Draws) -> Array:
        """Return the variance that each of one model's terms adds by itself."""
        terms = model.terms[0]
        squares = (self.gram[terms, terms] - RIDGE) * self.norm[terms] ** 2
        return model.coef[0] ** 2 * squares / self.dof

    def fixed(self, draws: Draws, rng: np.random.Generator | None = None) -> Array:
        """Draw the fixed columns' coefficients; without ``rng``, give their means."""
        terms = np.unique(draws.terms[draws.terms >= 0])
        mean = self.explained[:, -1] - draws.spread(terms) @ self.explained[:, terms].T
        if rng is None:
            return mean
        noise = rng.standard_normal(mean.shape) @ self.root.T
        return mean + np.sqrt(draws.sigma2)[:, None] * noise

    def monomials(self, draws: Draws) -> Array:
        """Return the variables of each term of each draw, padded with -1."""
        nothing = np.full((1, self.factors.shape[1]), -1, dtype=np.intc)
        return np.vstack([self.factors, nothing])[draws.terms]
