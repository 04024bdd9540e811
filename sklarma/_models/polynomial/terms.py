"""The monomials of a model, their names, and the space of models."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations_with_replacement, groupby, product
from math import comb
from typing import NamedTuple

import numpy as np

from sklarma._base.fit import OrderTable
from sklarma._utils.types import Array

MAX_TERMS = 1000


class Order(NamedTuple):
    """A model: every monomial up to ``degree`` of ``p`` values, and of ``q`` shocks."""

    degree: int
    p: int
    q: int

    @property
    def n_ar(self) -> int:
        """The number of AR terms."""
        return comb(self.degree + self.p, self.p) - 1

    @property
    def n_terms(self) -> int:
        """The number of AR and MA terms."""
        return self.n_ar + comb(self.degree + self.q, self.q) - 1


WHITE_NOISE = Order(1, 0, 0)


def nonlinear_probability(orders: OrderTable) -> float:
    """Return the total probability of the models of degree 2 and above."""
    return min(float(orders.probabilities[orders.orders[:, 0] > 1].sum()), 1.0)


@lru_cache(maxsize=256)
def monomials(degree: int, n_vars: int) -> tuple[tuple[int, ...], ...]:
    """List the variables of each monomial, by degree and then in dictionary order."""
    return tuple(
        term
        for d in range(1, degree + 1)
        for term in combinations_with_replacement(range(n_vars), d)
    )


def term_names(prefix: str, degree: int, n_vars: int) -> list[str]:
    """Return labels such as ``ar.L1``, ``ar.L1^2`` and ``ar.L1*ar.L2``."""
    names = [f"{prefix}.L{lag + 1}" for lag in range(n_vars)]
    return [label(term, names) for term in monomials(degree, n_vars)]


def label(term: Iterable[int], names: Sequence[str]) -> str:
    """Write out the product of the variables numbered in ``term``."""
    powers = ((names[var], len(list(same))) for var, same in groupby(term))
    return "*".join(name + f"^{power}" * (power > 1) for name, power in powers)


def evaluate_terms(inputs: Array, degree: int) -> Array:
    """Return the monomials of each row of ``inputs``."""
    terms = monomials(degree, inputs.shape[1])
    position = {term: k for k, term in enumerate(terms)}
    values = np.empty((len(terms), len(inputs)))
    for k, term in enumerate(terms):
        values[k] = inputs[:, term[-1]]
        if len(term) > 1:
            values[k] *= values[position[term[:-1]]]
    return values.T


def substitution(degree: int, matrix: Array, shift: Array) -> Array:
    """Expand the monomials of ``matrix @ x + shift`` in 1 and the monomials of ``x``.

    The result has a row for each of the first, and a column for each of the second.
    """
    terms = ((), *monomials(degree, len(shift)))
    position = {term: k for k, term in enumerate(terms)}
    lower = [term for term in terms if len(term) < degree]
    times = [
        np.array([position[tuple(sorted((*term, var)))] for term in lower])
        for var in range(len(shift))
    ]
    rows = np.zeros((len(terms), len(terms)))
    rows[0, 0] = 1
    for k, term in enumerate(terms[1:], start=1):
        parent = rows[position[term[:-1]], : len(lower)]
        rows[k, : len(lower)] = shift[term[-1]] * parent
        for var in np.flatnonzero(matrix[term[-1]]):
            rows[k, times[var]] += matrix[term[-1], var] * parent
    return rows[1:]


@lru_cache(maxsize=1024)
def _within(degree: int, n_vars: int, other_degree: int, other_vars: int) -> Array:
    terms = monomials(degree, n_vars)
    inside = [len(t) <= other_degree and t[-1] < other_vars for t in terms]
    return np.array(inside, dtype=bool)


def _shared(order: Order, other: Order, n_fixed: int) -> Array:
    ar = _within(order.degree, order.p, other.degree, other.p)
    ma = _within(order.degree, order.q, other.degree, other.q)
    return np.concatenate([np.ones(n_fixed, dtype=bool), ar, ma])


def transfer(coef: Array, source: Order, target: Order) -> Array:
    """Lay out coefficients for another model: its other terms are zero."""
    n_fixed = coef.shape[-1] - source.n_terms
    moved = np.zeros((*coef.shape[:-1], n_fixed + target.n_terms))
    kept = _shared(source, target, n_fixed)
    moved[..., _shared(target, source, n_fixed)] = coef[..., kept]
    return moved


@dataclass(frozen=True)
class Space:
    """The models compared, with their prior.

    ``index[degree, p, q]`` is a model's row in ``orders``, or -1.
    """

    orders: Array
    index: Array
    log_prior: Array

    @classmethod
    def up_to(cls, largest: Order, max_terms: int = MAX_TERMS) -> Space:
        """List the models, counting white noise once.

        Each step up in the degree or in an order divides the prior by e.
        """
        ranges = (range(1, largest.degree + 1), *(range(n + 1) for n in largest[1:]))
        models = [WHITE_NOISE] + [
            order
            for order in map(Order._make, product(*ranges))
            if 0 < order.n_terms <= min(max_terms, MAX_TERMS)
        ]
        orders = np.array(models, dtype=np.intc)
        index = np.full(orders.max(axis=0) + 1, -1, dtype=np.intc)
        index[tuple(orders.T)] = np.arange(len(orders))
        log_weight = -orders.sum(axis=1, dtype=float)
        return cls(orders, index, log_weight - np.log(np.exp(log_weight).sum()))

    def __contains__(self, order: Order) -> bool:
        inside = all(0 <= i < n for i, n in zip(order, self.index.shape, strict=True))
        return inside and self.index[order] >= 0

    @property
    def models(self) -> list[Order]:
        """The rows of ``orders``."""
        return [Order(*row) for row in self.orders.tolist()]

    @property
    def largest(self) -> Order:
        """The highest degree and orders among the models."""
        return Order(*self.orders.max(axis=0).tolist())
