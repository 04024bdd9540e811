"""ARMA-type forecasters that find order and parameters together."""

from ._armmax import ARMMAX
from ._core.forecast import Forecast
from ._core.inputs import timeline
from ._indicator import NoiseIndicatorARMA
from ._ma import BayesianMA
from ._polynomial import PolynomialARMA
from ._varma import MultiModelVARMA

__version__ = "0.1.0"

__all__ = [
    "ARMMAX",
    "BayesianMA",
    "Forecast",
    "MultiModelVARMA",
    "NoiseIndicatorARMA",
    "PolynomialARMA",
    "timeline",
]
