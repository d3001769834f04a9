"""Times `knapstream run` beside a loop that only parses and prints JSON, and its start beside importing NumPy."""

import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks import report
from benchmarks.workloads import FAMILIES, Update, churn
from knapstream.codec import encode_json_lines

RUN_TARGET = 1.5
START_TARGET = 2
KNAPSTREAM = [sys.executable, "-m", "knapstream"]
JSON_LOOP = """
import json, sys
def copy(path):
    write = sys.stdout.write
    for line in open(path, encoding="utf-8"):
        write(json.dumps(json.loads(line)) + "\\n")
copy(sys.argv[1])
"""


def seconds(*command: str | Path) -> float:
    start = time.perf_counter()
    subprocess.run(command, stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - start


def verdict(ratio: float, target: float) -> list[str]:
    return [f"{ratio:.2f}", f"at most {target}: {'met' if ratio <= target else 'missed'}"]


def in_cents(updates: list[Update]) -> list[Update]:
    return [update | {"value": update["value"] / 100} if "value" in update else update for update in updates]


def inputs(items: int, updates: int, with_traces: bool) -> Iterator[tuple[str, bytes]]:
    for family in FAMILIES:
        stream = churn(family, items, updates)
        yield family, encode_json_lines(stream.as_sent())
        if family == "uncorrelated":
            decimal = stream._replace(load=in_cents(stream.load), updates=in_cents(stream.updates))
            yield f"{family}, values with two decimals", encode_json_lines(decimal.as_sent())
    tool = report.SHARED / "tools" / "workload.py"
    for trace in ("mempool", "cluster") if with_traces and tool.exists() else ():
        yield f"{trace} trace", subprocess.run([sys.executable, tool, trace], capture_output=True, check=True).stdout


def throughput_rows(path: Path, items: int, updates: int, with_traces: bool) -> Iterator[list[str]]:
    for name, data in inputs(items, updates, with_traces):
        path.write_bytes(data)
        lines = data.count(b"\n")
        baseline, ours = seconds(sys.executable, "-c", JSON_LOOP, path), seconds(*KNAPSTREAM, "run", path)
        ratio, met = verdict(ours / baseline, RUN_TARGET)
        target = met if lines >= updates else "none: too few lines"
        yield [name, f"{lines:,}", f"{baseline:.2f} s", f"{ours:.2f} s", f"{lines / ours:,.0f}", ratio, target]


def start_rows(path: Path, rounds: int) -> Iterator[list[str]]:
    path.write_text('{"op": "put_knapsack", "id": "node-1", "capacity": 64}\n', encoding="utf-8")
    commands = {
        "baseline": [sys.executable, "-c", "import numpy"],
        "`knapstream --help`": [*KNAPSTREAM, "--help"],
        "`knapstream run` on one line": [*KNAPSTREAM, "run", str(path)],
    }
    timings = [[seconds(*command) for command in commands.values()] for _ in range(rounds)]
    baseline, *medians = map(statistics.median, zip(*timings, strict=True))
    for name, ours in zip(list(commands)[1:], medians, strict=True):
        yield [name, f"{baseline * 1000:.0f} ms", f"{ours * 1000:.0f} ms", *verdict(ours / baseline, START_TARGET)]


def main() -> None:
    options = report.arguments(__doc__).parse_args()
    items, updates, rounds = (100, 200, 1) if options.quick else (100_000, 1_000_000, 11)
    with tempfile.TemporaryDirectory() as directory:
        path = Path(directory, "updates.jsonl")
        throughput = report.table(
            [
                "input",
                "lines",
                "`json.loads` and `json.dumps`",
                "`knapstream run`",
                "lines a second",
                "ratio",
                "target",
            ],
            throughput_rows(path, items, updates, with_traces=not options.quick),
        )
        start = report.table(["start", "Python with NumPy", "knapstream", "ratio", "target"], start_rows(path, rounds))
    method = (
        f"Each generated input loads {items:,} items in batches and then sends {updates:,} single updates, with one "
        "knapsack that holds half of their size. Times are wall-clock for the whole process, with its output "
        f"discarded: one run of each input, and the median of {rounds} starts."
    )
    text, command = f"{throughput}\n\n{start}\n\n{method}", "python -m benchmarks.command_line"
    report.show(text, page="performance.md", section="command-line", command=command, publish=options.publish)


if __name__ == "__main__":
    main()
