"""The problem that a file of updates leaves behind."""

from collections import defaultdict
from decimal import Decimal

from msgspec.structs import replace

from knapengine import Problem
from knapstream.files.instance import Choices, Instance, pick
from knapstream.files.json_text import Numbered
from knapstream.files.tables import columns, items
from knapstream.files.tables.unread import Rule, is_ignored, settle_rules
from knapstream.messages import FileError, counted, quoted
from knapstream.wire.codec import encode_json
from knapstream.wire.events import (
    DEFAULT_CONFIG,
    DropProblem,
    PutItem,
    Rejection,
    RemoveGroup,
    RemoveItem,
    RemoveKnapsack,
    Update,
    steps_of,
)


def replayed(records: Numbered, noun: str, choices: Choices, notes: list[str]) -> Instance:
    from knapstream.decide.processor import Processor

    items.refuse_column_flags(choices, "updates")
    encoded = [(number, encode_json(record)) for number, record in records if number not in choices.skip_row]
    # A poor packing is quicker. But a pin may hold an item where it is, so then it must be the one that `run` keeps.
    has_pins = any(b'"pin_item"' in record for _, record in encoded)
    processor = Processor(DEFAULT_CONFIG if has_pins else replace(DEFAULT_CONFIG, epsilon=Decimal("0.5")))
    adopted: dict[str, dict[str, str]] = defaultdict(dict)
    for number, record in encoded:
        if isinstance(answer := processor.process(record), Rejection):
            raise FileError(f"{noun} {number}: {answer.error}; or leave it out with --skip-row {number}")
        _follow_adoptions(adopted[answer.problem], answer.update, processor.engine(answer.problem))
    names = list(processor.problems())
    if not names:
        raise FileError("it holds no update")
    if len(names) > 1 and not choices.instance:
        raise FileError(f"it holds the problems {columns.list_names(names)}; choose one with --instance")
    name = names[pick(names, choices.instance, "--instance") if choices.instance else 0]
    origin = f"updates, as they leave problem {quoted(name)}"
    instance = Instance(**processor.export(name).columns(), origin=origin, notes=notes, is_replayed=True, name=name)
    if instance.pinned and is_ignored("pins", choices):
        settle_rules([Rule("pins", f"on {counted(len(instance.pinned), 'item')}")], choices, notes)
        instance.pinned = []
    _keep_places(instance, adopted[name])
    return instance


def _follow_adoptions(homes: dict[str, str], update: Update, problem: Problem | None) -> None:
    """A problem remembers only the last update's adoptions, but here each lasts as long as its item and knapsack."""
    for step in steps_of(update):
        gone: list[str] = []
        match step:
            case PutItem() if step.at is not None:
                homes[str(step.id)] = str(step.at)
            case RemoveItem():
                homes.pop(str(step.id), None)
            case RemoveKnapsack():
                gone = [id for id, home in homes.items() if home == step.id]
            case RemoveGroup():
                gone = [id for id in homes if problem is None or not problem.has_item(id)]
            case DropProblem():
                homes.clear()
        for id in gone:
            del homes[id]


def _keep_places(instance: Instance, adopted: dict[str, str]) -> None:
    """Keep the places that bind, and those that are a start for the search."""
    closed, pinned = {id for id, own in instance.knapsack_rules.items() if own.closed}, set(instance.pinned)
    inside = {id: home for id, home in adopted.items() if home in closed and id not in pinned}
    has_rules = instance.has_rules()
    instance.adopted = list(inside)
    instance.places = [
        place if id in pinned else inside.get(id, place if has_rules and place not in closed else None)
        for id, place in zip(instance.item_ids, instance.places, strict=True)
    ]
    if any(own.priority for own in instance.item_rules.values()):
        instance.notes.append("priorities are ignored, since only the value counts here")
