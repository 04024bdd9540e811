"""Build the Cython kernels. All metadata is in pyproject.toml.

``SKLARMA_BOUNDSCHECK=1`` builds them with bounds checks and little optimisation.
"""

import multiprocessing
import os
import sys
from pathlib import Path

import numpy as np
from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

CHECKED = os.environ.get("SKLARMA_BOUNDSCHECK") == "1"
WINDOWS = sys.platform == "win32"
NUMPY = Path(np.get_include())
OPTIMISATION = ["-Og", "-g1"] if CHECKED else ["-O3", "-g0"]
FLAGS = [] if WINDOWS else [*OPTIMISATION, "-fno-math-errno"]
JOBS = min(os.cpu_count() or 1, 8)
# Cython's support code is most of a small kernel, so it is compiled once for all.
SHARED = "sklarma._cyutility"


def extension(source: Path) -> Extension:
    """Describe one kernel, linked to NumPy's random distributions."""
    return Extension(
        ".".join(source.with_suffix("").parts),
        [source.as_posix()],
        depends=[header.as_posix() for header in source.parent.glob("*.h")],
        include_dirs=[str(NUMPY), "."],
        library_dirs=[str(NUMPY.parents[1] / "random/lib"), str(NUMPY.parent / "lib")],
        libraries=["npyrandom", "npymath"] + ([] if WINDOWS else ["m"]),
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_2_0_API_VERSION")],
        extra_compile_args=FLAGS,
    )


class BuildKernels(build_ext):
    """Runs Cython only when compiling, not for metadata or the sdist."""

    def run(self) -> None:
        """Translate to C, and compile."""
        # Other start methods would import the build tool again in every worker.
        forks = multiprocessing.get_start_method() == "fork"
        translated = cythonize(
            self.extensions,
            build_dir="build/checked" if CHECKED else "build/plain",
            nthreads=JOBS if forks else 0,
            shared_utility_qualified_name=SHARED,
            compiler_directives={
                "language_level": 3,
                "boundscheck": CHECKED,
                "initializedcheck": CHECKED,
                "wraparound": False,
                "cdivision": True,
            },
        )
        by_name = {module.name: module for module in translated}
        for module in self.extensions:
            module.sources = by_name[module.name].sources
            module.include_dirs = by_name[module.name].include_dirs
        # File times cannot tell that the compiler or its options have changed.
        stamp = Path(self.build_lib).with_name("options.txt")
        options = repr([FLAGS, *map(os.environ.get, ("CC", "CFLAGS", "LDFLAGS"))])
        self.force = self.force or not stamp.exists() or stamp.read_text() != options
        self.parallel = self.parallel or JOBS
        super().run()
        stamp.write_text(options)


setup(
    ext_modules=[
        Extension(SHARED, [], extra_compile_args=FLAGS),
        *map(extension, sorted(Path("sklarma").rglob("*.pyx"))),
    ],
    cmdclass={"build_ext": BuildKernels},
)
