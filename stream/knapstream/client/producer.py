"""A client's name in the log, and the numbers that it gives its updates."""

import os
import secrets
import time
from collections import defaultdict

# Random names that closed clients have left, each with its last number. By process id, so that a fork takes none.
_spare: defaultdict[int, list[tuple[str, int]]] = defaultdict(list)


class Producer:
    """A problem remembers every name for ever, so a random one is handed on to the process's next client."""

    def __init__(self, name: str | None) -> None:
        self.name, self._last = _spare_or_random() if name is None else (name, 0)
        self._lender = os.getpid() if name is None else None

    def next_number(self) -> int:
        """Numbers follow the clock, so that they also rise when a named producer starts again."""
        self._last = max(self._last + 1, time.time_ns() // 1_000)
        return self._last

    def release(self) -> None:
        """Call it once nothing more can be sent."""
        if self._lender is not None:
            _spare[self._lender].append((self.name, self._last))
            self._lender = None


def _spare_or_random() -> tuple[str, int]:
    try:
        return _spare[os.getpid()].pop()
    except IndexError:
        return f"client-{secrets.token_hex(8)}", 0
