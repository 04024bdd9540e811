"""Simulators, one for each model."""

from ._arima import make_arima
from ._armmax import make_armmax
from ._indicator import make_noise_indicator_arma
from ._ma import make_ma
from ._polynomial import make_polynomial_arma
from ._varma import make_varma

__all__ = [
    "make_arima",
    "make_armmax",
    "make_ma",
    "make_noise_indicator_arma",
    "make_polynomial_arma",
    "make_varma",
]
