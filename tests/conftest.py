"""Settings of the whole test suite."""

import importlib
import os
import signal
import sys
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

import pytest

# Tests run side by side, and their matrices are too small to gain from threads.
for library in ("OMP", "OPENBLAS", "MKL"):
    os.environ.setdefault(f"{library}_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "Agg"

ROOT = Path(__file__).resolve().parents[1]
BUILT_IN_PLACE = any((ROOT / "sklarma").rglob(f"*{EXTENSION_SUFFIXES[0]}"))


def prefer_installed_package():
    """After ``pip install .`` the sources have no kernels, and must not be imported."""
    sys.path[:] = [*(p for p in sys.path if Path(p).resolve() != ROOT), str(ROOT)]


@pytest.fixture
def ctrl_c():
    """Let SIGINT raise KeyboardInterrupt: a shell's background jobs ignore it."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


def pytest_collection_finish():
    # pytest has put the checkout first again, and worker processes inherit the path.
    if not BUILT_IN_PLACE:
        prefer_installed_package()


if not BUILT_IN_PLACE:
    prefer_installed_package()
    os.environ["PYTHONSAFEPATH"] = "1"
    importlib.import_module("sklarma")
