"""The baselines: maximum likelihood fits, ranked by an information criterion."""

from .arima import CriterionARIMA

__all__ = ["CriterionARIMA"]
