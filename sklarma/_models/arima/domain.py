"""What values a series can take, which zeros are no data, and the scales to try."""

from __future__ import annotations

from typing import Any

import numpy as np

from sklarma._forecast.intermittent import Intermittent
from sklarma._forecast.support import Support
from sklarma._sarima.target import POWERS
from sklarma._utils.checks import is_real
from sklarma._utils.types import Array

# Over a narrower range than this, every power is nearly the same straight line.
_MIN_RANGE = 1.1
# With fewer points, the tails of the forecast are too heavy to exponentiate.
_MIN_CURVED = 12
# Whole numbers with a larger median are as well described by a density.
_MAX_COUNT = 30
# A scale's origin lies this share of the typical value beyond a bound that is reached.
_MARGIN = 0.1
# Leading zeros are no data if the other zeros would give so long a run this rarely,
# and if this many other values are left.
_MAX_CHANCE, _MIN_AFTER_LAUNCH = 0.01, 3
# With this share of zeros in this many runs, or with zeros in half of the rows, no
# scale makes the errors near normal.
_MIN_ZEROS, _MIN_ZERO_RUNS = 0.25, 3


def check_bounds(bounds: Any) -> tuple[float, float] | None:
    """Return the bounds that were given, infinite where None; None for ``"auto"``."""
    if isinstance(bounds, str) and bounds == "auto":
        return None
    pair = (None, None) if bounds is None else bounds
    if isinstance(pair, tuple | list | np.ndarray) and len(pair) == 2:
        ends = zip(pair, (-np.inf, np.inf), strict=True)
        low, high = (far if end is None else end for end, far in ends)
        if is_real(low) and is_real(high) and low < high:
            return float(low), float(high)
    raise ValueError(
        "bounds must be 'auto', None or a pair (lower, upper) of numbers or None, with "
        f"lower below upper, got {bounds!r}."
    )


def find_support(y: Array, bounds: Any, counts: Any) -> Support:
    """Return the support that was asked for, or that ``y`` suggests."""
    y, given = y[~np.isnan(y)], check_bounds(bounds)
    integers = not (y % 1).any()
    low, high = given or (0.0 if y.min() >= 0 else -np.inf, np.inf)
    demanded = not isinstance(counts, str) and bool(counts)
    guessed = isinstance(counts, str) and low >= 0 and np.median(y) <= _MAX_COUNT
    if whole := demanded or bool(guessed and integers):
        low, high = max(float(np.ceil(low)), 0.0), float(np.floor(high))
    asked = given is not None and bounds is not None
    return Support(low, high, whole, asked, demanded).admitting(y)


def _zero_runs(y: Array) -> Array:
    """Return the length of each run of zeros."""
    edges = np.flatnonzero(np.diff(y == 0, prepend=False, append=False))
    return edges[1::2] - edges[::2]


def find_launch(y: Array) -> int:
    """Return the row at which leading zeros end, or 0 if they are like later ones."""
    seen = np.flatnonzero(~np.isnan(y))
    y = y[seen]
    if y[0] != 0 or y.min() < 0 or np.count_nonzero(y) < _MIN_AFTER_LAUNCH:
        return 0
    first, *later = _zero_runs(y)
    if not np.ptp(y[first:]):
        return 0
    # The chance of a zero, and that another follows it, judged by the later rows.
    begins = (sum(later) + 0.5) / (len(y) - first + 1)
    stays = (sum(later) - len(later) + 0.5) / (sum(later) + 1.5)
    rare = begins * stays ** (first - 1) < _MAX_CHANCE
    return int(seen[first]) if rare and first > 1 else 0


def find_intermittent(y: Array, support: Support) -> Intermittent | None:
    """Return the law for an amount that is often zero, if ``y`` is one."""
    y = y[~np.isnan(y)]
    runs = _zero_runs(y)
    least = _MIN_ZEROS if len(runs) >= _MIN_ZERO_RUNS else 0.5
    if support.low == 0 and least * len(y) <= runs.sum() < len(y):
        return Intermittent(float(y.mean()))
    return None


def find_scales(
    y: Array, support: Support, box_cox: Any, trend: str
) -> tuple[tuple[float, ...], tuple[float, float]]:
    """Return the Box-Cox powers to weigh, and their scales' origin and ceiling."""
    seen = y[~np.isnan(y)]
    low, high = seen.min(), seen.max()
    if not isinstance(box_cox, str):
        power = 1.0 if box_cox is None else float(box_cox)
        if power != 1 and low <= 0:
            row = np.argmax(y <= 0)
            raise ValueError(
                f"box_cox={box_cox} needs a positive y, but row {row} is {y[row]:g}. "
                "Use box_cox='auto' or None."
            )
        return (power,), (0.0, np.inf)
    origin, ceiling = _ends(seen, support)
    varies = high - origin > _MIN_RANGE * (low - origin)
    varies |= ceiling - low > _MIN_RANGE * (ceiling - high)
    # Without a mean, a log would make the model depend on the units.
    free = origin < low and high < ceiling and varies and trend != "n"
    if free and len(seen) >= _MIN_CURVED:
        return POWERS if ceiling == np.inf else (1.0, 0.0), (origin, ceiling)
    return (1.0,), (0.0, np.inf)


def _ends(y: Array, support: Support) -> tuple[float, float]:
    """Return the bounds, moved outward if they can be reached."""
    if not np.isfinite(support.low):
        # A ceiling bends the scale only together with a floor.
        return 0.0, np.inf
    origin, ceiling = support.low, support.high
    inside = y[(y > origin) & (y < ceiling)]

    def margin(distances: Array) -> float:
        least = 1.0 if support.whole else distances.min()
        return float(max(least, _MARGIN * np.median(distances)))

    if len(inside) and (support.whole or y.min() == origin):
        origin -= margin(inside - origin)
    if len(inside) and ceiling < np.inf and (support.whole or y.max() == ceiling):
        ceiling += margin(ceiling - inside)
    return origin, ceiling
