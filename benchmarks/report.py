"""Prints a benchmark's table and, given --publish, writes it into its place in the docs."""

import argparse
import os
import platform
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

ROOT = Path(__file__).absolute().parents[1]
DOCS = ROOT / "docs"
SHARED = ROOT.parent / "shared"


def arguments(description: str | None) -> argparse.ArgumentParser:
    """Return a parser with the flags that every benchmark takes."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--publish", action="store_true", help="write the tables and plots into docs/")
    parser.add_argument("--quick", action="store_true", help="tiny inputs, to see that it runs; figures mean nothing")
    return parser


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def verdict(met: bool) -> str:
    return "met" if met else "**missed**"


def hardware() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    cpu = model[1] if model else platform.machine()
    return f"{cpu}, {os.cpu_count()} cores, {platform.system()}, Python {platform.python_version()}"


def show(text: str, *, page: str, section: str, command: str, publish: bool) -> None:
    """Print `text`. To publish, put it between `<!-- section -->` and `<!-- /section -->` in docs/`page`."""
    print(f"\n{text}\n", flush=True)
    if not publish:
        return
    path = DOCS / page
    opening, closing = f"<!-- {section} -->", f"<!-- /{section} -->"
    before, _, rest = path.read_text(encoding="utf-8").partition(opening)
    _, found, after = rest.partition(closing)
    if not found:
        raise SystemExit(f"{path} has no place for this table: add the lines {opening} and {closing}")
    body = f"{opening}\n{text}\n\nMeasured by `{command}` on {hardware()}.\n{closing}"
    path.write_text(before + body + after, encoding="utf-8")
