"""Simulate seasonal ARIMA series."""

from typing import Any

import numpy as np

from sklarma._forecast.boxcox import Scale
from sklarma._numerics.polynomials import ar_to_pacf
from sklarma._statespace.bank import Bank, Design
from sklarma._utils.checks import check_int, check_numbers, check_real, make_rng
from sklarma._utils.types import Array


def make_arima(
    n_samples: int = 500,
    *,
    ar: Any = (),
    ma: Any = (),
    d: int = 0,
    seasonal_ar: Any = (),
    seasonal_ma: Any = (),
    D: int = 0,
    period: int = 1,
    const: float = 0.0,
    sigma2: float = 1.0,
    random_state: Any = None,
) -> Array:
    """Simulate a seasonal ARIMA series with normal noise.

    The differenced series is stationary from its first point on.

    Parameters
    ----------
    n_samples : int, default=500
        The length.
    ar, ma : array-like, default=()
        Coefficients in statsmodels' signs. The AR part must be stationary.
    d : int, default=0
        The number of differences.
    seasonal_ar, seasonal_ma : array-like, default=()
        Coefficients at multiples of ``period``.
    D : int, default=0
        The number of seasonal differences.
    period : int, default=1
        The length of the season.
    const : float, default=0.0
        The mean of the differenced series.
    sigma2 : float, default=1.0
        The variance of the noise.
    random_state : int, Generator or RandomState, optional
        The seed.

    Returns
    -------
    ndarray of shape (n_samples,)

    Examples
    --------
    >>> from sklarma.datasets import make_arima
    >>> make_arima(200, ar=[0.7], ma=[0.3], random_state=0).shape
    (200,)
    """
    n, period = check_int("n_samples", n_samples, 1), check_int("period", period, 1)
    lags = [1] * check_int("d", d) + [period] * check_int("D", D)
    sigma = np.sqrt([check_real("sigma2", sigma2, 0, np.inf)])
    named = {"ar": ar, "ma": ma, "seasonal_ar": seasonal_ar, "seasonal_ma": seasonal_ma}
    blocks = [_coefficients(name, value) for name, value in named.items()]
    mean = np.array([[check_real("const", const, -np.inf, np.inf)]])
    as_given = Scale(1.0, 1.0, 0.0, 1.0, 0.0)
    bank = Bank.of(as_given, blocks, np.zeros((1, 2)), period, mean, sigma)
    y = bank.simulate(Design(np.ones((n, 1))), make_rng(random_state))[0]
    for lag in lags:
        for phase in range(lag):
            y[phase::lag] = y[phase::lag].cumsum()
    return y


def _coefficients(name: str, value: Any) -> Array:
    block = check_numbers(name, value)
    if name.endswith("ar"):
        with np.errstate(all="ignore"):
            if not (np.abs(ar_to_pacf(block)) < 1).all():
                raise ValueError(f"{name} must be stationary, got {value!r}.")
    return block[None]
