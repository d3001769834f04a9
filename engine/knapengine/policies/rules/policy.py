"""The loop of the rules policy: repair, fill, bound, and search only while the packing is not certified.

Every decision follows from the update, its `seq`, and what `contents` saves. So a restart, a replica and a trial all
decide as the original does.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from msgspec.structs import replace

from knapengine.bounds.rules.pricing import MOST_CLASSES, MOST_COLUMNS, find_prices, weights
from knapengine.core.quantities import from_units, is_certified
from knapengine.model.contents import Contents
from knapengine.model.ledger import Ledger
from knapengine.model.policy import Policy
from knapengine.model.prices import Case, Prices
from knapengine.model.rules.catalog import Catalog
from knapengine.model.rules.draft import RulesDraft, Workspace
from knapengine.model.rules.edits import Edits
from knapengine.model.rules.packing import Packing
from knapengine.model.rules.parts import Group
from knapengine.model.rules.saving import contents_of, packing_of
from knapengine.model.settings import Settings
from knapengine.policies.rules.evicting import repair
from knapengine.policies.rules.explaining import Explainer
from knapengine.policies.rules.indexes import Indexes
from knapengine.policies.rules.moves import in_safe_order, write_moves
from knapengine.policies.rules.ranks import is_any_owed_room, keep_ranks, let_ranks_fall
from knapengine.policies.rules.settling import Settling
from knapengine.records import ItemRules, Knapsack, Move

_QUICKLY_PRICED = 1000  # Items.


class _Origin(NamedTuple):
    """What a trial returns to."""

    journal_length: int
    settings: Settings
    prices: Prices
    logged_prices: Prices
    value: int
    bound: int
    requires_of_removed: dict[str, tuple[str, ...]]
    deep_solves: int
    is_room_owed: bool
    indexes: Indexes  # New prices replace them, and to build them again would cost a pass over the items.


class RulesPolicy(Policy):
    """Keeps a packing of its own, which its drafts edit, and writes the moves to the ledger after each update."""

    def __init__(self, ledger: Ledger, settings: Settings) -> None:
        super().__init__(ledger)
        self._settings = settings
        self._workspace = Workspace(Packing())
        self._prices = self._logged_prices = Prices(0)  # The second may have cases too, which decide nothing.
        self._built: Indexes | None = None
        self._value = self._bound = 0  # After the last update.
        self._is_room_owed = self._has_sought_prices = False
        self._draft: RulesDraft | None = None
        self._requires_of_removed: dict[str, tuple[str, ...]] = {}  # Until their moves are taken.
        self._origins: list[_Origin] = []

    def can_follow(self, settings: Settings) -> bool:
        return True

    def new_draft(self, seq: int) -> RulesDraft:
        self._workspace.at_rest()
        self._indexes()  # Lines are filed by the packing as it is at rest.
        return RulesDraft(self._workspace, self._settings, seq, [])

    def take_draft(self, draft: RulesDraft) -> None:
        self._draft, self._workspace = draft, draft.workspace

    def adopt(self, bound: int, contents: Contents) -> bool:
        self._workspace = Workspace(packing_of(contents, 0))
        self._logged_prices, self._bound = contents.prices or Prices(0), bound
        self._prices = replace(self._logged_prices, cases=[])
        self._value, self._is_room_owed = self._workspace.packing.value, is_any_owed_room(self._indexes())
        return True

    def settle(self) -> None:
        draft, self._draft = self._draft, None
        assert draft is not None
        packing, edits = self._workspace.packing, draft.edits
        is_first, before, self._settings = self._built is None, self._settings, draft.settings
        was_certified = is_certified(self._value, self._bound, before.epsilon)
        unbarred = packing.update_bars()
        repair(packing, edits)
        keep_ranks(packing, edits, self._settings)
        if edits.knapsacks and not edits.resources() <= self._prices.weights.keys():
            self._prices = replace(self._prices, weights=weights(packing.catalog, self._prices.knapsacks))
        earlier = self._built
        settling = Settling(self._indexes(), edits, draft.seq, self.ledger.value_step())
        settling.fill(unbarred, everything=self._is_room_owed or settling.indexes is not earlier)
        if is_first or before != self._settings or edits.changes_something() or packing.moved():
            self._bound = settling.certify(was_certified, self._bound - self._value)
        self._built, self._prices = settling.indexes, settling.indexes.prices
        if (cases := settling.cases()) or self._prices is not self._logged_prices:
            self._log_prices(cases)
        self.deep_solves += settling.deep_solves
        self._has_sought_prices = settling.is_repriced
        had_kept_ranks = let_ranks_fall(packing)
        self._finish(packing, edits)
        self._is_room_owed = had_kept_ranks and is_any_owed_room(self._indexes())

    def bound(self) -> int:
        return self._bound

    def prices(self) -> Prices:
        return self._logged_prices

    def contents(self) -> Contents:
        return replace(contents_of(self._workspace.at_rest()), prices=self._logged_prices)

    def rules_of(self, item: str) -> ItemRules | None:
        return self._workspace.shape_at_rest(item).rules()

    def knapsack(self, id: str) -> Knapsack:
        catalog = self._workspace.at_rest().catalog
        knapsack = catalog.knapsacks[id]
        used = {name: from_units(catalog.resources.amount(knapsack.used, name)) for name, _ in knapsack.record.amounts}
        if knapsack.record.rules and knapsack.record.rules.capacity:
            return Knapsack(dict(knapsack.record.rules.capacity), used)
        return Knapsack(from_units(knapsack.record.plain_capacity), sum(used.values()))

    def past(self, item: str) -> tuple[int, int]:
        found = self._workspace.at_rest().catalog.items[item]
        return found.since, found.evictions

    def indexes_at_rest(self) -> Indexes:
        self._workspace.at_rest()
        return self._indexes()

    @contextmanager
    def explainer(self) -> Iterator[Explainer]:
        """Make no update inside."""
        indexes = self.indexes_at_rest()
        start = len(indexes.packing.journal)
        try:
            yield Explainer(indexes)
        finally:  # Under `strict` it tries gangs out.
            indexes.packing.undo(start)
            self._workspace.end_update()

    def priorities(self) -> list[int]:
        return self._workspace.at_rest().catalog.priorities.copy()

    def debts_of(self, item: str) -> int:
        """Return the most that the waiting items which must come with this one can cost."""
        catalog = self._workspace.at_rest().catalog
        found, todo, gangs = {catalog.items[item]}, [catalog.items[item]], set[Group]()
        while todo:
            shape = todo.pop().shape
            mates = [mate for gang in shape.gangs() if gang not in gangs for mate in gang.members()]
            fresh = {other for other in (*catalog.requirements(shape), *mates) if other.home is None} - found
            found |= fresh
            todo += fresh
            gangs.update(shape.gangs())
        return -sum(min(0, other.value) for other in found)

    def may_have_minded(self, item: str) -> bool:
        """Tell whether the last update might have gone otherwise, had this item another id.

        Only the search for prices looks at ids: to order the items that are linked, and to draw a sample of many.
        """
        catalog = self._workspace.at_rest().catalog
        is_sampled = len(catalog.items) * (min(len(catalog.knapsacks), MOST_CLASSES) + 2) > MOST_COLUMNS
        return self._has_sought_prices and (is_sampled or bool(catalog.items[item].shape.requires))

    def best_prices(self) -> tuple[Catalog, Prices]:
        """The logged prices are renewed only when the certificate needs it. New ones have a `seq` of 0."""
        indexes = self.indexes_at_rest()
        packing = indexes.packing
        if not len(indexes.waiting):
            return packing.catalog, Prices(0)
        prove_the_bound = self._prices.seq and indexes.bound.bound < packing.positive_value
        if prove_the_bound and len(packing.catalog.items) > _QUICKLY_PRICED:
            return packing.catalog, self._prices
        found = find_prices(packing, 0, indexes.bound.bound if prove_the_bound else packing.positive_value)
        return packing.catalog, self._prices if found is None else found[0]

    def order_moves(self, moves: list[Move]) -> list[Move]:
        removed, self._requires_of_removed = self._requires_of_removed, {}
        return in_safe_order(moves, self._workspace.requires_at_rest, removed) if len(moves) > 1 else moves

    def begin_trial(self) -> "RulesPolicy":
        packing = self._workspace.at_rest()
        saved = self._settings, self._prices, self._logged_prices, self._value, self._bound, self._requires_of_removed
        indexes = self._indexes()
        self._origins.append(_Origin(len(packing.journal), *saved, self.deep_solves, self._is_room_owed, indexes))
        self._workspace.open_trials += 1
        self._requires_of_removed = {}
        self.ledger.set_checkpoint()
        return self

    def end_trial(self) -> "RulesPolicy":
        packing = self._workspace.at_rest()
        origin = self._origins.pop()
        self._settings, self._prices, self._logged_prices = origin.settings, origin.prices, origin.logged_prices
        self._value, self._bound, self.deep_solves = origin.value, origin.bound, origin.deep_solves
        self._requires_of_removed, self._is_room_owed = origin.requires_of_removed, origin.is_room_owed
        packing.undo(origin.journal_length)
        packing.update_bars()
        self._built = origin.indexes  # The undoing has noted all that they saw of the trial.
        self._indexes()
        self._workspace.open_trials -= 1
        self._workspace.end_update()
        self.ledger.roll_back()
        return self

    def _indexes(self) -> Indexes:
        built = self._built
        if built is None or built.prices is not self._prices or not built.settings.queues_alike(self._settings):
            built = self._built = Indexes(self._workspace.packing, self._settings, self._prices)
        built.settings = self._settings
        built.refresh()
        return built

    def _log_prices(self, cases: list[Case]) -> None:
        """Cases that are no longer needed stay, since dropping them would cost a record of the prices."""
        logged = self._logged_prices
        if (cases and cases != logged.cases) or replace(logged, cases=[]) != self._prices:
            self._logged_prices = replace(self._prices, cases=cases) if cases else self._prices

    def _finish(self, packing: Packing, edits: Edits) -> None:
        packing.hold_adopted()
        self._value = packing.value
        write_moves(packing, edits, self.ledger, self._requires_of_removed)
        self._workspace.end_update()
