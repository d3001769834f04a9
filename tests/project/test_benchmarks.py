"""Runs each benchmark on tiny inputs, and has it rewrite a copy of the page of figures."""

import re
import subprocess
import sys
from importlib.util import find_spec

import pytest

from benchmarks import report
from benchmarks.__main__ import NAMES
from benchmarks.resolving import environment
from tests.support.public_data import DATA

HAS_DATA, HAS_OR_TOOLS = DATA.is_dir(), bool(find_spec("ortools"))
HAS_RIVALS = HAS_OR_TOOLS and environment.INSTALLED.exists()
# The number of rows in each table that a benchmark prints, and whether it writes each of its sections of the page.
EXPECTED = {
    "updates": ([10, 7, *[2] * HAS_DATA, 5], {"library": True, "families": True, "traces": HAS_DATA}),
    "rules": ([7, 2], {"rules": True}),
    "resolving": ([9] * HAS_RIVALS, {"resolving": HAS_RIVALS}),
    "asking": ([3, 3], {"asking": True}),
    "proofs": ([10], {"proofs": True}),
    "command_line": ([8, 2], {}),
    "kafka": ([9, 5, 2, 6], {"kafka": True, "kafka-durability": True, "kafka-spread": True}),
    "serve": ([3, 5], {"serve": True}),
    "moving": ([5, 2], {"moving": True}),
    "static": (
        [*[6, 4] * HAS_DATA, *[2 + 2 * HAS_DATA, 1] * HAS_OR_TOOLS, 5, 2, *[3] * HAS_DATA * (1 + HAS_OR_TOOLS)],
        dict.fromkeys(["optima", "exact", "rule-files"], HAS_DATA)
        | {"peers": HAS_OR_TOOLS, "rule-peers": HAS_DATA and HAS_OR_TOOLS},
    ),
    "multiple": ([2 + HAS_OR_TOOLS, 8, 4, 4], {"streams": True}),
    "dynamic_algorithms": ([8, 8, 4], {"by-items": True}),
    "convolution": ([2], {}),
    "theorems": ([13, 6, 3], {}),
    "graphs.updates": ([4, 3, 2], {}),
    "graphs.networks": ([6, 1] * HAS_DATA, {}),
    "graphs.cycles": ([2, 4], {}),
    "graphs.trees": ([4], {}),
    "graphs.growth": ([4], {}),
}


def sections(page):
    return dict(re.findall(r"<!-- ([\w -]+) -->(.*?)<!-- /\1 -->", page.read_text(encoding="utf-8"), re.DOTALL))


def tables(text):
    """Return each table's header and rows, as lists of cells."""
    found = [[row[1:-1].split("|") for row in table.splitlines()] for table in re.findall(r"(?m)(?:^\|.*\n)+", text)]
    return [(header, rows) for header, _, *rows in found]


def columns(text):
    """Return the names of the columns, without those that only differ in the size of the input."""
    return [{re.sub(r"\d[\d,.]*", "N", cell) for cell in header} for header, _ in tables(text)]


def test_each_table_on_the_page_has_a_benchmark():
    assert list(EXPECTED) == NAMES
    assert sorted(sections(report.PAGE)) == sorted(section for _, own in EXPECTED.values() for section in own)


def test_the_speed_in_the_readme_is_that_on_the_page():
    [(_, rows)] = tables(sections(report.PAGE)["families"])
    times = [float(row[1].split("/")[0]) for row in rows]
    stated = sections(report.ROOT / "README.md")["speed"].split(" to ")
    assert list(map(float, stated)) == pytest.approx([min(times), max(times)], abs=0.51)


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_a_benchmark_prints_its_tables_and_rewrites_its_own_sections(name, request, tmp_path):
    if name in ("kafka", "moving"):
        request.getfixturevalue("broker")  # Skips where no broker can start.
    page, before = tmp_path / "page.md", sections(report.PAGE)
    page.write_bytes(report.PAGE.read_bytes())
    command = [sys.executable, "-m", f"benchmarks.{name}", "--quick", "--publish", page]
    done = subprocess.run(command, cwd=report.ROOT, capture_output=True, encoding="utf-8", check=False)
    assert done.returncode == 0, done.stderr[-3000:]

    row_counts, own = EXPECTED[name]
    assert [len(rows) for _, rows in tables(done.stdout)] == row_counts
    for header, rows in tables(done.stdout):
        for row in rows:
            assert len(row) == len(header)
            assert re.search(r"[1-9]", "".join(row[1:])), row
            assert not re.search(r"\b(nan|inf|None)\b", "".join(row)), row
    rewritten = {section: text for section, text in sections(page).items() if text != before[section]}
    assert set(rewritten) == {section for section, written in own.items() if written}
    for section, text in rewritten.items():
        assert columns(text) == columns(before[section])
