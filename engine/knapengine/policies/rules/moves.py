"""Writes an update's moves to the ledger, and puts them in an order in which they can be carried out."""

from collections.abc import Callable, Iterable

from knapengine.model.ledger import Ledger
from knapengine.model.rules.edits import Edits
from knapengine.model.rules.packing import Packing
from knapengine.records import Move


def write_moves(
    packing: Packing, edits: Edits, ledger: Ledger, requires_of_removed: dict[str, tuple[str, ...]]
) -> None:
    """Also count the disturbances, and note what the items that have gone required, until their moves are taken."""
    for item, source in packing.sources.items():
        if not item.exists:
            if source is not None and ledger.is_reported_packed(item.id):
                requires_of_removed[item.id] = edits.shapes_before[item.id].requires
            continue
        requires_of_removed.pop(item.id, None)
        reason = "adopted" if item in packing.adopted else packing.reasons.get(item, "reoptimized")
        ledger.place_by_id(item.id, item.place, reason)
        is_disturbed = source is not None and item.home is not source and item.id not in edits.named
        if is_disturbed and (item.value >= 0 or item.home is not None):
            packing.assign(item, "evictions", item.evictions + 1)


def in_safe_order(
    moves: list[Move], requires: Callable[[str], Iterable[str]], requires_of_removed: dict[str, tuple[str, ...]]
) -> list[Move]:
    """An item is evicted before those that it requires, and admitted after them. Otherwise the ids decide."""
    removed, evicted, relocated, admitted = list[Move](), list[Move](), list[Move](), list[Move]()
    needs: dict[str, Iterable[str]] = {}
    for move in sorted(moves):
        is_removed = move.reason == "removed"
        if move.target is None:
            (removed if is_removed else evicted).append(move)
        else:
            (admitted if move.source is None else relocated).append(move)
        if required := requires_of_removed.get(move.item, ()) if is_removed else requires(move.item):
            needs[move.item] = required
    if not needs:
        return removed + evicted + relocated + admitted
    leaving = _requirements_first((removed + evicted)[::-1], needs)[::-1]
    return leaving + relocated + _requirements_first(admitted, needs)


def _requirements_first(moves: list[Move], needs: dict[str, Iterable[str]]) -> list[Move]:
    unseen, ordered = {move.item: move for move in moves}, list[Move]()
    for first in moves:
        stack = [(unseen.pop(first.item), iter(needs.get(first.item, ())))] if first.item in unseen else []
        while stack:
            other = next(stack[-1][1], None)
            if other is None:
                ordered.append(stack.pop()[0])
            elif other in unseen:
                stack.append((unseen.pop(other), iter(needs.get(other, ()))))
    return ordered
