"""What one update has changed, and so which rules the packing may now break."""

from knapengine.model.rules.packing import Packing
from knapengine.model.rules.parts import Group, Item, Knapsack, Limit, Shape, by_arrival


class Edits:
    def __init__(self, start: int) -> None:
        self.start = self.end = start  # The length of the journal before the update, and before its repair.
        self.named: set[str] = set()  # The items that it names. To move them disturbs nothing.
        self.put: dict[Item, bool] = {}  # Whether each was changed by that.
        self.items: dict[str, Item] = {}  # Those that changed, came or went.
        self.shapes_before: dict[str, Shape] = {}  # Of those that existed.
        self.knapsacks: dict[str, Knapsack] = {}
        self.relabelled: dict[Knapsack, None] = {}  # Or removed.
        self.groups: dict[Group, None] = {}
        self.pins: dict[Knapsack, None] = {}  # The knapsacks that an item was pinned into from outside.
        self.shrunk: set[Limit] = set()  # The limits that its repair found overfull, with no put item to blame.

    def changes_something(self) -> bool:
        return bool(self.items) or bool(self.knapsacks) or bool(self.groups)

    def resources(self) -> set[str]:
        """Return those that its knapsacks name."""
        return {name for knapsack in self.knapsacks.values() for name, _ in knapsack.record.amounts}

    def exposed(self, packing: Packing) -> tuple[list[Item], list[Limit]]:
        """Return the packed items whose own rules may be broken, and the limits that may be, each in a fixed order."""
        catalog = packing.catalog
        items = list(self.items.values())
        limits: list[Limit] = list(self.knapsacks.values())
        for item, before in packing.placements(self.start).items():
            limits += before.shape.groups
            if item.home is not None:
                items.append(item)
                limits += packing.limits(item.shape, item.home)
            if item.home is None or (before.held and not item.pinned):
                items += catalog.dependants(item.id)
        for id in self.items:
            for shape in catalog.following.get(id, ()):
                items += shape.items
        for knapsack in self.relabelled:
            items += knapsack.items
        for group in self.groups:
            limits += [group, *group.shares.values()]
        packed, used = [item for item in items if item.home is not None], [limit for limit in limits if limit.items]
        return (
            sorted(set(packed), key=by_arrival) if packed else packed,
            sorted(set(used), key=_fixed_order) if used else used,
        )


def _fixed_order(limit: Limit) -> tuple[int, str, str]:
    """Groups come first, since what leaves a group also frees a knapsack."""
    if isinstance(limit, Group | Knapsack):
        return 2 * isinstance(limit, Knapsack), limit.id, ""
    home = next(iter(limit.items)).home
    return 1, limit.id, home.id if home else ""
