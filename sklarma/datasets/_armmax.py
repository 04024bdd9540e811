"""Simulate ARMAX series whose noise colour changes."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sklarma._utils.checks import check_int, check_numbers, check_real, make_rng
from sklarma._utils.types import Array


def make_armmax(
    n_samples: int = 500,
    *,
    ar: ArrayLike = (1.5, -0.7),
    ma: ArrayLike = (-0.8, 0.6),
    weights: ArrayLike | None = None,
    persistence: float = 0.0,
    sigma2: float = 1.0,
    const: float = 0.0,
    X: ArrayLike | None = None,
    input_coef: ArrayLike | None = None,
    burn_in: int = 200,
    return_components: bool = False,
    random_state: Any = None,
) -> Any:
    """Simulate an ARX process driven by MA noise that switches between colours.

    With ``c`` the row of ``ma`` that is active at time ``t``, the model is
    ``y[t] = const + sum(ar[i] y[t-1-i]) + sum(input_coef[l] @ X[t-l]) + e[t] +
    sum(c[j] e[t-1-j])``. The default coefficients are those of He and Kárný's example.

    Parameters
    ----------
    n_samples : int, default=500
        The number of rows.
    ar : array-like of shape (p,), default=(1.5, -0.7)
        The AR coefficients.
    ma : array-like of shape (q,) or (n_components, q), default=(-0.8, 0.6)
        The MA coefficients of each component.
    weights : array-like of shape (n_components,), optional
        The share of time in each component; equal by default.
    persistence : float, default=0.0
        The probability that a row keeps the component of the row before. Otherwise it
        draws one by ``weights``.
    sigma2 : float, default=1.0
        The variance of the normal noise ``e``.
    const : float, default=0.0
        The intercept.
    X : array-like of shape (n_samples, n_features), optional
        Regressors, taken as zero before the first row.
    input_coef : array-like of shape (n_features,) or (lags, n_features), optional
        Their coefficients, from lag 0. Needed with ``X``.
    burn_in : int, default=200
        Rows simulated from a zero state and dropped.
    return_components : bool, default=False
        Whether to return the active component of each row too.
    random_state : int, Generator or None, default=None
        The seed.

    Returns
    -------
    y : ndarray of shape (n_samples,)
    components : ndarray of shape (n_samples,), if ``return_components``

    Examples
    --------
    >>> make_armmax(100, ma=[[0.8], [-0.8]], persistence=0.99, random_state=0).shape
    (100,)
    """
    from scipy.signal import lfilter

    n, burn_in = check_int("n_samples", n_samples, 1), check_int("burn_in", burn_in)
    sigma = np.sqrt(check_real("sigma2", sigma2, 0, np.inf))
    const = check_real("const", const, -np.inf, np.inf)
    if persistence != 0:
        check_real("persistence", persistence, 0, 1, include_high=True)
    ar, ma = check_numbers("ar", ar, 1), check_numbers("ma", ma, 2)
    shares = (
        np.ones(len(ma)) if weights is None else check_numbers("weights", weights, 1)
    )
    if len(shares) != len(ma) or (shares < 0).any() or shares.sum() == 0:
        raise ValueError(
            f"weights must be {len(ma)} non-negative numbers, one for each row of ma, "
            "and not all zero."
        )

    rng, total = make_rng(random_state), burn_in + n
    noise = sigma * rng.standard_normal(total)
    drawn = rng.choice(len(ma), total, p=shares / shares.sum())
    renewed = np.where(rng.random(total) < persistence, 0, np.arange(total))
    components = drawn[np.maximum.accumulate(renewed)]
    drive = const + noise
    for lag, column in enumerate(ma.T, start=1):
        drive[lag:] += column[components[lag:]] * noise[:-lag]
    if X is not None or input_coef is not None:
        drive[burn_in:] += _input_effect(X, input_coef, n)
    y = lfilter([1.0], np.r_[1.0, -ar], drive)[burn_in:]
    if not np.isfinite(y).all():
        raise ValueError(
            "ar is explosive and the series overflows; lower n_samples or burn_in."
        )
    return (y, components[burn_in:]) if return_components else y


def _input_effect(X: Any, input_coef: Any, n: int) -> Array:
    if X is None or input_coef is None:
        raise ValueError("X and input_coef must be given together.")
    X, coef = check_numbers("X", X, 2), check_numbers("input_coef", input_coef, 2)
    if X.shape != (n, coef.shape[1]):
        raise ValueError(
            f"X has shape {X.shape}, but n_samples and input_coef ask for "
            f"{(n, coef.shape[1])}."
        )
    effect = np.zeros(n)
    for lag, row in enumerate(coef[:n]):
        effect[lag:] += X[: n - lag] @ row
    return effect
