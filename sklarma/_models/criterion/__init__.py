"""The baselines: maximum likelihood fits, ranked by an information criterion."""

from .arima import CriterionARIMA
from .varma import CriterionVARMA

__all__ = ["CriterionARIMA", "CriterionVARMA"]
