"""A real `serve` or `replica`, in a process of its own."""

import os
import re
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

from tests.support.waiting import wait_for


class Process(NamedTuple):
    popen: subprocess.Popen
    url: str
    output: Path

    @property
    def port(self):
        return urlsplit(self.url).port


@contextmanager
def started(*arguments, port=0, **environment):
    """Run `serve` or `replica` until the block ends."""
    command = [sys.executable, "-m", "knapstream", *map(str, arguments), f"--port={port}"]
    with tempfile.NamedTemporaryFile() as output:
        popen = subprocess.Popen(command, stderr=output, env=os.environ | environment)
        path = Path(output.name)

        def announced():
            assert popen.poll() is None, path.read_text()
            return re.search(r"at (http://\S+)\n", path.read_text())

        try:
            yield Process(popen, wait_for(announced, "the server's address")[1], path)
        finally:
            popen.kill()
            popen.wait()
