"""Runs every benchmark, one after another, each in a fresh process. Flags are passed on."""

import subprocess
import sys

from benchmarks import report

NAMES = [
    "updates",
    "rules",
    "resolving",
    "asking",
    "proofs",
    "command_line",
    "kafka",
    "serve",
    "moving",
    "static",
    "multiple",
    "dynamic_algorithms",
    "convolution",
    "theorems",
    "graphs.updates",
    "graphs.networks",
    "graphs.cycles",
    "graphs.trees",
    "graphs.growth",
]

if __name__ == "__main__":
    report.arguments(__doc__).parse_args()
    commands = {name: [sys.executable, "-m", f"benchmarks.{name}", *sys.argv[1:]] for name in NAMES}
    if failed := [name for name, command in commands.items() if subprocess.call(command, cwd=report.ROOT)]:
        sys.exit(f"These benchmarks failed: {', '.join(failed)}")
