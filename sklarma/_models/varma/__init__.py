"""A bank of filters over vector ARMA orders."""

from .estimator import MultiModelVARMA

__all__ = ["MultiModelVARMA"]
