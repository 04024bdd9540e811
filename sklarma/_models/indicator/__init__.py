"""ARMA whose moving-average terms switch on after large shocks."""

from .estimator import NoiseIndicatorARMA

__all__ = ["NoiseIndicatorARMA"]
