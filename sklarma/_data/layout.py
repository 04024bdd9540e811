"""The columns a model was fitted on, and checks of later input against them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sklarma._utils.checks import warn
from sklarma._utils.records import stored_as
from sklarma._utils.types import Array

from .categories import Levels, encode, encoded_names, find_levels
from .inputs import Rows
from .stamps import is_dated
from .table import Table

# A column is dropped if the earlier ones leave less than this share of it: normal
# equations square that, which is close to rounding.
_COLLINEAR = 1e-6


@stored_as("Layout")
@dataclass(frozen=True)
class Layout:
    """Names and shapes of ``X`` and ``y`` at fit.

    ``kept`` are the columns in use, counted after the ``levels`` of categories have
    become columns. ``frame`` is as in `Table`.
    """

    x_columns: tuple[Any, ...] | None
    n_features: int
    kept: tuple[int, ...]
    y_columns: tuple[Any, ...] | None
    n_series: int
    flat: bool
    pandas: bool
    levels: Levels = ()
    frame: tuple[str, bool] | None = None

    @classmethod
    def of(cls, rows: Rows, *, multivariate: bool, prune: bool) -> Layout:
        """Describe training rows; with ``prune``, leave out redundant regressors."""
        y, X = rows.y, rows.X
        levels = find_levels(X, whole=prune)
        values = encode(X, levels)
        layout = cls(
            X.columns,
            X.values.shape[1],
            tuple(range(values.shape[1])),
            y.columns,
            y.values.shape[1],
            y.flat or not multivariate,
            y.index is not None or is_dated(rows.index),
            levels,
            rows.dating.frame,
        )
        if not (prune and values.shape[1]):
            return layout
        observed = ~np.isnan(y.values).all(axis=1)
        names = layout.x_names
        return replace(layout, kept=_useful_columns(values[observed], names))

    @property
    def all_x_names(self) -> tuple[str, ...]:
        """Names of the regressors, in use or not; ``x1`` and so on if they had none."""
        names = [_name(self.x_columns, j, f"x{j + 1}") for j in range(self.n_features)]
        return encoded_names(names, self.levels)

    @property
    def x_names(self) -> tuple[str, ...]:
        """Names of the regressors in use."""
        names = self.all_x_names
        return tuple(names[j] for j in self.kept)

    @property
    def y_names(self) -> tuple[str, ...]:
        """Names of the series, ``y`` or ``y1`` and so on if they had none."""
        return tuple(
            _name(self.y_columns, j, "y" if self.n_series == 1 else f"y{j + 1}")
            for j in range(self.n_series)
        )

    def regressors(self, X: Table, owner: str) -> Array:
        """Return the columns in use, once ``X`` is seen to match the training ``X``."""
        found = X.values.shape[1]
        if found == 0 and not self.kept:
            return X.values
        if found == 0:
            raise ValueError(
                f"X is missing: {owner} was fitted with the regressors "
                f"{list(self.x_names)}, and needs their values for these rows too."
            )
        if not X.flat or X.columns != (None,):
            _check_names("X", X.columns, self.x_columns)
        if found != self.n_features:
            raise ValueError(
                f"X has {found} features, but {owner} is expecting {self.n_features} "
                "features as input."
            )
        values = encode(X, self.levels)
        return values if len(self.kept) == values.shape[1] else values[:, self.kept]

    def series(self, y: Table) -> Array:
        """Return ``(rows, series)``, once ``y`` is seen to match the training ``y``."""
        if y.values.shape[1] != self.n_series:
            raise ValueError(
                f"y has {y.values.shape[1]} column(s), but the model was fitted on "
                f"{self.n_series}." + " A single row must be 2-D too." * y.flat
            )
        if self.n_series > 1:
            _check_names("y", y.columns, self.y_columns)
        return y.values


def _name(columns: tuple[Any, ...] | None, j: int, default: str) -> str:
    return default if columns is None or columns[j] is None else str(columns[j])


def _check_names(
    name: str, found: tuple[Any, ...] | None, expected: tuple[Any, ...] | None
) -> None:
    if not found or not expected or expected == (None,) or found == expected:
        return
    unseen = [column for column in found if column not in expected]
    absent = [column for column in expected if column not in found]
    if unseen or absent:
        cause = f"unseen at fit: {unseen}; missing: {absent}"
    else:
        cause = f"got {list(found)}, but the order at fit was {list(expected)}"
    raise ValueError(f"The columns of {name} must match those at fit ({cause}).")


def _useful_columns(values: Array, names: tuple[str, ...]) -> tuple[int, ...]:
    """Keep each column that a constant and the earlier columns do not explain."""
    complete = ~np.isnan(values).any(axis=1)
    if 2 * complete.sum() < len(values) or complete.sum() < 3:
        counts = np.isnan(values).sum(axis=0)
        raise ValueError(
            f"X lacks values in {len(values) - complete.sum()} of the {len(values)} "
            f"rows with a y; column {names[counts.argmax()]!r} is NaN in "
            f"{counts.max()}. Drop it, fill it in, or leave those rows out."
        )
    values = values[complete]
    centred = values - values.mean(axis=0)
    rounding = 8 * np.finfo(float).eps * np.linalg.norm(values, axis=0)
    # Leave rows for the mean and for the noise.
    room = max(len(values) - 3, 0)
    basis = np.empty((min(room, values.shape[1]), len(values)))
    kept: list[int] = []
    redundant, excess = [], []
    for j, column in enumerate(centred.T):
        known = basis[: len(kept)]
        rest = column - (known @ column) @ known
        rest -= (known @ rest) @ known + rest.mean()
        size = np.linalg.norm(rest)
        if size <= _COLLINEAR * np.linalg.norm(column) + rounding[j]:
            redundant.append(names[j])
        elif len(kept) == room:
            excess.append(names[j])
        else:
            basis[len(kept)] = rest / size
            kept.append(j)
    if redundant:
        warn(f"Dropped constant or collinear columns of X: {redundant}.")
    if excess:
        warn(f"Dropped columns of X that {len(values)} rows cannot support: {excess}.")
    return tuple(kept)
