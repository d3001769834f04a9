"""Answers that are read from a problem's log: an item's history, and its activity before the server started."""

import asyncio
import logging
from collections.abc import Iterator
from functools import partial

from msgspec import UNSET

from knapstream.errors import KnapstreamError, LogError
from knapstream.http import answers
from knapstream.http.backends.backend import Backend
from knapstream.http.backends.past import Page, search_back
from knapstream.http.backends.recent import RECENT_MOVES, RecentActivity, last_moves
from knapstream.http.backends.views import View
from knapstream.http.errors import HttpError
from knapstream.wire.codec import decode_delta, decode_deltas, encode_json
from knapstream.wire.events import PinItem, PutItem, RemoveItem, UnpinItem, steps_of

PAGE_EVENTS = 100
RECALL_PATIENCE_SECONDS = 1

logger = logging.getLogger(__name__)


async def item_history(backend: Backend, view: View, id: str, before: int | None, limit: int | None) -> answers.History:
    name, seq, limit = view.state.name, view.seq, limit or PAGE_EVENTS
    last_seq = seq if before is None else min(seq, before - 1)
    try:
        found, first_seq, is_whole = await search_back(
            partial(backend.history, name), last_seq, lambda page: list(_events(id, page)), lambda got: len(got) > limit
        )
    except KnapstreamError as error:
        status, code = (500, "log_unreadable") if isinstance(error, LogError) else (503, "unavailable")
        raise HttpError(status, code, str(error)) from None
    if len(found) > limit:
        first_seq, is_whole = found[-limit].seq, False
    return answers.History(name, seq, id, found[::-1][:limit], first_seq, None if is_whole else first_seq)


def _events(id: str, page: Page) -> Iterator[answers.ItemEvent]:
    quoted = encode_json(id)
    for delta in (decode_delta(record) for _, record in page if quoted in record):
        update = delta.update
        steps = steps_of(update)
        own = [step for step in steps if isinstance(step, PutItem | RemoveItem | PinItem | UnpinItem) and step.id == id]
        move = next((move for move in delta.moves if move.item == id), None)
        if own or move:
            first = steps[0] if steps else update
            sender = update.ref or UNSET, update.producer or UNSET
            cause = answers.Cause(first.op, len(steps), getattr(first, "id", UNSET), *sender)
            yield answers.ItemEvent(delta.seq, delta.time, own, move, cause)


async def recall_activity(backend: Backend, view: View) -> None:
    """Read what came before the server's start, once. If the log is slow, a later request has it."""
    if view.recent.unseen:
        if view.recalling is None or view.recalling.done():
            view.recalling = asyncio.create_task(_recall(backend, view.state.name, view.recent))
        await asyncio.wait([view.recalling], timeout=RECALL_PATIENCE_SECONDS)


async def _recall(backend: Backend, name: str, recent: RecentActivity) -> None:
    def pick(page: Page) -> list[RecentActivity]:
        deltas = decode_deltas([record for _, record in page])
        part = RecentActivity()
        for delta in deltas:
            part.mark(delta.time, delta.value, delta.bound)
        part.moves = last_moves(deltas)
        return [part]

    def is_enough(parts: list[RecentActivity]) -> bool:
        return sum(len(part.moves) for part in parts) >= RECENT_MOVES

    try:
        recent.prepend((await search_back(partial(backend.history, name), recent.unseen, pick, is_enough)).found)
    except KnapstreamError as error:
        logger.warning("the moves of %r before this server started cannot be read: %s", name, error)
        if isinstance(error, LogError):  # Asking again would not mend it.
            recent.prepend([])
