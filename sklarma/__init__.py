"""ARMA-type forecasters that find order and parameters together."""

__version__ = "0.1.0"

__all__: list[str] = []
