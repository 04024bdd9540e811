"""Mixtures of ARMAX models that share their ARX part."""

from .estimator import ARMMAX

__all__ = ["ARMMAX"]
