"""Builds the kernel. Set GEMACO_CHECK_BOUNDS=1 to compile it with index checks."""

import os

from Cython.Build import cythonize
from setuptools import Extension, setup

checked = os.environ.get("GEMACO_CHECK_BOUNDS") == "1"

setup(
    ext_modules=cythonize(
        [Extension("gemaco.likelihood._kernel", ["ext/kernel.pyx"])],
        build_dir="build/checked" if checked else "build/plain",
        compiler_directives={
            "language_level": 3,
            "boundscheck": checked,
            "initializedcheck": False,
            "wraparound": False,
            "cdivision": True,
        },
    )
)
