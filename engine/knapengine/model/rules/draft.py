"""A draft of an update to a problem with rules. Quantities are in units.

It edits the packing itself, under the journal, so that every check sees the batch so far. Whoever needs the packing as
it was has the draft undone first, and the draft does its steps again if it goes on.
"""

from typing import Any, ClassVar

from knapengine.errors import InputError, UnknownIdError
from knapengine.model.contents import Contents
from knapengine.model.draft import DraftItem, Step
from knapengine.model.rules.editing import Editor
from knapengine.model.rules.edits import Edits
from knapengine.model.rules.packing import Packing
from knapengine.model.rules.parts import Item, Shape
from knapengine.model.rules.saving import packing_of
from knapengine.model.settings import Settings, Uses
from knapengine.records import GroupRules, ItemRules, KnapsackRules


class Workspace:
    """A packing, and the one draft that may be at work on it."""

    def __init__(self, packing: Packing) -> None:
        self.packing = packing
        self.editor: Editor | None = None
        self.open_trials = 0

    def at_rest(self) -> Packing:
        if self.editor is not None:
            self.packing.undo(self.editor.edits.start)
            self.packing.update_bars()
            self.end_update()
        return self.packing

    def end_update(self) -> None:
        packing, self.editor = self.packing, None
        for item, source in packing.sources.items():
            if source is not None and source.closed:  # It no longer counts the item as its own.
                packing.changed.places[item] = None
        packing.sources, packing.reasons = {}, {}
        if not self.open_trials:
            packing.forget_journal()

    def shape_at_rest(self, id: str) -> Shape:
        before = self.editor and self.editor.edits.shapes_before.get(id)
        return before or self.packing.catalog.items[id].shape

    def requires_at_rest(self, id: str) -> tuple[str, ...]:
        return self.shape_at_rest(id).requires


class RulesDraft:
    """Once closed, `items` and `knapsacks` have what the ledger must follow, as a `Draft` has."""

    takes: ClassVar[Uses] = Uses.ALL_RULES
    cleared: ClassVar[bool] = False

    def __init__(self, workspace: Workspace, settings: Settings, seq: int, steps: list[Step]) -> None:
        self.workspace, self.settings, self.seq, self.steps = workspace, settings, seq, steps
        self.cut_short = False
        self.items: dict[str, DraftItem | None] = {}
        self.knapsacks: dict[str, tuple[int, int] | None] = {}
        self.released: dict[str, str] = {}
        self.pins: dict[str, dict[str, None]] = {}
        self._editor: Editor | None = None

    def copy(self) -> "RulesDraft":
        twin = RulesDraft(self.workspace, self.settings, self.seq, self.steps.copy())
        twin._editor, self._editor = self._editor, None
        return twin

    def apply(self, name: str, arguments: tuple[Any, ...]) -> Any:
        """Call a method of `Editor`."""
        editor = self._at_work()
        start = len(self.workspace.packing.journal)
        try:
            return getattr(editor, name)(*arguments)
        except (InputError, UnknownIdError):
            if len(self.workspace.packing.journal) > start:
                self.workspace.at_rest()
            raise

    def configure(self, changes: dict[str, object]) -> None:
        self.settings = self.settings.changed(**changes)

    def item(self, id: str) -> DraftItem | None:
        self._at_work()
        found = self.workspace.packing.catalog.items.get(id)
        return None if found is None else _drafted(found, found.shape.rules())

    def knapsack(self, id: str) -> tuple[int, KnapsackRules | None] | None:
        self._at_work()
        found = self.workspace.packing.catalog.knapsacks.get(id)
        return None if found is None else found.record[:2]

    def group(self, id: str) -> GroupRules | None:
        self._at_work()
        found = self.workspace.packing.catalog.groups.get(id)
        return None if found is None else found.rules

    def counts(self) -> tuple[int, int, int]:
        self._at_work()
        catalog = self.workspace.packing.catalog
        return len(catalog.items), len(catalog.knapsacks), len(catalog.groups)

    def close(self) -> None:
        """Raise InputError if the pins cannot hold."""
        self.apply("finish", ())
        # The ledger keeps no rules, and to put them together takes time.
        self.items = {id: _drafted(item, None) if item.exists else None for id, item in self.edits.items.items()}
        for id, knapsack in self.edits.knapsacks.items():
            self.knapsacks[id] = (knapsack.record.plain_capacity, 0) if knapsack.bit else None

    def cancels_out(self) -> bool:
        return False  # Even an empty update frees the items that the last one adopted.

    @property
    def edits(self) -> Edits:
        return self._at_work().edits

    def _at_work(self) -> Editor:
        if self._editor is None or self._editor is not self.workspace.editor:
            self._editor = editor = Editor(self.workspace.at_rest(), self.seq)
            self.workspace.editor = editor
            for name, arguments in self.steps:
                getattr(editor, name)(*arguments)
        return self._editor


def _drafted(item: Item, rules: ItemRules | None) -> DraftItem:
    return DraftItem(item.shape.plain_size(), item.value, item.place if item.pinned else None, False, rules)


def first_draft_with_rules(contents: Contents, settings: Settings, seq: int, steps: list[Step]) -> RulesDraft:
    """Take over a problem that had no need of the rules policy, and the steps that a batch has drafted for it."""
    return RulesDraft(Workspace(packing_of(contents, seq)), settings, seq, steps.copy())
