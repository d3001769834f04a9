"""What `satisfied` has taken from a problem's records. Its state does not show that, but its deltas do."""

import re
from collections.abc import Iterable
from contextlib import aclosing

from knapstream.client.session import Session
from knapstream.errors import ExpiredError
from knapstream.wire.events import RULES_VERSION, Delta, PutGroup, RemoveItem, steps_of

FIRST_LOOK_DELTAS = 500
MOST_STEPS_BACK = 200_000

# There is no update that changes part of a group. So a put that keeps a lowered min_count says what it was at first.
_KEPT = "sync: min_count was "


def keeping(min_count: int) -> str:
    """Return the `ref` of such a put."""
    return f"{_KEPT}{min_count}"


class Satisfied:
    """It knows the deltas from `first_seq` on."""

    def __init__(self, first_seq: int) -> None:
        self.first_seq = first_seq
        self.removed_at: dict[str, int] = {}  # The seq at which an id was last removed as satisfied.
        self.removed_before_rules: set[str] = set()  # Until then, a delta does not show `satisfied`.
        self.min_counts: dict[str, int] = {}  # As each group was last put.

    def add(self, delta: Delta) -> int:
        """Take the next delta, and return how many steps it has."""
        steps = steps_of(delta.update)
        for step in steps:
            if isinstance(step, RemoveItem) and step.satisfied:
                self.removed_at[step.id] = delta.seq
            elif isinstance(step, RemoveItem) and delta.v < RULES_VERSION:
                self.removed_before_rules.add(step.id)
            elif isinstance(step, PutGroup):
                kept = re.fullmatch(f"{_KEPT}([0-9]{{1,10}})", step.ref or "")
                self.min_counts[step.id] = int(kept[1]) if kept else step.min_count or 0
        return max(len(steps), 1)

    async def look_back(self, session: Session, problem: str, ids: dict[str, int], groups: Iterable[str]) -> None:
        """Read ever older deltas until each group's put is found, and each id's removal or else the seq given for it.

        It gives up where the deltas have expired, or after MOST_STEPS_BACK updates.
        """
        length, steps = FIRST_LOOK_DELTAS, 0
        while steps < MOST_STEPS_BACK:
            ids = {id: seq for id, seq in ids.items() if id not in self.removed_at}
            groups = [id for id in groups if id not in self.min_counts]
            if (needed := 1 if groups else min(ids.values(), default=self.first_seq)) >= self.first_seq:
                return
            from_seq = max(needed, self.first_seq - length)
            try:
                steps += await self._add_earlier(session, problem, from_seq)
            except ExpiredError:
                await self._add_earlier(session, problem, None)
            if self.first_seq > from_seq:
                return
            length *= 2

    async def _add_earlier(self, session: Session, problem: str, from_seq: int | None) -> int:
        earlier, steps = Satisfied(self.first_seq), 0
        async with aclosing(session.deltas(problem, from_seq, follow=False)) as pages:
            async for page in pages:
                earlier.first_seq = min(earlier.first_seq, page[0].seq)
                steps += sum(earlier.add(delta) for delta in page if delta.seq < self.first_seq)
                if page[-1].seq + 1 >= self.first_seq:
                    break
        self.first_seq = earlier.first_seq
        self.removed_at = earlier.removed_at | self.removed_at
        self.removed_before_rules |= earlier.removed_before_rules
        self.min_counts = earlier.min_counts | self.min_counts
        return steps
