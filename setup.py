"""Build the Cython kernels. All metadata is in pyproject.toml.

``SKLARMA_BOUNDSCHECK=1`` builds them with bounds checks.
"""

import os
import sys
from pathlib import Path

import numpy as np
from Cython.Build import cythonize
from setuptools import Extension, setup

CHECKED = os.environ.get("SKLARMA_BOUNDSCHECK") == "1"
WINDOWS = sys.platform == "win32"
NUMPY = Path(np.get_include())
FLAGS = [] if WINDOWS else ["-O3", "-g0", "-fno-math-errno"]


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


setup(
    ext_modules=cythonize(
        [extension(source) for source in sorted(Path("sklarma").rglob("*.pyx"))],
        build_dir="build/checked" if CHECKED else "build/plain",
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
        },
    ),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
