"""Read ``calendar``, and give each season lags or Fourier terms."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from sklarma._data.clock import covered_days
from sklarma._data.grid import Data
from sklarma._sarima.dates import Holidays
from sklarma._sarima.harmonics import by_wall_clock
from sklarma._sarima.orders import Orders
from sklarma._statespace.seasons import has_lags, usable_periods
from sklarma._utils.checks import require

# A model keeps the holidays of this many years after its data.
_YEARS_AHEAD = 50
# Rows times period times gaps, counted up to a period, that take about five seconds.
_GAP_BUDGET = 5e5
# Lags up to the first period are cheap even with gaps. Beyond the second, one drifting
# shape for all seasons forecasts better than lags beside a fixed shape.
_WEEK, _YEAR = 7, 12


def split_seasons(
    period: Any, data: Data, orders: Orders, *, drifting: bool
) -> tuple[int, tuple[float, ...]]:
    """Return the period of the seasonal lags, or 1; and the other periods."""
    if orders.lag is not None:
        return orders.lag, tuple(usable_periods(orders.other_periods(period), data))
    periods = usable_periods(period, data)
    if not (periods and has_lags(first := periods[0])):
        return 1, tuple(periods)
    seen = np.flatnonzero(~np.isnan(data.y))
    span = seen[-1] - seen[0] + 1
    slow = first > _WEEK and span * first * min(span - len(seen), first) > _GAP_BUDGET
    nested = drifting and first > _YEAR and len(periods) > 1
    if not orders.seasonal_d and (slow or nested or by_wall_clock(data.times, first)):
        return 1, tuple(periods)
    return int(first), tuple(periods[1:])


def check_calendar(calendar: Any) -> None:
    """Raise ValueError unless ``calendar`` can be read."""
    if not (calendar is None or (isinstance(calendar, str) and calendar == "auto")):
        _holidays(calendar, range(0))


def find_holidays(calendar: Any, data: Data) -> Holidays | None:
    """Return the days of each holiday; None if no effect of the date is sought."""
    if calendar is None:
        return None
    if isinstance(calendar, str) and calendar == "auto":
        return {}
    if data.times is None:
        raise ValueError(
            "calendar names holidays, but y has no dates. Give it a DatetimeIndex, or "
            "use calendar='auto'."
        )
    ends = [covered_days(data.times, row, 1)[0][0] for row in (0, len(data.y) - 1)]
    first, last = np.array(ends, dtype="datetime64[D]").astype("datetime64[Y]").tolist()
    return _holidays(calendar, range(first.year - 1, last.year + _YEARS_AHEAD + 1))


def _holidays(calendar: Any, years: range) -> Holidays:
    if not isinstance(calendar, str):
        return {"holiday": _day_numbers(calendar)}
    country, _, region = calendar.partition("-")
    try:
        table = require("holidays", "holidays").country_holidays(
            country, region or None, years
        )
    except NotImplementedError as error:
        raise ValueError(
            f"calendar={calendar!r} is neither 'auto' nor a code that the holidays "
            "package knows, such as 'US' or 'AU-VIC'."
        ) from error
    days = defaultdict(list)
    for day in table:
        for name in table.get_list(day):
            days[name].append(day)
    return {name: _day_numbers(own) for name, own in days.items()}


def _day_numbers(dates: Any) -> tuple[int, ...]:
    try:
        given = pd.Index(list(dates))
        index = None if given.dtype.kind in "biuf" else pd.DatetimeIndex(given)
    except (TypeError, ValueError):
        index = None
    if index is None or index.hasnans:
        raise ValueError(
            "calendar must be 'auto', None, a country code or a list of dates, got "
            f"{dates!r}."
        )
    days = index.tz_localize(None).to_numpy().astype("datetime64[D]")
    return tuple(np.unique(days.astype(np.int64)).tolist())
