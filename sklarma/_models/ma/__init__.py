"""Moving averages of unknown order, with normal or exponential noise."""

from .estimator import BayesianMA

__all__ = ["BayesianMA"]
