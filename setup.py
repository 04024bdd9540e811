"""Build the Cython kernels. All metadata is in pyproject.toml.

``SKLARMA_BOUNDSCHECK=1`` builds them with bounds checks and little optimisation.
``SKLARMA_ONE_LANE=1`` builds them without SIMD vectors, as MSVC does.
"""

import multiprocessing
import os
import re
import sys
from pathlib import Path

import numpy as np
from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

CHECKED = os.environ.get("SKLARMA_BOUNDSCHECK") == "1"
ONE_LANE = os.environ.get("SKLARMA_ONE_LANE") == "1"
WINDOWS = sys.platform == "win32"
NUMPY = Path(np.get_include())
JOBS = min(os.cpu_count() or 1, 8)
# Cython's support code is most of a small kernel, so it is compiled once for all.
SHARED = "sklarma._cyutility"
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": CHECKED,
    "initializedcheck": CHECKED,
    "wraparound": False,
    "cdivision": True,
    # Each of these would add C that no kernel needs.
    "auto_pickle": False,
    "binding": False,
    "optimize.unpack_method_calls": False,
}

# Most of the C handles Python objects, and optimising it is half of the build time.
# These are its functions, by Cython's names: helpers other than the arithmetic ones,
# argument parsers, type slots, the module's body and constructors.
GLUE = re.compile(
    r"^ *(?:CYTHON_INLINE\s+)?static (?:CYTHON_INLINE )?([\w *]*\n?\b"
    r"(?:__Pyx_(?!(?:abs|div|mod|pow|is_valid)_)\w+|__pyx_(?:pw|tp|pymod)_\w+"
    r"|__pyx_pf_\w+___init__)\()",
    re.MULTILINE,
)
DEFINE_GLUE = """
#if defined(__clang__)
#define GLUE __attribute__((unused, noinline))
#elif defined(__GNUC__)
#define GLUE __attribute__((unused, noinline, optimize("Og")))
#else
#define GLUE
#endif
"""


def flags(optimisation: str) -> list[str]:
    """Return the compiler's options. MSVC keeps those of Python."""
    level = ["-Og", "-g1"] if CHECKED else [optimisation, "-g0"]
    return [] if WINDOWS else [*level, "-fno-math-errno"]


def extension(source: Path) -> Extension:
    """Describe one kernel, linked to NumPy's random distributions."""
    return Extension(
        ".".join(source.with_suffix("").parts),
        [source.as_posix()],
        include_dirs=[str(NUMPY), "."],
        library_dirs=[str(NUMPY.parents[1] / "random/lib"), str(NUMPY.parent / "lib")],
        libraries=["npyrandom", "npymath"] + ([] if WINDOWS else ["m"]),
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_2_0_API_VERSION")]
        + ([("SKLARMA_ONE_LANE", None)] if ONE_LANE else []),
        extra_compile_args=flags("-O3"),
    )


def mark_glue(source: Path) -> None:
    """Tell the compiler to spend little on the `GLUE` of a generated file."""
    # Cython knows its own files by their first line.
    first, code = source.read_text("utf-8").split("\n", 1)
    if not code.startswith(DEFINE_GLUE):
        code = GLUE.sub(r"static GLUE \1", code)
        source.write_text(f"{first}\n{DEFINE_GLUE}{code}", "utf-8")


class BuildKernels(build_ext):
    """Runs Cython only when compiling, not for metadata or the sdist."""

    def run(self) -> None:
        """Translate to C and compile, in parallel, whatever has changed."""
        # File times cannot tell that the compiler or its options have changed.
        stamp = Path(self.build_lib).with_name("options.txt")
        settings = [CHECKED, ONE_LANE, *map(os.getenv, ("CC", "CFLAGS", "LDFLAGS"))]
        options = repr([*settings, np.__version__, Path(__file__).read_bytes()])
        if not stamp.exists() or stamp.read_text() != options:
            stamp.unlink(missing_ok=True)
            self.force = True
        # Workers that are not forked would import the build tool again.
        if forks := sys.platform == "linux":
            multiprocessing.set_start_method("fork", force=True)
        translated = cythonize(
            self.extensions,
            build_dir="build/c",
            force=bool(self.force),
            nthreads=JOBS if forks else 0,
            shared_utility_qualified_name=SHARED,
            compiler_directives=DIRECTIVES,
        )
        by_name = {module.name: module for module in translated}
        for module in self.extensions:
            found = by_name[module.name]
            module.sources, module.depends = found.sources, found.depends
            module.include_dirs = found.include_dirs
            mark_glue(Path(module.sources[0]))
        self.parallel = self.parallel or JOBS
        super().run()
        stamp.write_text(options)


setup(
    ext_modules=[
        Extension(SHARED, [], extra_compile_args=flags("-O1")),
        *map(extension, sorted(Path("sklarma").rglob("*.pyx"))),
    ],
    cmdclass={"build_ext": BuildKernels},
)
