"""Simulate polynomial ARMA series."""

from __future__ import annotations

from math import prod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sklarma._models.polynomial.terms import MAX_TERMS, Order, evaluate_terms, monomials
from sklarma._utils.checks import check_int, check_real, make_rng
from sklarma._utils.types import Array

_ATTEMPTS = 200
# A path this many times larger than anything that drives it has escaped.
_ESCAPED = 1e6


def make_polynomial_arma(
    n_samples: int = 750,
    *,
    order: tuple[int, int, int] = (2, 1, 1),
    ar: ArrayLike | None = None,
    ma: ArrayLike | None = None,
    const: float = 0.0,
    sigma: float = 0.5,
    burn_in: int = 200,
    random_state: Any = None,
) -> Array:
    """Simulate a polynomial ARMA process with normal noise.

    The model is ``y[t] = const + A(past y) + e[t] + B(past e)``. Most such models
    can escape to infinity. A series that does is drawn again, so the result is
    conditional on staying finite.

    Parameters
    ----------
    n_samples : int, default=750
        The length of the series.
    order : tuple of int, default=(2, 1, 1)
        The degree, the AR order and the MA order.
    ar, ma : array-like, optional
        The coefficients of ``A`` and ``B``, by degree and then in dictionary order,
        as in ``PolynomialARMA.params_``. For degree 2 and two lags, that is
        ``L1, L2, L1^2, L1*L2, L2^2``. If neither is given with the default order,
        they are ``[0.5, -0.15]`` and ``[0.3, 0.3]``.
    const : float, default=0.0
        The intercept.
    sigma : float, default=0.5
        The standard deviation of the shocks.
    burn_in : int, default=200
        Values simulated from a zero state and dropped.
    random_state : int, Generator, RandomState or None, default=None
        The seed.

    Returns
    -------
    ndarray of shape (n_samples,)

    Raises
    ------
    ValueError
        If the series escapes in each of 200 attempts.

    Examples
    --------
    >>> y = make_polynomial_arma(100, order=(3, 1, 0), ar=[0.8, 0.15, -0.3], sigma=0.4)
    >>> y.shape
    (100,)
    """
    total = check_int("n_samples", n_samples, 1) + check_int("burn_in", burn_in)
    if not isinstance(order, tuple | list | np.ndarray) or len(order) != 3:
        raise ValueError(f"order must be (degree, p, q), got {order!r}.")
    degree = check_int("order's degree", order[0], 1, MAX_TERMS)
    p, q = (check_int("order's p and q", lags, 0, MAX_TERMS) for lags in order[1:])
    model = Order(degree, p, q)
    if ar is None and ma is None and model == (2, 1, 1):
        ar, ma = [0.5, -0.15], [0.3, 0.3]
    a = _coefficients("ar", ar, model.n_ar, model)
    b = _coefficients("ma", ma, model.n_terms - model.n_ar, model)
    const = check_real("const", const, -np.inf, np.inf)
    sigma = check_real("sigma", sigma, 0, np.inf)

    rng = make_rng(random_state)
    terms = [
        (c, term) for c, term in zip(a.tolist(), monomials(degree, p), strict=True)
    ]
    for _ in range(_ATTEMPTS):
        shocks = np.append(np.zeros(q), sigma * rng.standard_normal(total))
        past = np.lib.stride_tricks.sliding_window_view(shocks, q + 1)[:, -2::-1]
        drive = const + shocks[q:] + (evaluate_terms(past, degree) @ b if q else 0)
        bound = _ESCAPED * np.abs(drive).max()
        y = [0.0] * p
        for value in drive.tolist():
            y.append(value + sum(c * prod(y[-1 - j] for j in t) for c, t in terms))
            if not abs(y[-1]) < bound:
                break
        else:
            return np.array(y[p + burn_in :])
    raise ValueError(
        f"The series escaped to infinity in all of {_ATTEMPTS} attempts: lower sigma, "
        "n_samples or the coefficients in ar."
    )


def _coefficients(name: str, given: ArrayLike | None, size: int, order: Order) -> Array:
    values = np.atleast_1d(np.asarray(() if given is None else given, dtype=float))
    if values.shape != (size,) or not np.isfinite(values).all():
        raise ValueError(
            f"{name} must hold {size} finite coefficients for order {tuple(order)}, "
            f"got {given!r}."
        )
    return values
