"""Chooses the knapsacks and items that one search looks at. The choice follows from the problem and a seed alone."""

from collections.abc import Iterable
from itertools import islice
from random import Random
from typing import Final

from knapengine.model.rules.feasibility import closed_homes, is_linked, most_valuable, with_companions
from knapengine.model.rules.packing import Packing
from knapengine.model.rules.parts import Item, Knapsack, by_arrival
from knapengine.model.rules.vectors import fits
from knapengine.policies.rules.indexes import Indexes
from knapengine.policies.rules.waiting import Line

KNAPSACKS: Final = 12
PACKED_ITEMS: Final = 200
_LINES: Final = 16
_LINES_FOR_ONE_KNAPSACK: Final = 64
_EQUALS: Final = 3  # Of one line.
_LONGEST_CHAIN: Final = 64
_GANG_CHANCE: Final = 0.3
_LARGE_GAIN: Final = 1.0  # Times the mean packed item's value.
_MOST_HOSTS: Final = 8
_MOST_SCANNED: Final = 256
_NOISE: Final = 0.3  # Added to the share of its value that a waiting item would gain, so that the choice varies.


def choose_knapsacks(
    indexes: Indexes, count: int, first: Iterable[Knapsack], lines: dict[Line, int], random: Random
) -> list[Knapsack]:
    """Take some of those given, some for the waiting items, and then mostly those furthest short of the bound."""
    chosen, catalog = dict.fromkeys(islice(first, count // 4)), indexes.packing.catalog
    if len(catalog.knapsacks) <= count:
        ordered = [(0, id, knapsack) for id, knapsack in sorted(catalog.knapsacks.items()) if not knapsack.closed]
    else:
        ordered = indexes.shortfalls.largest_first()
    if len(ordered) <= count:
        return list(chosen | {knapsack: None for _, _, knapsack in ordered})
    hosts = _hosts_for_a_large_gain(indexes, lines, ordered, random)
    chosen, count = chosen | dict.fromkeys(hosts), count + len(hosts)  # Their items need somewhere to go.
    for _ in range(3 * count):
        if len(chosen) < count:
            knapsack = ordered[int(len(ordered) * random.random() ** 3)][2]
            mates = _beside_a_gang(knapsack, count - len(chosen) - 1, random) if catalog.groups else []
            for each in knapsack, *mates:
                chosen[each] = None
    return list(chosen)


def _hosts_for_a_large_gain(
    indexes: Indexes, lines: dict[Line, int], ordered: list[tuple[int, str, Knapsack]], random: Random
) -> list[Knapsack]:
    """One large item or gang can be most of the gap, and may suit so few knapsacks that chance would miss them."""
    packing, wanted, members = indexes.packing, None, 0
    most = _LARGE_GAIN * float(packing.mean_value())
    for line, margin in lines.items():
        together = 1
        for group in line.shape.groups:
            together = max(together, group.min_count)
        if together * margin > most and (gain := together * margin * random.random() ** (1 / together)) > most:
            wanted, members, most = line, together, gain
    if wanted is None:
        return []
    allowed, size = packing.catalog.labels.matching(wanted.shape.terms.where), wanted.shape.size
    count, hosts = min(_MOST_HOSTS, 2 + members), []
    for _, _, each in islice(ordered, _MOST_SCANNED):
        if each.bit & allowed and fits(each.capacity - size):
            hosts.append(each)
            if len(hosts) == 3 * count:
                break
    return random.sample(hosts, min(count, len(hosts)))


def _beside_a_gang(knapsack: Knapsack, most: int, random: Random) -> list[Knapsack]:
    """A gang can leave only if all its knapsacks are searched. Now and then, return those of one that is here."""
    if random.random() > _GANG_CHANCE or len(knapsack.items) > _LONGEST_CHAIN:
        return []
    gangs = {group.id: group for item in knapsack.items for group in item.shape.groups if 1 < group.min_count <= most}
    if not gangs:
        return []
    members = sorted(gangs[random.choice(sorted(gangs))].items, key=by_arrival)
    return [item.home for item in members[:most] if item.home]


def choose_packed(indexes: Indexes, knapsacks: list[Knapsack]) -> list[Item]:
    """Take the least dense items of each knapsack, and as many from each as there is to share."""
    chosen: list[Item] = []
    for done, knapsack in enumerate(sorted(knapsacks, key=lambda each: len(each.items))):
        share = (PACKED_ITEMS - len(chosen)) // (len(knapsacks) - done)
        if len(knapsack.items) <= share:
            chosen += [item for item in knapsack.items if not item.held]
        else:
            chosen += islice(knapsack.movable("searching", indexes.rooms.weights.least_dense), share)
    return chosen


def choose_lines(indexes: Indexes, knapsack_count: int, random: Random) -> dict[Line, int]:
    """Of the first lines and some others, take those that would gain most. Each comes with its first item's margin."""
    count, waiting = _line_count(knapsack_count), indexes.waiting
    seen = 3 * count
    lines = list(islice(waiting.in_order(), seen if len(waiting) <= seen else seen // 2))
    if len(waiting) > seen:
        rest = len(waiting) - len(lines)
        lines += [waiting.line_at(seen // 2 + int(rest * random.random() ** 2)) for _ in range(seen // 2)]
    margins = {line: margin for line in lines if (margin := _margin_of(indexes, line)) is not None}
    if len(margins) <= count:
        return margins
    shares = {
        line: margin / (abs(line.first.value) or 1) + _NOISE * random.random() for line, margin in margins.items()
    }
    return {line: margins[line] for line in sorted(shares, key=shares.__getitem__, reverse=True)[:count]}


def items_of(packing: Packing, lines: dict[Line, int], knapsack_count: int) -> list[Item]:
    """Return the first of each line, with the items that must come with them. Fewer lines each give more."""
    most, chosen = _EQUALS * _line_count(knapsack_count), dict[Item, None]()
    for line in lines:
        if not is_linked(line.shape):
            for entry in line.entries[: most // len(lines)]:
                chosen[entry.item] = None
        elif len(chosen) < most:
            chosen |= dict.fromkeys(with_companions(packing, line.first, most_valuable, _LONGEST_CHAIN) or ())
    return list(chosen)


def _margin_of(indexes: Indexes, line: Line) -> int | None:
    """An item that no open knapsack holds may still return, for free, to the closed one that it has just left."""
    margin = indexes.bound.margin_of(line.first)
    if margin is None and any(closed_homes(indexes.packing, entry.item) for entry in line.entries[:_EQUALS]):
        return line.first.value
    return margin


def _line_count(knapsack_count: int) -> int:
    return max(_LINES, _LINES_FOR_ONE_KNAPSACK // knapsack_count)
