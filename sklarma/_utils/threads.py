"""A ``map`` that runs on threads."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from joblib import effective_n_jobs

#: ``map``, or its like on threads.
Mapper = Callable[..., Iterator[Any]]


@contextmanager
def threads(n_jobs: int | None, tasks: int) -> Iterator[Mapper]:
    """Yield a ``map`` that runs on threads, or in place if one is enough."""
    count = 1 if n_jobs is None else min(effective_n_jobs(n_jobs), tasks)
    if count <= 1:
        yield map
        return
    pool = ThreadPoolExecutor(count)
    try:
        yield pool.map
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
