"""Moving averages of unknown order, with normal or exponential noise."""

from sklarma._ma.estimator import BayesianMA

__all__ = ["BayesianMA"]
