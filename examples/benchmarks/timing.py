"""What the speed benchmarks share. Time is CPU time, of all threads together."""

import argparse
import time
import tracemalloc
from collections.abc import Callable

from threadpoolctl import threadpool_limits


def seconds(task: Callable[[], object], repeats: int = 1) -> float:
    """Return the mean time of a call."""
    start = time.process_time()
    for _ in range(repeats):
        task()
    return (time.process_time() - start) / repeats


def peak_megabytes(task: Callable[[], object]) -> float:
    """Return the most memory that a call allocates. Tracing slows it: time it apart."""
    tracemalloc.start()
    try:
        task()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def run(benchmark: Callable[[bool], None], description: str | None) -> None:
    """Call ``benchmark(quick)`` as the command line asks, with BLAS on one thread."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="the smallest sizes")
    with threadpool_limits(1):
        benchmark(parser.parse_args().quick)
