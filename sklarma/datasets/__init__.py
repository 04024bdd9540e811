"""Simulators, one for each model."""

from sklarma.datasets._varma import make_varma

__all__ = [
    "make_varma",
]
