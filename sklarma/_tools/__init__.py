"""Functions that work with any estimator: scoring, comparing, and many series."""

from .arviz import to_arviz
from .comparison import compare
from .many import forecast_many
from .scorers import one_step_log_score, one_step_r2

__all__ = ["compare", "forecast_many", "one_step_log_score", "one_step_r2", "to_arviz"]
