"""A tighter bound for a small problem with rules, for one update. It prefers a bound that is cheap to check."""

from decimal import Decimal
from typing import TYPE_CHECKING

from knapengine.bounds.rules.small import exact_gain, most_gain
from knapengine.core.quantities import UNITS
from knapengine.model.prices import Case, GroupPrice, RequirementPrice
from knapengine.model.rules.copying import copy_part
from knapengine.model.rules.packing import Packing
from knapengine.model.rules.parts import by_arrival
from knapengine.records import Amounts

if TYPE_CHECKING:
    from knapengine.bounds.rules.small import Charge, Node

FEW_KNAPSACKS, FEW_ITEMS, VERY_FEW_ITEMS = 12, 120, 24
_QUICK_STEPS, _EXHAUSTIVE_STEPS, _BRANCHING_STEPS = 500, 20_000, 1_000_000
_KNAPSACK, _GROUP = 0, 1  # The kinds of a charge.


def is_small(packing: Packing) -> bool:
    return len(packing.catalog.knapsacks) <= FEW_KNAPSACKS and len(packing.catalog.items) <= FEW_ITEMS


class SmallBound:
    """It is the optimum if a search finds that, which an auditor repeats. Otherwise it rests on `cases`."""

    def __init__(self, packing: Packing, weights: dict[str, float], small_enough: int) -> None:
        catalog = packing.catalog
        free = [item for item in catalog.items.values() if not (item.pinned or item.shape.is_barred)]
        items, knapsacks = sorted(free, key=by_arrival), [catalog.knapsacks[id] for id in sorted(catalog.knapsacks)]
        part, is_tiny = copy_part(packing, knapsacks, items, weights), len(items) <= VERY_FEW_ITEMS
        self._nodes: list[Node] = []
        gain = exact_gain(part, _QUICK_STEPS) if is_tiny else None
        if gain is None:
            gain, self._nodes = most_gain(part, small_enough, _BRANCHING_STEPS)
            if is_tiny and gain > small_enough and (exact := exact_gain(part, _EXHAUSTIVE_STEPS)) is not None:
                gain, self._nodes = exact, []
        self.bound = packing.value + gain
        # As the part numbers them. Its first resource counts the items.
        self._items, self._knapsacks = [item.id for item in items], [knapsack.id for knapsack in knapsacks]
        self._groups = list(dict.fromkeys(group.id for item in items for group in item.shape.groups))
        self._resources = ["", *sorted(catalog.resources.users)]

    def cases(self) -> list[Case]:
        cases, todo = [], self._nodes[:1]
        while todo:
            if (node := todo.pop())["items"]:
                cases.append(Case([self._items[at] for at in node["items"]], self._knapsacks[node["knapsack"]]))
                todo += self._nodes[node["outside"]], self._nodes[node["inside"]]
            else:
                cases.append(self._leaf(node["charges"]))
        return cases

    def _leaf(self, charges: "list[Charge]") -> Case:
        knapsacks: dict[str, Amounts] = {}
        groups: dict[str, Amounts] = {}
        requirements = []
        for charge in charges:
            owner, subject, price = charge["owner"], charge["subject"], Decimal(f"{charge['price']:.7g}")
            if charge["kind"] == _KNAPSACK:
                knapsacks.setdefault(self._knapsacks[owner], {})[self._resources[subject]] = price
            elif charge["kind"] == _GROUP:
                groups.setdefault(self._groups[owner], {})[self._resources[subject]] = price
            else:
                requirements.append(RequirementPrice(self._items[owner], self._items[subject], _as_value(price)))
        quotas = [GroupPrice(id, size, _as_value(Decimal(size.pop("", 0)))) for id, size in groups.items()]
        return Case(knapsacks=knapsacks, groups=quotas, requirements=requirements)


def _as_value(units: Decimal) -> Decimal:
    """The user's own decimal context must not round it."""
    return Decimal(f"{float(units) / UNITS:.7g}")
