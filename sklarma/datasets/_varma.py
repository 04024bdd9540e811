"""Simulate vector ARMA series."""

from __future__ import annotations

from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sklarma._utils.types import Array


def make_varma(
    n_samples: int = 500,
    *,
    ar: ArrayLike = (),
    ma: ArrayLike = (),
    cov: ArrayLike | None = None,
    mean: ArrayLike = 0.0,
    burn_in: int = 200,
    random_state: Any = None,
) -> Array:
    """Simulate a vector ARMA process with normal noise.

    With ``x = y - mean``, the model is
    ``x[t] = sum(ar[i] @ x[t-1-i]) + e[t] + sum(ma[j] @ e[t-1-j])``.
    It need not be stationary or invertible.

    Parameters
    ----------
    n_samples : int, default=500
        The number of rows.
    ar, ma : array-like of shape (lags, m, m), default=()
        Coefficient matrices, in statsmodels' signs. One ``(m, m)`` matrix is one lag.
    cov : array-like of shape (m, m), optional
        The covariance of the noise; the identity by default.
    mean : float or array-like of shape (m,), default=0.0
        The level of each series.
    burn_in : int, default=200
        Rows simulated from a zero state and dropped. Use 0 for an explosive model.
    random_state : int, Generator or None, default=None
        The seed.

    Returns
    -------
    ndarray of shape (n_samples, m)
        The series. If no argument tells ``m``, there are two.

    Examples
    --------
    >>> make_varma(100, ar=[[0.5, 0.3], [-0.2, 0.6]], random_state=0).shape
    (100, 2)
    """
    for name, value, least in (("n_samples", n_samples, 1), ("burn_in", burn_in, 0)):
        if not isinstance(value, Integral) or value < least:
            raise ValueError(f"{name} must be an integer >= {least}; got {value!r}.")
    given = {"ar": ar, "ma": ma, "cov": () if cov is None else cov}
    stacks = {name: _matrices(name, value) for name, value in given.items()}
    level = np.asarray(mean, dtype=float)
    sizes = {name: stack.shape[1] for name, stack in stacks.items() if len(stack)}
    if level.ndim > 1 or not np.isfinite(level).all():
        raise ValueError("mean must be a finite number, or one for each series.")
    if level.ndim:
        sizes["mean"] = len(level)
    if len(set(sizes.values())) > 1:
        raise ValueError(f"The arguments disagree on the number of series: {sizes}.")
    m = next(iter(sizes.values()), 2)

    total = burn_in + n_samples
    noise = np.random.default_rng(random_state).standard_normal((total, m))
    if cov is not None:
        noise = noise @ _root(stacks["cov"]).T
    p = len(stacks["ar"])
    x = np.vstack([np.zeros((p, m)), noise])
    for lag, matrix in enumerate(stacks["ma"], start=1):
        x[p + lag :] += noise[:-lag] @ matrix.T
    if p:
        oldest_first = np.hstack(list(stacks["ar"][::-1]))
        with np.errstate(over="ignore", invalid="ignore"):
            for t in range(total):
                x[p + t] += oldest_first @ x[t : p + t].ravel()
    if not np.isfinite(x).all():
        raise ValueError(
            "ar is explosive and the series overflows; lower n_samples or burn_in."
        )
    return x[p + burn_in :] + level


def _matrices(name: str, value: ArrayLike) -> Array:
    """Return a stack of square matrices, which may be empty."""
    stack = np.asarray(value, dtype=float)
    if stack.size == 0:
        return np.empty((0, 0, 0))
    if stack.ndim not in (2, 3) or stack.shape[-1] != stack.shape[-2]:
        raise ValueError(f"{name} must hold square matrices; got shape {stack.shape}.")
    if not np.isfinite(stack).all():
        raise ValueError(f"{name} must be finite.")
    return stack.reshape(-1, *stack.shape[-2:])


def _root(stack: Array) -> Array:
    """Return the Cholesky factor of the noise covariance."""
    problem = ValueError("cov must be one symmetric, positive definite matrix.")
    if len(stack) != 1 or not np.allclose(stack[0], stack[0].T, atol=0):
        raise problem
    try:
        return np.linalg.cholesky(stack[0])
    except np.linalg.LinAlgError:
        raise problem from None
