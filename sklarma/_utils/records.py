"""The names under which records are stored, which do not change when files move."""

from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T", bound=type)

#: Each dataclass or named tuple that a fitted estimator may hold, by its stored name.
CLASSES: dict[str, type] = {}
NAMES: dict[type, str] = {}


def stored_as(name: str) -> Callable[[T], T]:
    """Let a record be stored as plain data.

    ``name`` and the names of the fields are part of the stored format. A field may be
    added if it has a default; any other change needs a migration.
    """

    def register(cls: T) -> T:
        CLASSES[name], NAMES[cls] = cls, name
        return cls

    return register
