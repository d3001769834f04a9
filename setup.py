"""Compiles every .pyx file as C++. All other build settings are in pyproject.toml."""

import os

from Cython.Build import cythonize
from setuptools import Extension, setup

JOBS = os.cpu_count() or 1
# Without contraction a multiply and an add round alike on every CPU, so each CPU makes the same decisions.
FLAGS = ["-std=c++17", "-O3", "-g0", "-fvisibility=hidden", "-ffp-contract=off"]

if __name__ == "__main__":  # Cython's worker processes may import this file.
    kernels = Extension("*", ["*/knap*/**/*.pyx"], language="c++", include_dirs=["engine"], extra_compile_args=FLAGS)
    setup(
        ext_modules=cythonize(
            [kernels],
            nthreads=JOBS,
            build_dir="build/cython",
            include_path=["engine"],
            compiler_directives={"language_level": 3, "auto_pickle": False},
        ),
        options={"build_ext": {"parallel": JOBS}},
    )
