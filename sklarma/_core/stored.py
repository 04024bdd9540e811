"""The stored form of a fitted estimator: its version, and pandas' objects as plain.

pandas does not promise that its pickles open in another release, so none are kept.
"""

import datetime
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .frequency import instants

# Raise this with any change to what a fitted estimator holds, and add a migration.
FORMAT_VERSION = 1

#: Under each old version, what turns an estimator's attributes into the next one's.
MIGRATIONS: dict[int, Callable[[type, dict[str, Any]], dict[str, Any]]] = {}


class Version(int):
    """A format version that is checked as soon as it is unpickled.

    It is stored first, since what follows may name classes that do not exist yet.
    """

    def __reduce__(self) -> tuple[Any, ...]:
        return check_version, (int(self),)


def check_version(version: int) -> int:
    """Refuse the format of a later release."""
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This model was stored in format {version} by a later sklarma; this "
            f"one reads formats up to {FORMAT_VERSION}. Upgrade sklarma."
        )
    return version


def stamped(attributes: dict[str, Any]) -> dict[str, Any]:
    """Return an estimator's attributes, led by the format version."""
    return {"_format_version": Version(FORMAT_VERSION), **attributes}


def upgraded(owner: type, stored: dict[str, Any]) -> dict[str, Any]:
    """Return stored attributes in today's format."""
    attributes = dict(stored)
    version = check_version(attributes.pop("_format_version"))
    for old in range(version, FORMAT_VERSION):
        attributes = MIGRATIONS[old](owner, attributes)
    return attributes


class Plain(NamedTuple):
    """What it takes to build one of pandas' objects again."""

    kind: str
    parts: tuple[Any, ...]


def to_plain(value: Any) -> Any:
    """Describe a date, step, zone or index without pandas; pass anything else."""
    if isinstance(value, pd.Timestamp):
        return Plain("time", (value.to_datetime64(), to_plain(value.tz)))
    if isinstance(value, pd.Period):
        return Plain("period", (value.ordinal, to_plain(value.freq)))
    if isinstance(value, pd.offsets.BaseOffset):
        return _plain_step(value)
    if isinstance(value, pd.Index):
        return _plain_index(value)
    if isinstance(value, datetime.tzinfo) and type(value).__module__.startswith("pytz"):
        # pandas 3 comes without pytz.
        zone: Any = value
        return zone.zone or datetime.timezone(zone.utcoffset(None))
    return value


def _plain_step(step: Any) -> Any:
    name = type(step).__name__
    if getattr(pd.offsets, name, None) is not type(step):
        return step  # the user's own class
    options = dict(step.kwds)
    if (calendar := options.pop("calendar", None)) is not None:
        # A calendar cannot be pickled, and overrides the options beside it.
        options["holidays"] = tuple(calendar.holidays)
        if (np.busdaycalendar(step.weekmask).weekmask != calendar.weekmask).any():
            options["weekmask"] = "".join(str(int(on)) for on in calendar.weekmask)
    return Plain("step", (name, step.n, step.normalize, options))


def _plain_index(index: pd.Index) -> Plain:
    if isinstance(index, pd.MultiIndex):
        levels = (index.get_level_values(k) for k in range(index.nlevels))
        return Plain("levels", tuple(map(_plain_index, levels)))
    if isinstance(index, pd.DatetimeIndex):
        return Plain("times", (instants(index), to_plain(index.tz), index.name))
    if isinstance(index, pd.PeriodIndex):
        return Plain("periods", (index.asi8, to_plain(index.freq), index.name))
    return Plain("labels", (np.asarray(index), index.name))


def _in_zone(times: Any, zone: Any) -> Any:
    return times if zone is None else times.tz_localize("UTC").tz_convert(zone)


_BUILDERS: dict[str, Callable[..., Any]] = {
    "time": lambda time, zone: _in_zone(pd.Timestamp(time), zone),
    "period": lambda ordinal, step: pd.Period(ordinal=ordinal, freq=step),
    "step": lambda name, n, normalize, options: getattr(pd.offsets, name)(
        n, normalize, **options
    ),
    "levels": lambda *levels: pd.MultiIndex.from_arrays(levels),
    "times": lambda times, zone, name: _in_zone(
        pd.DatetimeIndex(times, name=name), zone
    ),
    "periods": lambda ordinals, step, name: pd.PeriodIndex.from_ordinals(
        ordinals, freq=step, name=name
    ),
    "labels": lambda values, name: pd.Index(values, name=name),
}


def from_plain(value: Any) -> Any:
    """Invert `to_plain`."""
    if not isinstance(value, Plain):
        return value
    return _BUILDERS[value.kind](*map(from_plain, value.parts))
