"""ARMA-type forecasters that find order and parameters together."""

from . import plots
from ._base import format1 as _format1
from ._data.inputs import timeline
from ._forecast.forecast import Forecast
from ._models.arima import BayesianARIMA
from ._models.armmax import ARMMAX
from ._models.criterion import CriterionARIMA, CriterionVARMA
from ._models.indicator import NoiseIndicatorARMA
from ._models.ma import BayesianMA
from ._models.polynomial import PolynomialARMA
from ._models.stationarized import Stationarized
from ._models.varma import MultiModelVARMA
from ._tools import (
    compare,
    cross_val_forecast,
    forecast_many,
    get_forecast,
    one_step_log_score,
    one_step_r2,
    to_arviz,
)

__version__ = "0.2.0"

__all__ = [
    "ARMMAX",
    "BayesianARIMA",
    "BayesianMA",
    "CriterionARIMA",
    "CriterionVARMA",
    "Forecast",
    "MultiModelVARMA",
    "NoiseIndicatorARMA",
    "PolynomialARMA",
    "Stationarized",
    "compare",
    "cross_val_forecast",
    "forecast_many",
    "get_forecast",
    "one_step_log_score",
    "one_step_r2",
    "plots",
    "timeline",
    "to_arviz",
]


# Pickles name a class or function by its module, and only this one is public.
for _name in set(__all__) - {"plots"}:
    globals()[_name].__module__ = __name__
_format1.install(globals())
