"""Read ``X`` and ``y`` as rows that belong together."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sklarma._utils.checks import warn
from sklarma._utils.frames import collected, to_pandas
from sklarma._utils.types import Array

from .spelling import UNKNOWN, Spelling
from .stamps import date_column, is_dated
from .table import Table, read_table


@dataclass(frozen=True)
class Rows:
    """``X`` and ``y`` side by side in time order; ``given`` restores the caller's."""

    y: Table
    X: Table
    index: pd.Index | None
    given: Array | slice

    @property
    def dating(self) -> Table:
        """The argument whose labels the rows go by."""
        return self.y if is_dated(self.y.index) or self.X.index is None else self.X


def read_regressors(X: Any, known: Spelling = UNKNOWN, *, flat: bool = False) -> Table:
    """Read ``X``.

    A series is one column, and so is any 1-D array if ``flat``. Dates alone stand for
    rows without regressors.
    """
    if is_dated(X) or isinstance(X, pd.TimedeltaIndex):
        X = pd.DataFrame(index=X)
    table = read_table(X, "X", known, regressors=True)
    if table.flat and table.columns is None and not flat:
        raise ValueError(
            "X must be 2-D, with a row for each time. Reshape your data with "
            "X.reshape(-1, 1) if it is one regressor. The series comes second, as in "
            "fit(X, y); to forecast a number of steps, call forecast(steps)."
        )
    return table


def no_regressors(rows: int) -> Table:
    """Return what stands for ``X=None``."""
    return Table(np.empty((rows, 0)), None, None, False)


def either(X: Any, exog: Any) -> Any:
    """Return the regressors, under whichever name they were passed."""
    if X is not None and exog is not None:
        raise ValueError("X and exog are two names for the regressors: pass one.")
    return X if exog is None else exog


def _lone_series(value: Any, known: Spelling) -> Table:
    """Read a lone argument, if it can only be the series."""
    if value is not None and not sparse.issparse(value):
        plain = to_pandas(value := collected(value))
        if isinstance(plain, pd.DataFrame):
            pair = plain.shape[1] == 2 and len(plain)
            if pair and date_column(plain, "y", known) is not None:
                return replace(read_table(value, "y", known), flat=True)
        elif (table := read_table(value, "y", known)).flat:
            return table
    raise ValueError(
        "This method requires y to be passed, but the target y is None. A lone "
        "argument is the series only if it is 1-D, or one column beside its dates: "
        "write y=... instead."
    )


def read_rows(X: Any, y: Any, known: Spelling = UNKNOWN, exog: Any = None) -> Rows:
    """Read the arguments of ``fit`` or ``update``, and sort them by time."""
    if y is None and exog is not None:
        X, y = None, X
    if y is None:
        X, target = None, _lone_series(X, known)
    else:
        X, target = either(X, exog), read_table(y, "y", known)
    rows = len(target.values)
    design = no_regressors(rows) if X is None else read_regressors(X, known)
    index = aligned(design, target).index
    if design.flat and not target.flat and target.values.shape[1] == 1:
        warn("X is a series and y a frame. The arguments are (X, y): are they swapped?")
    timed = is_dated(index) or (
        isinstance(index, pd.TimedeltaIndex) and index.is_unique
    )
    if index is None or not timed or index.is_monotonic_increasing:
        return Rows(target, design, index, slice(None))
    order = index.argsort()
    index = index[order]
    target, design = (
        replace(t, values=t.values[order], index=None if t.index is None else index)
        for t in (target, design)
    )
    return Rows(target, design, index, order.argsort())


def aligned(X: Table, y: Table) -> Table:
    """Return ``X`` with the index that the rows of both go by."""
    if len(X.values) != len(y.values):
        raise ValueError(
            f"X has {len(X.values)} rows and y has {len(y.values)}: inconsistent "
            "numbers of samples."
        )
    return replace(X, index=_shared_index(X.index, y.index))


def _shared_index(of_x: pd.Index | None, of_y: pd.Index | None) -> pd.Index | None:
    # Meta-estimators strip the index from y but not from X, so X comes first.
    if of_x is None or of_y is None:
        return of_y if of_x is None else of_x
    if is_dated(of_x) and type(of_x) is type(of_y) and not of_x.equals(of_y):
        comparable = of_x.dtype == of_y.dtype
        if isinstance(of_x, pd.DatetimeIndex):
            comparable = (of_x.tz is None) == (of_y.tz is None)
        differ = of_x != of_y if comparable else np.ones(len(of_x), dtype=bool)
        if differ.any():
            row = np.argmax(differ)
            raise ValueError(
                f"X and y have different dates in row {row}: {of_x[row]} and "
                f"{of_y[row]}."
            )
    timed = is_dated(of_y) or of_y.dtype.kind == "m"
    return of_y if timed and not is_dated(of_x) else of_x


def timeline(y: Any) -> pd.DataFrame:
    """Return a frame with the index of ``y`` and no columns.

    scikit-learn's cross-validation needs an ``X`` to split. This one tells the
    estimator which times the rows stand for, and adds no regressors.

    Parameters
    ----------
    y : array-like
        The series.

    Returns
    -------
    DataFrame
        Indexed like ``y`` or by its column of dates, or from 0 if it has neither.

    Examples
    --------
    >>> from sklarma import timeline
    >>> timeline([3.0, 1.0, 4.0]).shape
    (3, 0)
    """
    if isinstance(y, pd.Series):
        return pd.DataFrame(index=y.index)
    if isinstance(frame := to_pandas(collected(y)), pd.DataFrame):
        j = date_column(frame, "y", UNKNOWN) if len(frame) else None
        own = j is None or is_dated(frame.index)
        return pd.DataFrame(index=frame.index if own else pd.Index(frame.iloc[:, j]))
    return pd.DataFrame(index=pd.RangeIndex(len(read_table(y, "y").values)))
