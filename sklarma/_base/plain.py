"""Turn records into plain data and back: arrays, numbers, text and their containers.

A record becomes a dict of its fields, with its stored name under `KEY`. So do pandas'
dates, steps and indexes, since pandas does not promise that its pickles open in
another release.
"""

import datetime
from collections.abc import Callable
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from sklarma._data.frequency import instants
from sklarma._utils.records import CLASSES, NAMES

KEY = "__record__"


def map_items(function: Callable[[Any], Any], value: Any) -> Any:
    """Apply ``function`` to what a dict, list or tuple holds; pass anything else."""
    if type(value) is dict:
        return {key: function(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(function, value))
    return value


def to_plain(value: Any) -> Any:
    """Return ``value`` without any class of sklarma or pandas in it."""
    if (name := NAMES.get(type(value))) is None:
        return map_items(to_plain, _describe(value))
    names = getattr(value, "_fields", None) or [field.name for field in fields(value)]
    return {KEY: name} | {field: to_plain(getattr(value, field)) for field in names}


def from_plain(value: Any) -> Any:
    """Invert `to_plain`."""
    value = map_items(from_plain, value)
    if type(value) is not dict or KEY not in value:
        return value
    if (name := value.pop(KEY)) == "pandas":
        return _BUILDERS[value["kind"]](*value["parts"])
    return CLASSES[name](**value)


def _described(kind: str, parts: tuple[Any, ...]) -> dict[str, Any]:
    return {KEY: "pandas", "kind": kind, "parts": parts}


def _describe(value: Any) -> Any:
    """Describe a date, step, zone or index without pandas; pass anything else."""
    if isinstance(value, pd.Timestamp):
        return _described("time", (value.to_datetime64(), _describe(value.tz)))
    if isinstance(value, pd.Period):
        return _described("period", (value.ordinal, _describe(value.freq)))
    if isinstance(value, pd.offsets.BaseOffset):
        return _describe_step(value)
    if isinstance(value, pd.Index):
        return _describe_index(value)
    if isinstance(value, datetime.tzinfo) and type(value).__module__.startswith("pytz"):
        # pandas 3 comes without pytz.
        zone: Any = value
        return zone.zone or datetime.timezone(zone.utcoffset(None))
    return value


def _describe_step(step: Any) -> Any:
    name = type(step).__name__
    if getattr(pd.offsets, name, None) is not type(step):
        return step  # the user's own class
    options = dict(step.kwds)
    if (calendar := options.pop("calendar", None)) is not None:
        # A calendar cannot be pickled, and overrides the options beside it.
        options["holidays"] = tuple(calendar.holidays)
        if (np.busdaycalendar(step.weekmask).weekmask != calendar.weekmask).any():
            options["weekmask"] = "".join(str(int(on)) for on in calendar.weekmask)
    return _described("step", (name, step.n, step.normalize, options))


def _describe_index(index: pd.Index) -> dict[str, Any]:
    if isinstance(index, pd.MultiIndex):
        levels = (index.get_level_values(k) for k in range(index.nlevels))
        return _described("levels", tuple(map(_describe_index, levels)))
    if isinstance(index, pd.DatetimeIndex):
        return _described("times", (instants(index), _describe(index.tz), index.name))
    if isinstance(index, pd.PeriodIndex):
        return _described("periods", (index.asi8, _describe(index.freq), index.name))
    return _described("labels", (np.asarray(index), index.name))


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
