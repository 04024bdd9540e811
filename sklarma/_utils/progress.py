"""Progress bars, which need the ``progress`` extra."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from .checks import require


@contextmanager
def progress(
    verbose: Any, total: int | None, unit: str
) -> Iterator[Callable[[int], Any]]:
    """Yield a function that counts work done, and shows it if ``verbose``."""
    if not verbose:
        yield lambda done: None
        return
    with require("tqdm.auto", "progress").tqdm(total=total, unit=unit) as bar:
        yield bar.update
