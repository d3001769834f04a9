"""Shows on a terminal that long work goes on. Short work, and work in a pipeline, shows nothing."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

QUIET_SECONDS = 0.5


@contextmanager
def progress(stage: str, shown: bool = True) -> Iterator[Callable[[str], None]]:
    """Yield a function that names the present stage. The line is wiped when the block ends."""
    if not (shown and sys.stderr and sys.stderr.isatty()):
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = SpinnerColumn("line"), TextColumn("{task.description}", markup=False), TimeElapsedColumn()
    display = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
    task = display.add_task(stage, total=None)
    timer = threading.Timer(QUIET_SECONDS, display.start)
    timer.start()
    try:
        yield lambda stage: display.update(task, description=stage)
    finally:
        timer.cancel()
        timer.join()
        if display.live.is_started:
            display.stop()
