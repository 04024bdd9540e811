"""ARMA-type forecasters that find order and parameters together."""

from . import plots
from ._arima import BayesianARIMA
from ._armmax import ARMMAX
from ._core.forecast import Forecast
from ._core.inputs import timeline
from ._criterion import CriterionARIMA, CriterionVARMA
from ._indicator import NoiseIndicatorARMA
from ._ma import BayesianMA
from ._polynomial import PolynomialARMA
from ._posterior import to_arviz
from ._tools import compare, forecast_many, one_step_log_score, one_step_r2
from ._varma import MultiModelVARMA

__version__ = "0.1.0"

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
    "compare",
    "forecast_many",
    "one_step_log_score",
    "one_step_r2",
    "plots",
    "timeline",
    "to_arviz",
]
