"""The constructor's arguments, checked, and the limits on them."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from sklarma._utils.checks import (
    check_choice,
    check_int,
    check_lags,
    check_order,
    check_real,
)
from sklarma._utils.records import stored_as
from sklarma._utils.types import Array

MAX_ORDER = 50
MAX_SEARCHED = 12
MAX_CANDIDATES = 1000
MAX_INPUT_LAG = 10_000
MAX_INPUT_TERMS = 200
MAX_AUTO_INPUT_TERMS = 50
# An invertible polynomial of the highest order has no larger coefficient.
_MAX_COEFFICIENT = 2e14


@stored_as("armmax.Settings")
class Settings(NamedTuple):
    """What the estimator was asked for; ``order`` is None for ``"auto"``."""

    order: tuple[int, int] | None
    candidates: Array | None
    lags: tuple[int, ...]
    centred: bool
    forgetting: float
    start: Array | None
    ranking: str
    max_iter: int
    tol: float

    @classmethod
    def of(cls, params: dict[str, Any]) -> Settings:
        """Check the estimator's parameters."""
        order = _order(params["order"])
        candidates = _ma_parts("ma_candidates", params["ma_candidates"], order)
        start = _ma_parts("ma_start", params["ma_start"], order)
        if start is not None and candidates is not None:
            raise ValueError(
                "ma_start must be None: with ma_candidates nothing is searched."
            )
        if start is not None and len(start) != 1:
            raise ValueError(
                f"ma_start must be one MA part, got {params['ma_start']!r}."
            )
        if order and candidates is None and order[1] > MAX_SEARCHED:
            raise ValueError(
                f"order={order} is above the limit of {MAX_SEARCHED} MA coefficients "
                "in a search: lower order, or give ma_candidates."
            )
        check_choice("trend", params["trend"], ("c", "n"))
        check_choice("ranking", params["ranking"], ("evidence", "mixture"))
        return cls(
            order,
            candidates,
            check_lags("input_lags", params["input_lags"], MAX_INPUT_LAG),
            params["trend"] == "c",
            check_real("forgetting", params["forgetting"], 0, 1, include_high=True),
            None if start is None else start[0],
            params["ranking"],
            check_int("max_iter", params["max_iter"], 1),
            check_real("tol", params["tol"], 0, 1),
        )

    def check_inputs(self, n_columns: int) -> None:
        """Refuse more input terms than can be learned in reasonable time."""
        count = n_columns * len(self.lags)
        limit = MAX_INPUT_TERMS if self.order else MAX_AUTO_INPUT_TERMS
        if count > limit:
            raise ValueError(
                f"input_lags and {n_columns} columns of X give {count} terms, above "
                f"the limit of {limit}{'' if self.order else ' for order=auto'}: "
                "lower input_lags, or drop columns."
            )


def _order(order: Any) -> tuple[int, int] | None:
    if isinstance(order, str):
        if order != "auto":
            raise ValueError(f"order must be a pair (p, q) or 'auto', got {order!r}.")
        return None
    return check_order("order", order, MAX_ORDER)


def _ma_parts(name: str, value: Any, order: tuple[int, int] | None) -> Array | None:
    """Return rows of ``q`` coefficients; shorter ones are padded with zeros."""
    if value is None:
        return None
    if order is None:
        raise ValueError(f"{name} needs order=(p, q), not 'auto'.")
    q = order[1]
    try:
        items = list(value.to_numpy() if hasattr(value, "to_numpy") else value)
        parts = [np.asarray(item).astype(float, casting="same_kind") for item in items]
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} must be a list of numbers or of lists, got {value!r}."
        ) from None
    if q != 1 and parts and all(part.ndim == 0 for part in parts):
        parts = [np.array(parts)]
    if not 0 < len(parts) <= MAX_CANDIDATES:
        raise ValueError(
            f"{name} has {len(parts)} MA parts; it needs one, and the limit is "
            f"{MAX_CANDIDATES}."
        )
    rows = np.zeros((len(parts), q))
    for i, part in enumerate(parts):
        if part.ndim > 1 or part.size > q:
            raise ValueError(
                f"{name} has {part.tolist()} in row {i}, but order={order} allows "
                f"{q} MA coefficient(s). Leave out the leading 1, or raise order."
            )
        if not (np.abs(part) <= _MAX_COEFFICIENT).all():
            raise ValueError(
                f"{name} must be finite and within ±{_MAX_COEFFICIENT:g}, but row {i} "
                f"is {part.tolist()}."
            )
        rows[i, : part.size] = part
    return rows
