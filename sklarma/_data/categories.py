"""Turn the categories among the regressors into columns of zeros and ones."""

from typing import Any

import numpy as np

from .table import Table, check_width, not_a_number, read_numbers

#: The position of each categorical column with its levels, the first being the base.
#: None is the level of the missing values.
Levels = tuple[tuple[int, tuple[str | None, ...]], ...]

# With more levels than this, and than half the rows, text is no category.
_FEW_LEVELS = 12


def _key(level: Any) -> str:
    """Name a level alike whether it comes as text, an integer or a float."""
    try:
        return f"{float(level):.15g}"
    except (TypeError, ValueError):
        return str(level)


def _keys(X: Table, j: int) -> tuple[list[str | None], np.ndarray]:
    """Return the levels that column ``j`` may hold, and which is in each row."""
    column = X.values[:, j]
    missing = np.isnan(column)
    if j in X.levels:
        own, codes = X.levels[j], np.nan_to_num(column).astype(int)
    else:
        own, codes = np.unique(np.nan_to_num(column), return_inverse=True)  # type: ignore[assignment]
    return [*map(_key, own), None], np.where(missing, len(own), codes)


def find_levels(X: Table, *, whole: bool) -> Levels:
    """Return the levels that occur; a stream also expects those that are declared."""
    found = []
    for j in sorted(X.levels):
        keys, codes = _keys(X, j)
        used = np.isin(np.arange(len(keys)), codes)
        used[:-1] |= not whole
        if whole and used.sum() > max(_FEW_LEVELS, len(codes) / 2):
            raise ValueError(
                f"Column {X.label(j)!r} of X has {used.sum()} different labels in "
                f"{len(codes)} rows, such as {keys[codes[0]]!r}: too many for "
                "categories. Drop it, or convert it to numbers or to dates."
            )
        found.append((j, tuple(dict.fromkeys(np.array(keys, dtype=object)[used]))))
    extra = sum(len(levels) - 2 for _, levels in found)
    check_width(X.values.shape[1] + extra, "X" + ", with its categories," * bool(found))
    return tuple(found)


def encoded_names(names: list[str], levels: Levels) -> tuple[str, ...]:
    """Label the columns of `encode`."""
    of = dict(levels)
    return tuple(
        label
        for j, name in enumerate(names)
        for label in (
            [f"{name}_{'nan' if k is None else k}" for k in of[j][1:]]
            if j in of
            else [name]
        )
    )


def encode(X: Table, levels: Levels) -> np.ndarray:
    """Return the values, with a column for each level of a category but the first."""
    if not (levels or X.levels):
        return X.values
    of, columns = dict(levels), range(X.values.shape[1])
    return np.hstack(
        [_indicators(X, j, of[j]) if j in of else _numbers(X, j) for j in columns]
    )


def _indicators(X: Table, j: int, known: tuple[str | None, ...]) -> np.ndarray:
    keys, codes = _keys(X, j)
    # A missing value that training did not have stays missing.
    places = [known.index(k) if k in known else -1 - (k is None) for k in keys]
    found = np.array(places)[codes]
    if (unseen := found == -1).any():
        raise ValueError(
            f"X has the category {keys[codes[unseen.argmax()]]!r} in "
            f"{X.place(unseen.argmax(), j)}, which was not seen in training: those "
            f"were {list(known)}. Replace it by one of them, or fit again."
        )
    ones = found[:, None] == np.arange(1, len(known))
    return np.where(found[:, None] < 0, np.nan, ones)


def _numbers(X: Table, j: int) -> np.ndarray:
    """Return a column that was numeric in training, whatever its type is now."""
    if j not in X.levels:
        return X.values[:, [j]]
    given = np.array([*X.levels[j], np.nan], dtype=object)[_keys(X, j)[1]]
    numbers, bad = read_numbers(given)
    if bad.any():
        raise not_a_number("X", X.place(bad.argmax(), j), given[bad][0])
    return numbers.astype(float)[:, None]
