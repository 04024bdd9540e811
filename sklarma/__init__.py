"""ARMA-type forecasters that find order and parameters together."""

from ._core.forecast import Forecast
from ._core.inputs import timeline
from ._indicator import NoiseIndicatorARMA
from ._varma import MultiModelVARMA

__version__ = "0.1.0"

__all__ = [
    "Forecast",
    "MultiModelVARMA",
    "NoiseIndicatorARMA",
    "timeline",
]
