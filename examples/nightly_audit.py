"""Audits a log, proves that it still holds what earlier runs saw, and notes its new digests.

Usage: python examples/nightly_audit.py DIGESTS.json LOG...
LOG is what `knapstream audit` takes: a file, --data DIR or --broker HOST:PORT.
"""

import json
import subprocess
import sys
from pathlib import Path
from typing import Any


def audit(*arguments: str) -> list[dict[str, Any]]:
    """Return the problems of a sound log, or end the program."""
    command = [sys.executable, "-m", "knapstream", "audit", "--json", *arguments]
    done = subprocess.run(command, stdout=subprocess.PIPE, check=False)
    if not done.stdout:  # It could not read the log, and has said why.
        raise SystemExit(done.returncode)
    report = json.loads(done.stdout)
    for fault in report["faults"]:
        print(f"ALERT: {fault['problem']}, seq {fault['seq']}: {fault['error']}")
    if not report["ok"]:
        raise SystemExit(1)
    return report["problems"]


def main(digests: Path, *log: str) -> None:
    known = json.loads(digests.read_text()) if digests.exists() else {}
    # The new digests are taken first, so that the checks of the old ones vouch for them.
    problems = audit(*log, "--deep=5")
    for problem, digest in known.items():
        audit(*log, f"--problem={problem}", f"--expect={digest}")
    digests.write_text(json.dumps({each["problem"]: f"{each['seq']}:{each['digest']}" for each in problems}))
    for each in problems:
        print(f"{each['problem']} is sound up to seq {each['seq']}")


if __name__ == "__main__":
    if len(sys.argv) < 3:
        raise SystemExit(__doc__)
    main(Path(sys.argv[1]), *sys.argv[2:])
