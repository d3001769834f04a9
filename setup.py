"""Compiles every .pyx file as C++, and the hot Python modules with mypyc. Other build settings are in pyproject.toml.

A compiled kernel is kept in build/kernels under a hash of all that it is made from. So an edit recompiles only the
kernels that depend on it, whatever the files' dates say, and although pip builds in a new folder each time.
"""

import hashlib
import os
import re
import shutil
from importlib.metadata import version
from pathlib import Path

from Cython.Build import cythonize
from mypyc.build import mypycify
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

ROOTS = ["engine", "stream"]
PYTHON = (".py", ".pyi")
COMPILED = Path("build/kernels")
JOBS = os.cpu_count() or 1
# A lower level compiles sooner, for tests. CFLAGS does not choose it: many systems set -O2, which halves some speeds.
OPTIMIZATION = os.environ.get("KNAPSTREAM_BUILD_OPTIMIZATION", "-O3")
# Without contraction a multiply and an add round alike on every CPU, so each CPU makes the same decisions.
FLAGS = [OPTIMIZATION, "-g0", "-fvisibility=hidden", "-ffp-contract=off"]
DIRECTIVES = {"language_level": 3, "auto_pickle": False}

# Every update with rules runs through these. They stay plain Python, which is type-checked and also runs as it is.
HOT_PYTHON = {
    "bounds/rules": "priced pricing shortfalls tariffs",
    "model/rules": "catalog copying draft editing edits feasibility labels packing parts reading vectors",
    "policies/rules": (
        "admitting evicting filling improving indexes moves neighbourhood ranks rooms settling victims waiting weights"
    ),
}
HOT_FILES = [f"engine/knapengine/{folder}/{name}.py" for folder, names in HOT_PYTHON.items() for name in names.split()]
HOT_LIBRARY = "knapengine.rules"  # mypyc puts their code in one library, and leaves a small loader for each.
# What is installed beside the build must not change its result.
MYPY_OPTIONS = ["--config-file=", "--no-site-packages", "--ignore-missing-imports", "--follow-imports=silent"]


def with_dependencies(source: Path, found: set[Path]) -> set[Path]:
    """Add a file to `found`, with the declarations that it imports and the headers that it includes, and theirs."""
    if source.is_file() and source not in found:
        found.add(source)
        text = source.read_text(encoding="utf-8")
        names = [f"{module.replace('.', '/')}.pxd" for module in re.findall(r"from (knap[\w.]+) cimport", text)]
        names += re.findall(r'"([\w/]+\.h)"', text)
        for module in re.findall(r"^from (knap[\w.]+) import", text, re.MULTILINE) if source.suffix in PYTHON else ():
            names += [module.replace(".", "/") + suffix for suffix in PYTHON]
        for name in names:
            for folder in [source.parent, *ROOTS]:
                with_dependencies(Path(folder, name), found)
    return found


class BuildChangedKernels(build_ext):
    def build_extensions(self) -> None:
        self.kept = {kernel.name: self.keeping_place(kernel) for kernel in self.extensions}
        changed = {kernel.name: kernel for kernel in self.extensions if not self.kept[kernel.name].exists()}
        kernels = [kernel for kernel in changed.values() if kernel.language == "c++"]
        options = {"build_dir": "build/cython", "include_path": ROOTS, "compiler_directives": DIRECTIVES}
        translations = cythonize(kernels, nthreads=JOBS * (len(kernels) > 1), force=True, **options)
        if len(kernels) < len(changed):
            translations += mypycify([*MYPY_OPTIONS, *HOT_FILES], target_dir="build/mypyc", group_name=HOT_LIBRARY)
        for translated in translations:
            if kernel := changed.get(translated.name):
                kernel.sources, kernel.include_dirs = translated.sources, translated.include_dirs
        self.force, self.parallel = True, JOBS
        super().build_extensions()

    def build_extension(self, kernel: Extension) -> None:
        kept, built = self.kept[kernel.name], Path(self.get_ext_fullpath(kernel.name))
        built.parent.mkdir(parents=True, exist_ok=True)
        if kept.exists():
            shutil.copy(kept, built)
        else:
            super().build_extension(kernel)
            kept.parent.mkdir(parents=True, exist_ok=True)
            os.replace(shutil.copy(built, f"{kept}.{os.getpid()}"), kept)  # Never leave half a file there.

    def keeping_place(self, kernel: Extension) -> Path:
        inputs: set[Path] = set()
        for source in map(Path, kernel.sources):
            with_dependencies(source, with_dependencies(source.with_suffix(".pxd"), inputs))
        translator = [version("Cython"), DIRECTIVES] if kernel.language == "c++" else [version("mypy"), HOT_FILES]
        tools = [*translator, kernel.extra_compile_args, self.compiler.compiler_so]
        digest = hashlib.sha256(repr([tools, [path.read_bytes() for path in sorted(inputs)]]).encode())
        return COMPILED / f"{digest.hexdigest()[:20]}.{self.get_ext_filename(kernel.name).replace(os.sep, '.')}"


def name_of(source: Path) -> str:
    return ".".join(source.with_suffix("").parts[1:])


def kernel_in(source: Path) -> Extension:
    flags = ["-std=c++17", *FLAGS]
    return Extension(name_of(source), [str(source)], language="c++", include_dirs=ROOTS, extra_compile_args=flags)


def hot_python() -> list[Extension]:
    """The library comes first, since it takes longest. A loader is the same whatever its module says."""
    loaders = [name_of(path) for path in map(Path, HOT_FILES) if path.exists()]
    sources = {f"{HOT_LIBRARY}__mypyc": HOT_FILES} | {name: [] for name in loaders} if loaders else {}
    return [Extension(name, files, language="c", extra_compile_args=[*FLAGS, "-w"]) for name, files in sources.items()]


if __name__ == "__main__":  # Cython's worker processes may import this file.
    kernels = [kernel_in(source) for root in ROOTS for source in sorted(Path(root).rglob("*.pyx"))]
    setup(ext_modules=hot_python() + kernels, cmdclass={"build_ext": BuildChangedKernels})
