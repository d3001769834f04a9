"""Who may be evicted or relocated: by force anyone, and otherwise only for an item of enough priority."""

from collections.abc import Callable
from math import inf

from knapstream.audit.promises.leaning import Leaning
from knapstream.audit.records import Ids, named_by
from knapstream.audit.recount import Recount
from knapstream.audit.report import Broken
from knapstream.audit.rules import CheckedState
from knapstream.wire.events import Delta, PutItem, steps_of


def check_disturbance(state: CheckedState, delta: Delta) -> None:
    if not state.disturbed:
        return
    recount, steps = state.recount, steps_of(delta.update)
    put = [step.id for step in steps if isinstance(step, PutItem)]
    before: dict[str, str | None] = {**recount.origins, **recount.adopted}
    moved = [move.item for move in delta.moves if move.target is not None]
    placed = [*put, *(id for id in moved if before[id] is None or id in recount.pins)]

    def priority_of(id: str) -> float:
        return recount.items[id].priority or 0

    named = named_by(steps)

    def counted_before(id: str) -> bool:
        """An item that the update dropped, or named and left out, lends its priority to no other."""
        was_packed = before.get(id, recount.places.get(id)) is not None
        return was_packed and (id in recount.places or not (id in named or recount.items[id].value < 0))

    now = Leaning(recount, recount.places.__contains__).ranks([*placed, *state.disturbed], priority_of)
    then = Leaning(recount, counted_before).ranks(state.disturbed, priority_of)

    def unexplained(ids: list[str], causes: list[str]) -> list[str]:
        highest = max([now[id] for id in causes if id in now], default=-inf)
        return [id for id in ids if highest < min(then[id], now.get(id, inf)) + _margin(state, id)]

    if suspects := unexplained(state.disturbed, placed):
        forced = _forced(recount, before, put, state.disturbed)
        placed += [id for id in moved if id in forced]
        for id in unexplained([id for id in suspects if id not in forced], placed):
            raise Broken(f"item {id!r} is disturbed, though nothing forces it out and {_protection(state, id)}")


def _margin(state: CheckedState, id: str) -> float:
    """Return by how much another item's priority must be higher, for this one to be disturbed."""
    disturb, most = state.config.disturb, state.config.max_evictions
    is_spent = isinstance(most, int) and state.evictions[id] > most  # The count includes this delta.
    return inf if disturb == "never" else disturb == "preempt_only" or is_spent


def _protection(state: CheckedState, id: str) -> str:
    if state.config.disturb == "never":
        return "`disturb` is `never`"
    return f"no item of {'a higher' if _margin(state, id) else 'at least its'} priority is placed or put"


def _forced(recount: Recount, before: dict[str, str | None], put: list[str], disturbed: list[str]) -> Ids:
    """Undo the moves, but for pins and `at`, and see which of the disturbed items that leaves in breach of a rule."""
    held = recount.pins.keys() | recount.adopted.keys() if before else set()
    leaning, after = Leaning(recount, recount.places.__contains__), dict[str, str | None]()

    def move(id: str, place: str | None) -> None:
        after.setdefault(id, recount.places.get(id))
        recount.move(id, place)

    def exposed() -> Ids:
        return leaning.above(filter(_in_breach(recount), leaning.below(disturbed)))

    for id, place in before.items():
        if id in recount.items and id not in held:
            move(id, place)
    yielding = leaning.above(filter(_in_breach(recount), [id for id in put if id in recount.places and id not in held]))
    forced = yielding | (exposed() if not held.isdisjoint(yielding) else {})
    for id in yielding.keys() - held:  # They go first, so their neighbours are forced only if that is not enough.
        move(id, None)
    forced |= exposed()
    for id, place in after.items():
        recount.move(id, place)
    return forced


def _in_breach(recount: Recount) -> Callable[[str], bool]:
    """Return a test of whether a packed item breaks a rule of its own, or counts against a limit that is broken."""
    groups: dict[str, bool] = {}

    def is_broken(check: Callable[..., None], *limit: object) -> bool:
        try:
            check(*limit)
        except Broken:
            return True
        return False

    def test(id: str) -> bool:
        item, home = recount.items[id], recount.places[id]
        for name in item.groups or ():
            if name not in groups:
                groups[name] = is_broken(recount.check_group, name, recount.knapsacks)
        return (
            is_broken(recount.check_knapsack, home)
            or recount.objection(item, recount.knapsacks[home]) is not None
            or any(other not in recount.places or other not in recount.items for other in item.requires or ())
            or any(other in recount.items for other in item.after or ())
            or any(groups[name] for name in item.groups or ())
        )

    return test
