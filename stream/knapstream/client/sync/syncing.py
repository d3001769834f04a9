"""Sends a listing's differences in batches, beside any other producers.

What they do after the listing was taken is applied to the listing too, so it wins. A batch names the `seq` that it was
worked out for. On a problem too busy for that it goes without, and whatever it has overwritten is then put back.
"""

from collections import deque
from collections.abc import Collection
from contextlib import aclosing
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from knapengine.model.ids import to_id
from knapstream.client.errors import RejectedError, SyncError
from knapstream.client.mirror import Mirror
from knapstream.client.session import Session
from knapstream.client.sync.changes import Changes
from knapstream.client.sync.listing import Entry, Kind, Listing
from knapstream.files.updates import BATCH_BYTES
from knapstream.messages import counted
from knapstream.wire.bookmarks import Bookmark
from knapstream.wire.codec import encode_json
from knapstream.wire.events import MAX_BATCH_UPDATES, Batch, Delta, PinItem, Rejection, RemoveKnapsack, Step, steps_of

CONFLICTS_BEFORE_BUSY = 3
MOST_ROUNDS = 5
REF = "sync"

Removable = Literal["items", "knapsacks", "groups", "pins"]
_KINDS: dict[str, Kind] = {"items": "item", "knapsacks": "knapsack", "groups": "group", "pins": "pin"}


class Options(NamedTuple):
    """The keywords of `Client.sync`."""

    group: str | None = None
    only: Collection[Removable] = ()
    satisfied: bool = True
    listed_at: int | None = None
    force: bool = False
    dry_run: bool = False


@dataclass
class Synced:
    """What a sync did or, in a dry run, would do. Each entry is a kind, such as "item", and an id."""

    added: list[Entry] = field(default_factory=list)
    changed: list[Entry] = field(default_factory=list)
    removed: list[Entry] = field(default_factory=list)
    updates: list[Step] = field(default_factory=list)
    deltas: list[Delta] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class Sync:
    """`mirror` is from before the listing was read. `done` says how far it got, even after an error."""

    def __init__(self, session: Session, mirror: Mirror, listing: Listing, options: Options) -> None:
        if listing.problem not in (None, mirror.problem):
            complaint = f"the listing is for problem {listing.problem!r}, not {mirror.problem!r}"
            raise SyncError(f"{complaint}; name the same one in both", "invalid_listing")
        self.done = Synced()
        self._session, self._mirror, self._listing, self._options = session, mirror, listing, options
        self._is_empty = not (listing.items or listing.knapsacks or listing.groups)
        group = None if options.group is None else to_id(options.group, "group")
        complete = _complete(listing, options)
        self._changes = Changes(mirror._state, listing, complete, group, options.satisfied)
        if "pin" in complete:
            listing.unpin_the_rest(mirror._state.pins)
        if group is not None:
            listing.put_all_in(group)
        self._listed_at = mirror.seq if options.listed_at is None else options.listed_at
        self._own_seqs: set[int] = set()
        self._conflicts = 0
        self._has_raced = False  # Whether a batch has met another state than it was worked out for.
        self._overwritten = range(0)  # The seqs that the last such batch knew nothing of.

    async def run(self) -> Synced:
        changes = self._changes
        await self._catch_up()
        if self._listed_at > self._mirror.seq:
            complaint = f"the problem is only at seq {self._mirror.seq}, so nothing was listed at {self._listed_at}"
            raise SyncError(f"{complaint}; give the seq that it had when the listing was taken", "invalid_listing")
        await changes.satisfied.look_back(self._session, self._mirror.problem, *changes.doubts())
        changes.check()
        self._guard()
        for _ in range(MOST_ROUNDS):
            self._has_raced = False
            await self._send(deque(changes.plan()))
            if not self._has_raced:
                break
        else:
            self.done.warnings.append("other producers kept changing the records that this sync changed; sync again")
        self._warn_of_guesses()
        return self.done

    def _guard(self) -> None:
        danger = "the listing is empty" if self._is_empty else self._changes.mass_removal()
        if danger and not self._options.force:
            complaint = f"{danger}; if that is meant, give --force (in Python, force=True)"
            if self._listing.knapsacks and not self._listing.items:
                complaint += ", or to leave the items alone, --only knapsacks"
            if not self._options.dry_run:
                raise SyncError(complaint, "empty_listing" if self._is_empty else "mass_removal")
            self.done.warnings.append(f"a real sync would be refused: {complaint}")

    async def _send(self, pending: deque[list[Entry]]) -> None:
        while batch := self._next_batch(pending):
            if self._is_busy:  # A gang goes alone, which leaves room for its guards.
                entries = list(batch)
                cut = next(
                    (at or 1 for at, entry in enumerate(entries) if self._changes.gang_guards(entry)), len(batch)
                )
                pending.appendleft(entries[cut:])
                batch = {entry: batch[entry] for entry in entries[:cut]}
            existing = set(filter(self._changes.exists, batch))
            if self._options.dry_run or await self._apply(batch):
                for entry, step in batch.items():
                    is_removal = step.op.startswith(("remove", "unpin"))
                    done = self.done
                    (done.removed if is_removal else done.changed if entry in existing else done.added).append(entry)
                self.done.updates += batch.values()
            else:
                pending.appendleft(list(batch))

    def _next_batch(self, pending: deque[list[Entry]]) -> dict[Entry, Step]:
        """Take as many whole lists as fit, or else as much as fits of the first."""
        batch: dict[Entry, Step] = {}
        length = 0
        while pending:
            entries, before = pending.popleft(), len(batch)
            for at, entry in enumerate(entries):
                if (step := self._changes.step_for(entry)) is None:
                    continue
                length += len(encode_json(step)) + 1
                if batch and (len(batch) == MAX_BATCH_UPDATES or length > BATCH_BYTES):
                    pending.appendleft(entries if before else entries[at:])
                    return dict(list(batch.items())[: before or None])
                batch[entry] = step
        return batch

    async def _apply(self, batch: dict[Entry, Step]) -> bool:
        """Return False if another update came first."""
        seq, guards = self._mirror.seq, self._guards(batch)
        update = Batch([*batch.values(), *guards], ref=REF, if_seq=None if self._is_busy else seq)
        [answer] = await self._session.apply([update], self._mirror.problem)
        if isinstance(answer, Rejection):
            if answer.field == "if_seq" or self._is_busy:
                await self._catch_up()
                is_outdated = any(self._changes.step_for(entry) != step for entry, step in batch.items())
                if answer.field == "if_seq" or is_outdated or guards != self._guards(batch):
                    self._conflicts += 1
                    return False
            if answer.index is not None:
                kind, id = list(batch)[min(answer.index, len(batch) - 1)]
                answer.error, answer.index = f"{kind} {id!r}: {answer.error}", None
            raise RejectedError(answer)
        self.done.deltas.append(answer)
        self._own_seqs.add(answer.seq)
        if answer.seq == seq + 1:
            self._take(answer)
        else:
            self._has_raced, self._overwritten = True, range(seq + 1, answer.seq)
            removed = self._changes.groups_removed_by(batch.values())
            await self._catch_up()
            for put in removed:
                if put.id in self._listing.members and put.id not in self._listing.groups:  # An item had just joined.
                    self._listing.include(put)
            for step in batch.values():
                if isinstance(step, RemoveKnapsack) and step.id not in self._listing.knapsacks:
                    self._listing.follow(step)
        return True

    @property
    def _is_busy(self) -> bool:
        return self._conflicts >= CONFLICTS_BEFORE_BUSY

    def _guards(self, batch: dict[Entry, Step]) -> list[Step]:
        return self._changes.gang_guards(next(iter(batch))) if self._is_busy else []

    async def _catch_up(self) -> None:
        mirror = self._mirror
        start = self._listed_at + 1 if self._listed_at < mirror.seq else Bookmark(mirror.seq, mirror.time)
        async with aclosing(self._session.deltas(mirror.problem, start, follow=False)) as pages:
            async for page in pages:
                for delta in page:
                    self._take(delta)

    def _take(self, delta: Delta) -> None:
        if self._mirror.apply(delta):
            self._changes.satisfied.add(delta)
        if delta.seq > self._listed_at:
            self._listed_at = delta.seq
            take = self._listing.include if delta.seq in self._overwritten else self._listing.follow
            for step in () if delta.seq in self._own_seqs else steps_of(delta.update):
                take(step)

    def _warn_of_guesses(self) -> None:
        if guesses := self._changes.guesses:
            (kind, id), name = next(iter(guesses.items()))
            more = f", and so does that of {counted(len(guesses) - 1, 'other record')}" if len(guesses) > 1 else ""
            self.done.warnings.append(
                f"the {name} of {kind} {id!r} asks less than is listed{more}. The deltas that would say why are too "
                "old, so that was taken for the work of `satisfied`; if it is a change, send the record itself"
            )


def _complete(listing: Listing, options: Options) -> list[Kind]:
    """Return the kinds of which all that should exist is listed."""
    only = [options.only] if isinstance(options.only, str) else list(options.only)
    if not _KINDS.keys() >= set(only):
        raise ValueError(f"only is {options.only!r}, but may hold just: {', '.join(_KINDS)}")
    has_pins = any(isinstance(step, PinItem) for step in listing.pins.values())
    named = {"items": True, "pins": has_pins}
    if options.group is not None:
        if not named.keys() >= set(only):
            raise SyncError("a group holds only items; sync knapsacks and groups without naming one", "invalid_listing")
    else:
        named |= {"knapsacks": bool(listing.knapsacks), "groups": bool(listing.groups)}
    return [_KINDS[name] for name in only or filter(named.get, named)]
