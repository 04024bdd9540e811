"""Plots of fitted estimators. Drawing needs matplotlib, from the ``plots`` extra."""

from ._coefficients import plot_coefficients
from ._components import plot_components
from ._events import plot_events
from ._forecast import plot_forecast
from ._orders import plot_order_path, plot_order_probabilities, plot_order_trace
from ._residuals import plot_residuals
from ._terms import plot_terms

__all__ = [
    "plot_coefficients",
    "plot_components",
    "plot_events",
    "plot_forecast",
    "plot_order_path",
    "plot_order_probabilities",
    "plot_order_trace",
    "plot_residuals",
    "plot_terms",
]
