"""What a delta must say of the update that was sent."""

from msgspec.structs import asdict, replace

from knapengine.errors import UnknownIdError
from knapstream.audit.admissible import has_new_settings, is_plain
from knapstream.audit.records import Records
from knapstream.decide import echo, inspection, intake
from knapstream.wire import events
from knapstream.wire.events import RULES_VERSION, Batch, Delta, PinItem, PutItem, Step, Update, UpdateItem, steps_of

_PARTIAL = UpdateItem, events.UpdateKnapsack
# A record does not keep these from the update that put it.
_PASSING = {*events.COMMON_FIELDS, "at"}


def due_echo(sent: Update, delta: Delta, records: Records) -> Update:
    """Take from the delta only its `v`, and each pin's knapsack where the engine was to choose it.

    `records` are as the update found them. It may apply the steps to them; to apply them once more changes no item.
    """
    is_batch, steps = isinstance(sent, Batch), []
    needs_records = any(isinstance(step, _PARTIAL) for step in steps_of(sent))
    if is_batch and sent.meta is not None:
        sent.meta = inspection.understood_meta(sent.meta, 1)
    for given in steps_of(sent):
        if given.meta is not None:
            given.meta = inspection.understood_meta(given.meta, 3 if is_batch else 1)
        if (step := _whole(given, records) if isinstance(given, _PARTIAL) else given) is not None:
            _tidy(step)
            steps.append(step)
            if needs_records:
                records.apply(step)
    due = replace(sent, updates=steps) if is_batch else steps[0] if steps else echo.empty_batch(sent)
    if delta.v < RULES_VERSION and all(map(_can_pass_for_version_1, steps)):
        due = echo.without_rules(due)
    for step, echoed in zip(steps_of(due), steps_of(delta.update), strict=False):
        if isinstance(step, PinItem) and isinstance(echoed, PinItem) and step.knapsack is None:
            step.knapsack = echoed.knapsack
    return due


def _whole(update: UpdateItem | events.UpdateKnapsack, records: Records) -> Step | None:
    """Return the `put_*` that it amounts to, or None if it is skipped."""
    record = (records.items if isinstance(update, UpdateItem) else records.knapsacks).get(update.id)
    fields = asdict(update)
    if record is None and not fields["if_exists"]:
        raise UnknownIdError(f"there is no {update.id!r} to update")
    del fields["if_exists"]
    return record and replace(
        record, **{name: new for name, new in fields.items() if new is not None or name in _PASSING}
    )


def _tidy(step: Step) -> None:
    if isinstance(step, events.PutKnapsack | events.PutGroup) or (isinstance(step, PutItem) and not is_plain(step)):
        echo.tidy_rules(step)
    intake.round_numbers(step)


def _can_pass_for_version_1(step: Step) -> bool:
    """Tell whether what a delta of `v` 1 leaves out of this step had no effect."""
    if isinstance(step, events.Configure):
        return not has_new_settings(step)
    return not isinstance(step, events.RemoveGroup) or bool(step.if_exists)
