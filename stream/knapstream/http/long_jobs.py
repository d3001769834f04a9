"""Keeps long jobs off the event loop."""

import asyncio
from collections.abc import Callable
from typing import TypeVar

INLINE_STEPS = 5_000  # A job of more steps than this would hold up the event loop for many milliseconds.

T = TypeVar("T")


def is_long(steps: int) -> bool:
    return steps > INLINE_STEPS


async def run_steps(steps: int, job: Callable[[], T]) -> T:
    """Run a job of about this many steps, in a thread if it is long."""
    return await asyncio.to_thread(job) if is_long(steps) else job()
