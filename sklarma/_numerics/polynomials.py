"""Lag polynomials. ``ar`` is 1 - a1 B - ... and ``ma`` is 1 + b1 B + ..., as lags."""

import numpy as np

from sklarma._utils.types import Array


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
    """Return the stationary form, its inverse roots no further out than ``radius``.

    It has the same autocorrelations. For an MA part: ``-reflect_roots(-ma)``.
    """
    roots = np.roots(np.r_[1.0, -ar]).astype(complex)
    if (np.abs(roots) <= radius).all():
        return np.array(ar, dtype=float)
    outside = np.abs(roots) > 1
    roots[outside] = 1 / roots[outside].conj()
    roots *= radius / np.maximum(np.abs(roots), radius)
    return -np.poly(roots).real[1:]


def lagged(values: Array, rows: Array, n_lags: int) -> Array:
    """Return the values before each of ``rows``, newest first; 0 before the start."""
    padded = np.concatenate([np.zeros(n_lags), values])
    return padded[rows[:, None] + np.arange(n_lags - 1, -1, -1)]


def lag_names(prefix: str, order: int, step: int = 1) -> list[str]:
    """Return statsmodels' labels, such as ``ar.L1`` or ``ma.S.L12``."""
    return [f"{prefix}.L{step * lag}" for lag in range(1, order + 1)]


def spectral_radius(lags: Array) -> float:
    """Return the largest inverse root of ``1 - lags[0] B - ...``."""
    if not len(lags):
        return 0.0
    m = lags.shape[1]
    companion = np.eye(m * len(lags), k=-m)
    companion[:m] = np.hstack(list(lags))
    return float(np.abs(np.linalg.eigvals(companion)).max())


def varma_names(
    centre: bool, p: int, q: int, x_names: tuple[str, ...], y_names: tuple[str, ...]
) -> list[str]:
    """Return the labels of statsmodels' ARIMA for one series, else of its VARMAX."""
    if len(y_names) == 1:
        lags = [*lag_names("ar", p), *lag_names("ma", q)]
        return ["const"] * centre + [*lags, *x_names, "sigma2"]
    blocks = (
        ["intercept"] * centre,
        [f"L{lag + 1}.{name}" for lag in range(p) for name in y_names],
        [f"L{lag + 1}.e({name})" for lag in range(q) for name in y_names],
        [f"beta.{name}" for name in x_names],
    )
    labels = [f"{term}.{to}" for block in blocks for to in y_names for term in block]
    for i, name in enumerate(y_names):
        labels += [f"sqrt.cov.{other}.{name}" for other in y_names[:i]]
        labels.append(f"sqrt.var.{name}")
    return labels
