"""Each package imports only from those below it, and no model imports another."""

import re
from importlib.util import resolve_name
from pathlib import Path

import pytest

PACKAGE = Path(__file__).resolve().parents[1] / "sklarma"
LAYERS = [
    {"_utils"},
    {"_numerics"},
    {"_data", "_forecast"},
    {"_statespace", "_mcmc"},
    {"_base"},
    {"_sarima"},
    {"_models"},
    {"datasets", "plots", "_tools"},
    {"sktime", "statsforecast"},
    {"__init__"},
]
HEIGHT = {name: k for k, layer in enumerate(LAYERS) for name in layer}
IMPORT = re.compile(
    r"^ *(?:from ([\w.]+) c?import (\([^)]*\)|.*)|c?import ([\w.]+))", re.MULTILINE
)
INCLUDE = re.compile(r'^(?:include|cdef extern from) "([^"<]+)"', re.MULTILINE)
SOURCES = sorted(
    path.relative_to(PACKAGE)
    for suffix in ("py", "pyi", "pyx", "pxd", "pxi")
    for path in PACKAGE.rglob(f"*.{suffix}")
)


def unit(parts):
    """Return the package that a module is in; each model counts as one."""
    return tuple(parts[: 2 if parts[0] == "_models" else 1])


def used(source, text):
    """Yield the parts of the name of each module of ours that ``text`` uses."""
    package = ".".join(["sklarma", *source.parent.parts])
    for module, names, plain in IMPORT.findall(text):
        top, *parts = resolve_name(module or plain, package).split(".")
        if top == "sklarma":
            for name in re.findall(r"(?:^|[,(])\s*(\w+)", names) or [""]:
                yield [*parts, name] if parts or name in HEIGHT else ["__init__"]
    for name in INCLUDE.findall(text):
        for folder in (PACKAGE / source.parent, PACKAGE.parent):
            if (folder / name).exists():
                yield (folder / name).resolve().relative_to(PACKAGE).parts


def violations(source, text):
    own = unit(source.with_suffix("").parts)
    others = {unit(parts) for parts in used(source, text)} - {own}
    return {other for other in others if HEIGHT[other[0]] >= HEIGHT[own[0]]}


def test_imports_point_down():
    assert len(SOURCES) > 100
    found = {s: violations(s, (PACKAGE / s).read_text("utf-8")) for s in SOURCES}
    assert not {source: wrong for source, wrong in found.items() if wrong}


@pytest.mark.parametrize(
    ("source", "line"),
    [
        ("_models/ma/normal.py", "from ..arima.prior import DEFAULT"),
        ("_models/ma/normal.py", "from sklarma._models import arima"),
        ("_mcmc/chains.pyx", "from sklarma._statespace.kalman cimport Kalman"),
        ("_numerics/a.pyx", 'include "../_statespace/kalman.pxd"'),
        ("_data/grid.py", "    import sklarma._base.state"),
        ("_tools/many.py", "from sklarma import BayesianARIMA"),
    ],
)
def test_a_wrong_import_is_seen(source, line):
    assert violations(Path(source), line)
