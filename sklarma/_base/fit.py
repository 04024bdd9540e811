"""What a method learned, as it hands it to the base class."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sklarma._forecast.predictor import Predictor
from sklarma._utils.records import stored_as
from sklarma._utils.types import Array

_Z95 = 1.959963984540054


@stored_as("Estimates")
@dataclass(frozen=True)
class Estimates:
    """Named parameters with standard deviations and 95% bounds, NaN if unknown."""

    names: tuple[str, ...]
    values: Array
    std: Array
    lower: Array
    upper: Array

    @classmethod
    def from_normal(cls, names: Sequence[str], values: Any, std: Any) -> Estimates:
        """Describe estimates whose errors are about normal."""
        values = np.asarray(values, dtype=float)
        std = np.zeros_like(values) + std
        return cls(tuple(names), values, std, values - _Z95 * std, values + _Z95 * std)

    @classmethod
    def from_draws(
        cls, names: Sequence[str], draws: Array, values: Array | None = None
    ) -> Estimates:
        """Describe ``(draws, parameters)``; ``values`` default to their mean."""
        ordered = np.sort(draws, axis=0)
        tail = int(0.025 * len(draws))
        values = draws.mean(axis=0) if values is None else values
        # Scaled, since the square of a variance may overflow.
        size = np.maximum(np.maximum(-ordered[0], ordered[-1]), np.finfo(float).tiny)
        std = (draws / size).std(axis=0) * size
        # Copies, so that the record does not keep every draw alive.
        lower, upper = ordered[tail].copy(), ordered[-1 - tail].copy()
        return cls(tuple(names), values, std, lower, upper)


@stored_as("OrderTable")
@dataclass(frozen=True)
class OrderTable:
    """Probabilities of orders, in any sequence; ``orders`` is ``(rows, parts)``."""

    orders: Array
    probabilities: Array

    @classmethod
    def from_draws(cls, draws: Array) -> OrderTable:
        """Count the visits to each row of non-negative ``(draws, parts)``."""
        shape = tuple(draws.max(axis=0) + 1)
        codes = np.ravel_multi_index(tuple(draws.T), shape)
        seen, counts = np.unique(codes, return_counts=True)
        return cls(np.column_stack(np.unravel_index(seen, shape)), counts / len(draws))

    @property
    def best(self) -> tuple[int, ...]:
        """The most probable order; the first of them in a tie."""
        return tuple(self.orders[np.argmax(self.probabilities)].tolist())


@stored_as("Fit")
@dataclass(frozen=True)
class Fit:
    """All that a method learned, in the user's units.

    Attributes
    ----------
    predictor : Predictor
        What forecasts from here on.
    order : tuple of int
        The chosen order; a tuple even if it has one part.
    ar, ma, sigma2 : ndarray or float
        The chosen model, in statsmodels' signs. A multivariate estimator gives
        ``(lags, m, m)`` and ``(m, m)``, also for one series.
    params : Estimates
        Its parameters under statsmodels' labels.
    fitted, fitted_std : ndarray
        One-step predictions of the rows given, NaN where there is none.
    llf, n_params, n_obs : float, int, int
        Its log-likelihood, and the counts that AIC and BIC need.
    orders : OrderTable or None
        None if orders were not compared.
    problem : str
        Empty if the fit converged; otherwise what is wrong, and the remedy.
    n_iter : int
        Steps of each chain, or of the search.
    notes : dict
        Labelled numbers or text for ``summary()``.
    draws : dict
        Posterior draws by name, each ``(chains, draws)``, absent lags being zero.
        The parts of the order go under their own names.
    extra : dict
        What the method's own fitted attributes read.
    n_given : int
        The observed rows that it learned from, scored or not. The base class sets it.
    """

    predictor: Predictor
    order: tuple[int, ...]
    ar: Array
    ma: Array
    sigma2: Any
    params: Estimates
    fitted: Array
    fitted_std: Array
    llf: float
    n_params: int
    n_obs: int
    orders: OrderTable | None = None
    problem: str = ""
    n_iter: int = 1
    notes: dict[str, Any] = field(default_factory=dict)
    draws: dict[str, Array] = field(default_factory=dict)
    extra: dict[str, Any] = field(default_factory=dict)
    n_given: int = 0
