"""Collect each thread's warnings apart; ``catch_warnings`` alone mixes them up."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

_lock = threading.Lock()
_messages: dict[int, list[str]] = {}
_installed = ExitStack()


def _install() -> None:
    _installed.enter_context(warnings.catch_warnings())
    show = warnings.showwarning

    def record(message: Any, *args: Any, **kwargs: Any) -> None:
        if (own := _messages.get(threading.get_ident())) is None:
            show(message, *args, **kwargs)
        elif str(message) not in own:
            own.append(str(message))

    # Whatever the caller's filters, so that every worker reports the same.
    warnings.simplefilter("always", UserWarning)
    warnings.showwarning = record


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Yield a list that receives this thread's warnings instead of the screen."""
    with _lock:
        if not _messages:
            _install()
        own = _messages[threading.get_ident()] = []
    try:
        yield own
    finally:
        with _lock:
            del _messages[threading.get_ident()]
            if not _messages:
                _installed.close()
