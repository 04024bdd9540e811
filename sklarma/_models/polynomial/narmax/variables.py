"""The variables of a NARMAX model, and the monomials that can be made of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import comb

import numpy as np
from scipy import special

from sklarma._numerics.polynomials import lagged
from sklarma._numerics.scaling import Scaling
from sklarma._utils.records import stored_as
from sklarma._utils.types import Array

from ..terms import monomials

# Their Gram matrix then takes 50 MB.
MAX_CANDIDATES = 2500
# The prior odds of one more linear or quadratic term, before the choice among such
# terms. Each further degree multiplies by it again.
_ODDS = 0.5


@stored_as("polynomial.Variables")
@dataclass(frozen=True)
class Variables:
    """``p`` past values, then each input at each of ``lags``, then ``q`` past shocks.

    They are scaled but not centred, since a shift would turn one monomial into many.
    Without ``lags``, the columns of ``X`` are centred regressors beside the constant.
    """

    p: int
    lags: tuple[int, ...]
    q: int
    y: Scaling
    X: Scaling

    @property
    def size(self) -> int:
        """The number of variables."""
        return self.p + len(self.lags) * len(self.X.scale) + self.q

    @property
    def n_given(self) -> int:
        """The rows at the start of a record that are conditioned on."""
        return max((self.p, *self.lags))

    @property
    def scales(self) -> Array:
        """The unit of each variable."""
        inputs = np.repeat(self.X.scale, len(self.lags))
        return np.r_[[self.y.scale] * self.p, inputs, [self.y.scale] * self.q]

    def degree(self, wanted: int) -> int:
        """Return the highest degree up to ``wanted`` that leaves few enough terms."""
        while wanted > 1 and self._count(wanted, 1) > MAX_CANDIDATES:
            wanted -= 1
        return wanted

    def noise_degree(self, degree: int) -> int:
        """Return the highest degree at which there is room for terms with a shock."""
        low = degree
        while low > 1 and self._count(degree, low) > MAX_CANDIDATES:
            low -= 1
        return low

    def _count(self, degree: int, noise_degree: int) -> int:
        """Count the monomials, if those with a shock stop at ``noise_degree``."""
        known, low = self.size - self.q, noise_degree
        with_shock = comb(self.size + low, low) - comb(known + low, low)
        return comb(known + degree, degree) - 1 + with_shock

    def candidates(self, values: Array, degree: int, low: int) -> Array:
        """List the monomials as rows of variables, padded with -1.

        Those with a shock stop at the degree ``low``. A variable with k distinct
        ``values`` has no power from k on, since lower ones give the same.
        """
        higher = [t for t in monomials(degree, self.size - self.q) if len(t) > low]
        levels = [len(np.unique(column)) for column in values.T]
        few = [(var, k) for var, k in enumerate(levels) if k <= degree]
        terms = [
            term + (-1,) * (degree - len(term))
            for term in (*monomials(low, self.size), *higher)
            if all(term.count(var) < k for var, k in few)
        ]
        return np.array(terms, dtype=np.intc).reshape(len(terms), degree)

    def names(self, y_name: str, x_names: Sequence[str]) -> list[str]:
        """Return labels such as ``y.L1``, ``u``, ``u.L2`` and ``e.L1``."""
        noise = "e"
        while y_name in x_names:
            y_name += "_"
        while noise in (y_name, *x_names):
            noise += "_"
        pairs = [
            *((y_name, lag + 1) for lag in range(self.p)),
            *((name, lag) for name in x_names for lag in self.lags),
            *((noise, lag + 1) for lag in range(self.q)),
        ]
        return [f"{name}.L{lag}" if lag else name for name, lag in pairs]

    def exogenous(self, X: Array, start: int) -> tuple[Array, Array]:
        """Return all models' shared columns, and the inputs, from ``start`` on."""
        rows, X = np.arange(start, len(X)), self.X.apply(X)
        if not self.lags:
            return np.column_stack([np.ones(len(rows)), X[rows]]), X[rows, :0]
        inputs = X[rows[:, None] - self.lags].transpose(0, 2, 1)
        width = self.size - self.p - self.q
        return np.ones((len(rows), 1)), inputs.reshape(len(rows), width).copy()

    def values(self, y: Array, inputs: Array, shocks: Array) -> Array:
        """Return the variables in the rows that ``inputs`` has, which are the last."""
        rows = np.arange(len(y) - len(inputs), len(y))
        return np.hstack(
            [lagged(y, rows, self.p), inputs, lagged(shocks, rows, self.q)]
        )

    def orders(self, factors: Array) -> Array:
        """Return ``(degree, p, q)`` for each of ``(models, terms, degree)``."""
        degree = (factors >= 0).sum(axis=-1).max(axis=-1, initial=1)
        p = np.where(factors < self.p, factors + 1, 0).max(axis=(-2, -1), initial=0)
        q = (factors + 1 - (self.size - self.q)).max(axis=(-2, -1), initial=0)
        return np.stack([degree, p, q], axis=-1)


def evaluate(values: Array, factors: Array) -> Array:
    """Return the monomials of each row of ``values``, as ``(terms, rows)``."""
    padded = np.ones((values.shape[1] + 1, len(values)))
    padded[:-1] = values.T
    terms = padded[factors[:, 0]]
    for column in factors.T[1:]:
        terms *= padded[column]
    return terms


def log_priors(n_vars: int, degree: int, max_size: int) -> tuple[Array, Array]:
    """Return the two tables of `sampler.Chain`.

    A model picks how many variables it uses and which, and then for each degree how
    many of their monomials and which. So a product of variables that are in use
    already needs less evidence than one of the many others.
    """

    def log_ways(n: Array | int, k: Array) -> Array:
        # No model has k > n, but the table has room for it.
        return -np.log(n + 1) - special.betaln(np.maximum(n - k, 0) + 1, k + 1)

    used, d, k = np.ogrid[: n_vars + 1, 1 : degree + 1, : max_size + 1]
    terms = k * np.maximum(d - 1, 1) * np.log(_ODDS) - log_ways(
        special.comb(used + d - 1, d), k
    )
    return -log_ways(n_vars, used.ravel()), terms
