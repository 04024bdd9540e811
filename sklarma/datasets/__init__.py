"""Simulators, one for each model."""

__all__: list[str] = []
