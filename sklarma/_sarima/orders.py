"""Read ``order`` and ``seasonal_order``, which narrow a search to one model."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from sklarma._statespace.seasons import check_period
from sklarma._utils.checks import check_choice, check_int

# Weekly rows have the longest season that a filter with lags can afford.
MAX_FIXED_PERIOD = 60


class Orders(NamedTuple):
    """The ``least`` and the ``most`` of ``(p, q, P, Q)``, and what else is given.

    ``d`` and ``seasonal_d`` are None if free. ``lag`` is the period of a fixed seasonal
    order, 1 if that says there is none, and otherwise None.
    """

    least: tuple[int, int, int, int]
    most: tuple[int, int, int, int]
    d: int | None
    seasonal_d: int | None
    lag: int | None

    @classmethod
    def of(cls, estimator: Any, limit: int, seasonal_limit: int) -> Orders:
        """Check an estimator's arguments."""
        short = _part(estimator, "order", "pdq", limit)
        seasonal = _part(estimator, "seasonal_order", "PDQs", seasonal_limit)
        check_period(estimator.period)
        lag = None
        if estimator.seasonal_order is not None:
            s = estimator.seasonal_order[3]
            lag = max(check_int("s of seasonal_order", s), 1)
            if lag > MAX_FIXED_PERIOD:
                raise ValueError(
                    f"s of seasonal_order is above the limit of {MAX_FIXED_PERIOD}. "
                    f"Leave seasonal_order out, and pass period={lag}."
                )
            if lag == 1 and (any(seasonal[0]) or seasonal[2]):
                raise ValueError("seasonal_order has P, D or Q, so s must be above 1.")
        least, most = (short[k] + seasonal[k] for k in (0, 1))
        return cls(least, most, short[2], seasonal[2], lag)

    def other_periods(self, period: Any) -> Any:
        """Return the ``period`` of the Fourier terms, beside a fixed seasonal order."""
        others = [p for p in check_period(period) or () if p != self.lag]
        return others or 1


def too_short(rows: int) -> ValueError:
    """Return the error for a fixed order that the data cannot support."""
    return ValueError(
        f"{rows} observations are too few for the order or seasonal_order given. "
        "Lower it, or leave it out to have one chosen."
    )


def _part(estimator: Any, name: str, letters: str, limit: int) -> tuple[Any, Any, Any]:
    """Return the least and the most of an AR and an MA order, and their difference."""
    ar, diff, ma = tuple(letters[:3])
    most = tuple(
        check_int(f"max_{k}", getattr(estimator, f"max_{k}"), 0, limit)
        for k in (ar, ma)
    )
    deepest, asked = 2 if diff == "d" else 1, getattr(estimator, diff)
    check_choice(diff, asked, ("auto", *range(deepest + 1)))
    d = None if asked == "auto" else int(asked)
    if (given := getattr(estimator, name)) is None:
        return (0, 0), most, d
    if not isinstance(given, tuple | list | np.ndarray) or len(given) != len(letters):
        raise ValueError(
            f"{name} must be None or ({', '.join(letters)}), got {given!r}."
        )
    p, fixed, q = (
        check_int(f"{name}'s {letter}", value, 0, top)
        for letter, value, top in zip(
            letters, given, (limit, deepest, limit), strict=False
        )
    )
    if d not in (None, fixed):
        raise ValueError(f"{diff}={d} contradicts {name}={given!r}. Leave {diff} out.")
    return (p, q), (p, q), fixed
