"""Reversible-jump seasonal ARIMA."""

from .estimator import BayesianARIMA

__all__ = ["BayesianARIMA"]
