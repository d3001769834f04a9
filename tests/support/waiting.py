"""Waits for what another thread or process brings about."""

import time

PATIENCE_SECONDS = 180


def wait_for(condition, what="a condition"):
    """Return the first true result of `condition()`."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (result := condition()):
        assert time.monotonic() < deadline, f"waited {PATIENCE_SECONDS} s for {what}"
        time.sleep(0.02)
    return result
