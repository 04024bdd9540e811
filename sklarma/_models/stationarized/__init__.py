"""Trend, seasons and a Box-Cox scale for any estimator."""

from .estimator import Stationarized

__all__ = ["Stationarized"]
