"""Simulate ARMA series whose moving-average terms switch on after large shocks."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sklarma._models.indicator.paths import run_paths
from sklarma._utils.checks import (
    check_int,
    check_numbers,
    check_real,
    is_real,
    make_rng,
)
from sklarma._utils.types import Array


def make_noise_indicator_arma(
    n_samples: int = 1500,
    *,
    ar: ArrayLike = (0.5,),
    ma: ArrayLike = (0.5,),
    threshold: float = 1.0,
    sigma2: float = 1.0,
    mean: float = 0.0,
    burn_in: int = 500,
    random_state: Any = None,
) -> Array:
    """Simulate the model of `sklarma.NoiseIndicatorARMA`.

    The shock ``e[t]`` enters the moving-average terms of later values only if
    ``e[t-1] ** 2 >= threshold``. The defaults are the experiment of Stojanović et al.

    Parameters
    ----------
    n_samples : int, default=1500
        The length of the series.
    ar, ma : array-like, default=(0.5,)
        Coefficients in statsmodels' signs, from lag 1; either may be empty.
    threshold : float, default=1.0
        In the squared units of the series. 0 gives plain ARMA.
    sigma2 : float, default=1.0
        The variance of the normal shocks.
    mean : float, default=0.0
        The level of the series.
    burn_in : int, default=500
        Values simulated from a zero state and dropped.
    random_state : int, Generator or RandomState, optional
        The seed.

    Returns
    -------
    ndarray of shape (n_samples,)
        The series.

    Examples
    --------
    >>> make_noise_indicator_arma(100, ma=[-0.6, 0.3], random_state=0).shape
    (100,)
    """
    total = check_int("n_samples", n_samples, 1) + check_int("burn_in", burn_in)
    sigma = np.sqrt(check_real("sigma2", sigma2, 0, np.inf))
    mean = check_real("mean", mean, -np.inf, np.inf)
    if not (is_real(threshold) and threshold >= 0):
        raise ValueError(
            f"threshold must be a number of at least 0, got {threshold!r}."
        )
    ar, ma = check_numbers("ar", ar), check_numbers("ma", ma)
    coef = np.append(ar, ma)[None]

    x = sigma * make_rng(random_state).standard_normal((1, total))
    gate = np.array([float(threshold == 0)])
    run_paths(x, len(ar), coef, np.sqrt([float(threshold)]), np.zeros(coef.shape), gate)
    if not np.isfinite(x).all():
        raise ValueError(
            "ar is explosive and the series overflows; lower n_samples or burn_in."
        )
    return x[0, burn_in:] + mean
