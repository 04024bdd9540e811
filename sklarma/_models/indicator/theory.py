"""Exact autocovariances and characteristic function of the stationary model."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg, signal, special

from sklarma._utils.types import Array

from .characteristic import expected_cosine

# Older shocks are so many and so slight that their sum is taken as normal.
_MAX_TERMS = 200
# So are those whose effect has fallen below this.
_NEGLIGIBLE = 1e-4
# Cubic interpolation errs by the fourth power of the spacing; a wide table is coarser.
_SPACING, _MAX_TABLE = 1 / 64, 4096


class Model(NamedTuple):
    """Stationary coefficients; ``rate`` is the probability that a gate is open."""

    ar: Array
    ma: Array
    rate: float
    sigma2: float

    @property
    def radius(self) -> float:
        """The square root of the threshold."""
        return float(np.sqrt(2 * self.sigma2) * abs(special.erfcinv(self.rate)))

    def responses(self, count: int) -> tuple[Array, Array]:
        """Return the effects of a unit shock when its gate is shut, and when open."""
        impulses = np.zeros((2, count + len(self.ma)))
        impulses[:, 0] = 1
        impulses[1, 1 : len(self.ma) + 1] = self.ma
        shut, opened = signal.lfilter([1.0], np.append(1.0, -self.ar), impulses)
        return shut[:count], opened[:count]


def autocovariances(model: Model, count: int) -> Array:
    """Return the autocovariances at lags 0 to ``count - 1``."""
    p, q = len(model.ar), len(model.ma)
    # Covariances of the series with the later moving-average parts that drive it.
    drive = np.zeros(max(count, p + 1, q + 1))
    opened = model.responses(q + 1)[1]
    drive[: q + 1] = model.rate * np.convolve(np.append(0, model.ma), opened[::-1])[q:]
    drive[0] += 1
    polynomial = np.append(1.0, -model.ar)
    system, lags = np.zeros((p + 1, p + 1)), np.arange(p + 1)
    np.add.at(system, (lags[:, None], abs(lags[:, None] - lags)), polynomial)
    first = np.linalg.solve(system, drive[: p + 1])
    # Later lags follow the AR recursion; make it reproduce the first ones too.
    drive[: p + 1] = np.convolve(polynomial, first)[: p + 1]
    return model.sigma2 * signal.lfilter([1.0], polynomial, drive)[:count]


def characteristic_function(model: Model, nodes: Array) -> Array:
    """Return ``E exp(i r'x)`` for each row ``r``; ``x`` is a block, oldest first.

    It is real, because the model is symmetric. A gate depends on the shock before it,
    so the factors of successive shocks are 2-by-2 matrices, not numbers.
    """
    length = nodes.shape[1]
    responses = np.array(model.responses(_MAX_TERMS))
    used = np.flatnonzero(np.abs(responses).max(axis=0) > _NEGLIGIBLE)[-1] + length
    padded = np.hstack([np.zeros((2, length - 1)), responses])
    lags = np.arange(length)[:, None] + np.arange(min(used, _MAX_TERMS))
    shut, opened = np.sqrt(model.sigma2) * nodes @ padded[:, lags]

    largest = max(np.abs(shut).max(), np.abs(opened).max())
    spacing = max(_SPACING, largest / _MAX_TABLE)
    table = _split_cosine(spacing * np.arange(int(largest / spacing) + 2), model.rate)
    table[:, 2:] *= spacing
    recent = expected_cosine(
        np.ascontiguousarray(shut), np.ascontiguousarray(opened), table, spacing
    )

    total = np.sum(nodes @ linalg.toeplitz(autocovariances(model, length)) * nodes, 1)
    covered = np.sum((1 - model.rate) * shut**2 + model.rate * opened**2, axis=1)
    return recent * np.exp(-0.5 * np.maximum(total - covered, 0))


def _split_cosine(w: Array, rate: float) -> Array:
    """Return ``E cos(w e)`` over small and over large shocks, and both derivatives."""
    k = np.sqrt(2) * special.erfcinv(max(rate, 1e-300))
    tail = np.exp(-0.5 * k * k + 1j * k * w)
    large = (tail * special.wofz((w + 1j * k) / np.sqrt(2))).real
    small = np.exp(-0.5 * w * w) - large
    edge = np.sqrt(2 / np.pi) * tail.imag
    return np.column_stack([small, large, edge - w * small, -edge - w * large])
