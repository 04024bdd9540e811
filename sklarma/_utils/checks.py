"""Checks of arguments, warnings, and imports of optional packages."""

import importlib
import sys
import warnings
from collections.abc import Collection
from numbers import Integral, Real
from types import FrameType, ModuleType
from typing import Any

import numpy as np

from .types import Array


def is_int(value: Any) -> bool:
    """Tell whether ``value`` is an integer and not a bool."""
    return isinstance(value, Integral) and not isinstance(value, bool)


def is_real(value: Any) -> bool:
    """Tell whether ``value`` is a real number and not a bool."""
    return isinstance(value, Real) and not isinstance(value, bool)


def check_int(name: str, value: Any, low: int = 0, limit: int | None = None) -> int:
    """Return ``value`` if it is an integer from ``low`` to ``limit``."""
    if not is_int(value) or value < low:
        raise ValueError(f"{name} must be an integer of at least {low}, got {value!r}.")
    if limit is not None and value > limit:
        raise ValueError(f"{name}={value} is above the limit of {limit}: lower {name}.")
    return int(value)


def check_real(
    name: str, value: Any, low: float, high: float, *, include_high: bool = False
) -> float:
    """Return ``value`` if it lies above ``low`` and below, or at, ``high``."""
    if not (
        is_real(value) and (low < value < high or (include_high and value == high))
    ):
        span = f"({low:g}, {high:g}{']' if include_high else ')'}"
        raise ValueError(f"{name} must be a number in {span}, got {value!r}.")
    return float(value)


def check_lags(name: str, lags: Any, most: int) -> tuple[int, ...]:
    """Return listed lags in order, or all from 0 up to a single one."""
    if not (isinstance(lags, list | tuple | range) or np.ndim(lags) == 1):
        return tuple(range(check_int(name, lags, 0, most) + 1))
    listed = [check_int(name, lag, 0, most) for lag in lags]
    if not listed or len(set(listed)) < len(listed):
        raise ValueError(f"{name} must list one or more distinct lags, got {lags!r}.")
    return tuple(sorted(listed))


def check_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    """Refuse a ``value`` that is not among ``choices``."""
    scalar = value is None or isinstance(value, str) or is_real(value)
    if not (scalar and value in choices):
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"{name} must be one of {listed}, got {value!r}.")


def check_order(name: str, value: Any, limit: int) -> tuple[int, int]:
    """Return ``value`` if it is a pair of orders."""
    if not isinstance(value, tuple | list | np.ndarray) or len(value) != 2:
        raise ValueError(f"{name} must be a pair of integers (p, q), got {value!r}.")
    return check_int(name, value[0], 0, limit), check_int(name, value[1], 0, limit)


def check_numbers(name: str, value: Any, ndim: int = 1) -> Array:
    """Return finite numbers as an array with ``ndim`` axes, adding leading ones."""
    problem = f"{name} must be finite numbers in at most {ndim} dimension(s)."
    try:
        array = np.array(value, ndmin=ndim)
        array = array.astype(
            float, casting="unsafe" if array.dtype == object else "same_kind"
        )
    except (TypeError, ValueError):
        raise ValueError(problem) from None
    if array.ndim > ndim or not np.isfinite(array).all():
        raise ValueError(problem)
    return array


def check_flag(name: str, value: Any) -> bool:
    """Return a switch such as ``verbose``, which may be an integer too."""
    if not isinstance(value, int | np.integer | np.bool_):
        raise ValueError(f"{name} must be a bool, got {value!r}.")
    return bool(value)


def check_jobs(n_jobs: Any) -> None:
    """Refuse an ``n_jobs`` that joblib would not understand."""
    if n_jobs is not None and (not is_int(n_jobs) or n_jobs == 0):
        raise ValueError(f"n_jobs must be None or a non-zero integer, got {n_jobs!r}.")


def make_rng(random_state: Any) -> np.random.Generator:
    """Return a generator of our own, which can spawn one for each chain."""
    if isinstance(random_state, np.random.RandomState | np.random.Generator):
        return np.random.default_rng(int.from_bytes(random_state.bytes(16), "little"))
    if random_state is None or (is_int(random_state) and random_state >= 0):
        return np.random.default_rng(random_state)
    raise ValueError(
        "random_state must be None, a non-negative integer, a Generator or a "
        f"RandomState, got {random_state!r}."
    )


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn, pointing at the first line outside this package."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith("sklarma."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def caller(module: str, function: str) -> FrameType | None:
    """Return the frame of that function, if it is among the callers."""
    frame: FrameType | None = sys._getframe()
    while frame and (frame.f_globals.get("__name__"), frame.f_code.co_name) != (
        module,
        function,
    ):
        frame = frame.f_back
    return frame


def require(module: str, extra: str) -> ModuleType:
    """Import an optional package, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module.partition('.')[0]}: install sklarma with the "
            f"'{extra}' extra, as in pip install \".[{extra}]\"."
        ) from error
