"""Polynomial (Volterra) ARMA models of unknown degree and orders."""

from .estimator import PolynomialARMA

__all__ = ["PolynomialARMA"]
