"""Simulators, one for each model."""

from sklarma.datasets._varma import make_varma

from ._arima import make_arima
from ._indicator import make_noise_indicator_arma

__all__ = [
    "make_arima",
    "make_noise_indicator_arma",
    "make_varma",
]
