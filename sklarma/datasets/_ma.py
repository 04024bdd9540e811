"""Simulate moving averages."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sklarma._utils.checks import (
    check_choice,
    check_int,
    check_numbers,
    check_real,
    make_rng,
)
from sklarma._utils.types import Array


def make_ma(
    n_samples: int = 250,
    *,
    ma: ArrayLike = (),
    noise: str = "normal",
    sigma2: float = 1.0,
    intercept: float = 0.0,
    random_state: Any = None,
) -> Array:
    """Simulate a stationary moving average with normal or exponential noise.

    The model is ``y[t] = intercept + z[t] + sum(ma[j] * z[t-1-j])``. It need not be
    invertible.

    Parameters
    ----------
    n_samples : int, default=250
        The length of the series.
    ma : array-like of shape (q,), default=()
        The coefficients, in statsmodels' signs.
    noise : {"normal", "exponential"}, default="normal"
        The law of the shocks ``z``. Exponential ones are not centred: their least
        value is 0, and their mean is ``sqrt(sigma2)``.
    sigma2 : float, default=1.0
        The variance of the shocks; ``1 / rate**2`` for exponential ones.
    intercept : float, default=0.0
        The value of the series when all shocks are zero.
    random_state : int, Generator or RandomState, optional
        The seed.

    Returns
    -------
    ndarray of shape (n_samples,)

    Examples
    --------
    >>> y = make_ma(100, ma=[0.5], noise="exponential", random_state=0)
    >>> y.shape, bool(y.min() > 0)
    ((100,), True)
    """
    n_samples = check_int("n_samples", n_samples, 1)
    check_choice("noise", noise, ("normal", "exponential"))
    scale = np.sqrt(check_real("sigma2", sigma2, 0, np.inf))
    intercept = check_real("intercept", intercept, -np.inf, np.inf)
    lags = check_numbers("ma", ma)
    rng = make_rng(random_state)
    draw = rng.standard_normal if noise == "normal" else rng.standard_exponential
    shocks = scale * draw(n_samples + len(lags))
    return intercept + np.convolve(shocks, np.r_[1.0, lags], "valid")
