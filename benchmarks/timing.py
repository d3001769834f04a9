"""Times a job by the processor's clock, which other programs on the machine do not advance."""

import gc
from collections.abc import Callable
from time import process_time


def cpu_seconds(job: Callable[[], object]) -> float:
    start = process_time()
    job()
    return process_time() - start


def mean_seconds(job: Callable[[], object], repeats: int = 1) -> float:
    """The garbage of earlier work is collected first."""
    gc.collect()
    start = process_time()
    for _ in range(repeats):
        job()
    return (process_time() - start) / repeats


def ms(duration: float) -> str:
    return f"{duration * 1000:,.0f}" if duration >= 0.1 else f"{duration * 1000:.3g}"
