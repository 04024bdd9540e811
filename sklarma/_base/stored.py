"""The stored form of an estimator or a `Forecast`: a format number and plain data."""

from collections.abc import Callable
from typing import Any

from sklarma._forecast.forecast import Forecast

from . import format1
from .plain import from_plain, to_plain

# Raise this with any change that `stored_as` does not allow, and add a migration.
FORMAT_VERSION = 2

#: Under each old version, what turns an estimator's attributes into the next one's.
MIGRATIONS: dict[int, Callable[[dict[str, Any]], dict[str, Any]]] = {1: format1.migrate}


def to_stored(attributes: dict[str, Any]) -> dict[str, Any]:
    """Return an estimator's attributes as they are pickled."""
    stored = {"_format_version": FORMAT_VERSION, **attributes}
    if "_state_" in stored:
        stored["_state_"] = to_plain(stored["_state_"])
    return stored


def from_stored(stored: dict[str, Any]) -> dict[str, Any]:
    """Invert `to_stored`, for this format or an earlier one."""
    attributes = dict(stored)
    version = attributes.pop("_format_version")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This model was stored in format {version} by a later sklarma; this "
            f"one reads formats up to {FORMAT_VERSION}. Upgrade sklarma."
        )
    for old in range(version, FORMAT_VERSION):
        attributes = MIGRATIONS[old](attributes)
    if "_state_" in attributes:
        attributes["_state_"] = from_plain(attributes["_state_"])
    return attributes


def _forecast_state(forecast: Forecast) -> dict[str, Any]:
    state = dict(vars(forecast))
    # The index stays pandas' own, which keeps its frequency.
    return to_stored({"_index": state.pop("_index"), "_state_": state})


def _restore_forecast(forecast: Forecast, stored: dict[str, Any]) -> None:
    attributes = from_stored(stored)
    vars(forecast).update(attributes["_state_"], _index=attributes["_index"])


# `Forecast` lies in a layer below the stored format, so it cannot define these itself.
Forecast.__getstate__ = _forecast_state  # type: ignore[assignment]
Forecast.__setstate__ = _restore_forecast  # type: ignore[attr-defined]
