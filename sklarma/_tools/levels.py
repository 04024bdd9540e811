"""Intervals as statsforecast lays them out."""

from typing import Any

import numpy as np

from sklarma._forecast.forecast import Forecast
from sklarma._forecast.predictor import point_of
from sklarma._utils.checks import check_real
from sklarma._utils.types import Array


def check_levels(level: Any) -> list[float]:
    """Return percentages in rising order, as they were written."""
    levels = [level] if np.ndim(level) == 0 else list(level)
    for value in levels:
        if check_real("level", value, 0, 100) < 1:
            raise ValueError(
                f"level is in percent: write {100 * value:g}, not {value}."
            )
    return sorted(set(levels))


def interval_names(levels: list[float]) -> list[str]:
    """Label the bounds, from the lowest to the highest."""
    return [*(f"lo-{k}" for k in levels[::-1]), *(f"hi-{k}" for k in levels)]


def point_and_bounds(forecast: Forecast, point: str, levels: list[float]) -> Array:
    """Return the point forecast of one series, and a column for each bound."""
    law, half = forecast._distribution, np.array(levels, dtype=float) / 200
    bounds: Any = law.quantiles(0.5 + np.r_[-half[::-1], half]) if levels else []
    return np.column_stack([point_of(law, point), *bounds])
