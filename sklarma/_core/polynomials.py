"""Lag polynomials. ``ar`` is 1 - a1 B - ... and ``ma`` is 1 + b1 B + ..., as lags."""

import numpy as np

from .records import Array


def pacf_to_ar(pacf: Array) -> Array:
    """Return AR coefficients, along the last axis. Negate them for an MA part."""
    ar = np.array(pacf, dtype=float)
    for k in range(1, ar.shape[-1]):
        ar[..., :k] -= ar[..., k, None] * ar[..., k - 1 :: -1]
    return ar


def ar_to_pacf(ar: Array) -> Array:
    """Invert `pacf_to_ar`, for stationary coefficients."""
    pacf = np.array(ar, dtype=float)
    for k in range(pacf.shape[-1] - 1, 0, -1):
        last = pacf[..., k, None]
        pacf[..., :k] = (pacf[..., :k] + last * pacf[..., k - 1 :: -1]) / (1 - last**2)
    return pacf


def reflect_roots(ar: Array, radius: float = 1.0) -> Array:
    """Return the stationary twin, its inverse roots no further out than ``radius``.

    The twin has the same autocorrelations. For an MA part: ``-reflect_roots(-ma)``.
    """
    roots = np.roots(np.r_[1.0, -ar]).astype(complex)
    if (np.abs(roots) <= radius).all():
        return np.array(ar, dtype=float)
    outside = np.abs(roots) > 1
    roots[outside] = 1 / roots[outside].conj()
    roots *= radius / np.maximum(np.abs(roots), radius)
    return -np.poly(roots).real[1:]


def lag_names(prefix: str, order: int, step: int = 1) -> list[str]:
    """Return statsmodels' labels, such as ``ar.L1`` or ``ma.S.L12``."""
    return [f"{prefix}.L{step * lag}" for lag in range(1, order + 1)]
