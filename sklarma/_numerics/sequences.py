"""Evenly spread numbers that stand in for uniform draws."""

import numpy as np

from sklarma._utils.types import Array

_GOLDEN = 0.6180339887498949


def golden_sequence(count: int) -> Array:
    """Return points in [0, 1), from 1/2, of which any run is spread evenly."""
    return (0.5 + _GOLDEN * np.arange(count)) % 1


def systematic_sample(weights: Array, count: int) -> Array:
    """Pick ``count`` positions at equal steps of the cumulative ``weights``."""
    places = (np.arange(count) + 0.5) / count
    return np.searchsorted(weights.cumsum(), places * weights.sum())
