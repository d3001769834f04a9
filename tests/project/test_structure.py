import re
import subprocess
import sys

import pytest

from tests.support.paths import ROOT

IMPORT = re.compile(r"^\s*(?:from (knap[\w.]+) c?import ([\w, ]*)|c?import (knap[\w.]+))", re.MULTILINE)
# From the bottom up. A part may import those before it, and none after it. * is the package's other modules.
LAYERS = {
    "engine": "errors < records < core < model < bounds < static < graphs < policies < questions < *",
    "stream": (
        "errors < messages < wire < replay < decide < * < files < embedded < kafka < audit < moving < http < client"
        " < demo < cli"
    ),
}
# These gather the parts behind them.
FRONT_DOORS = {"knapstream/__init__.py", "knapstream/__main__.py"}


def sources(folder):
    return [path for path in (ROOT / folder).rglob("*") if path.suffix in (".py", ".pyx", ".pxd")]


def imports(path):
    for module, names, plain in IMPORT.findall(path.read_text()):
        yield from [plain] if plain else (f"{module}.{name.strip()}" for name in names.split(","))


def test_the_engine_knows_nothing_of_the_stream():
    assert not [path for path in sources("engine") if any(name.startswith("knapstream") for name in imports(path))]


@pytest.mark.parametrize("folder", LAYERS)
def test_imports_point_one_way(folder):
    layers = LAYERS[folder].split(" < ")

    def level(part):
        return layers.index(part if part in layers else "*")

    package, against_the_grain = ROOT / folder / f"knap{folder}", []
    for path in sources(folder):
        if path.relative_to(package.parent).as_posix() not in FRONT_DOORS:
            own = level(path.relative_to(package).with_suffix("").parts[0])
            inner = [name for name in imports(path) if name.startswith(f"{package.name}.")]
            against_the_grain += [(path.name, name) for name in inner if level(name.split(".")[1]) > own]
    assert not against_the_grain


@pytest.mark.parametrize("folder", LAYERS)
def test_no_two_subfolders_import_each_other(folder):
    """A folder and those within it are one part, so they may."""
    root = ROOT / folder
    packages = {path.parent.relative_to(root).parts for path in sources(folder)}

    def package_of(name):
        return max((parts for parts in packages if tuple(name.split(".")[: len(parts)]) == parts), key=len, default=())

    uses = {
        (path.parent.relative_to(root).parts, package_of(name)) for path in sources(folder) for name in imports(path)
    }
    apart = {(one, other) for one, other in uses if one[: len(other)] != other and other[: len(one)] != one}
    assert apart
    assert not [(one, other) for one, other in apart if (other, one) in apart]


def test_few_modules_lie_loose_in_the_stream_package():
    loose = {path.stem for path in sources("stream") if path.parent.name == "knapstream"}
    assert "__init__" in loose
    assert len(loose) <= 8


@pytest.mark.slow
def test_the_stubs_match_the_compiled_modules(tmp_path):
    stubs = [path for folder in LAYERS for path in (ROOT / folder).rglob("*.pyi")]
    modules = [".".join(path.relative_to(ROOT).with_suffix("").parts[1:]) for path in stubs if path.stem != "__init__"]
    allowed = tmp_path / "allowed"  # Cython's own names, imported constants, and constructors whose signature it hides.
    constructors = "(DensityBands|Batches).__init__"
    unseen = "Block|Batch|Trial|Brancher|Checkpoint|Origin"  # Classes that no Python code names.
    allowed.write_text(rf".*\.(__test__|__pyx_capi__|__pyx_vtable__|[A-Z_]+|{unseen}|{constructors})")
    options = ["--mypy-config-file", "pyproject.toml", "--allowlist", allowed, "--ignore-unused-allowlist"]
    command = [sys.executable, "-m", "mypy.stubtest", *options, "--ignore-disjoint-bases", *modules]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
