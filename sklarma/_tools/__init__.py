"""Functions that work with any estimator: scoring, comparing, and many series."""

from .arviz import to_arviz
from .comparison import compare
from .folds import cross_val_forecast
from .forecasts import get_forecast
from .many import forecast_many
from .scorers import one_step_log_score, one_step_r2

__all__ = [
    "compare",
    "cross_val_forecast",
    "forecast_many",
    "get_forecast",
    "one_step_log_score",
    "one_step_r2",
    "to_arviz",
]
