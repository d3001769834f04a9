"""`knapstream replay`: what other settings would have done to a real log."""

from typing import TYPE_CHECKING, Any

import click

from knapengine.model.settings import SETTING_NAMES, Settings
from knapstream.cli.options.common import flag
from knapstream.cli.options.looking_back import OpenLog, log_options
from knapstream.cli.output import warn, write_now
from knapstream.cli.progress import progress
from knapstream.messages import counted, grouped, printable, quoted
from knapstream.wire.codec import encode_json
from knapstream.wire.events import Number
from knapstream.wire.exact import exact

if TYPE_CHECKING:
    from knapstream.audit.looking_back.what_if import Comparison, Replayed


class _Command(click.Command):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """One --set may be followed by several settings."""
        spelt: list[str] = []
        for word in args:
            is_another = spelt[-2:-1] == ["--set"] and word.startswith(tuple(f"{name}=" for name in SETTING_NAMES))
            spelt += ["--set", word] if is_another else [word]
        return super().parse_args(ctx, spelt)


@click.command(cls=_Command)
@flag(
    "set",
    (),
    f"Use this setting throughout, whatever the log configures: {', '.join(SETTING_NAMES)}. May be repeated.",
    "assignments",
    multiple=True,
    metavar="SETTING=VALUE",
)
@flag("json", False, "Print the figures as JSON.", "as_json", is_flag=True)
@log_options
def replay(assignments: tuple[str, ...], as_json: bool, open_log: OpenLog) -> None:
    """Decide a log's updates again under other settings. It compares value and disturbances, and stores nothing.

    The log is a FILE of deltas or an export (- is standard input), a directory (--data) or Kafka (--broker). To
    disturb is to evict or relocate an item that the update did not name.

    \b
    Example:
      knapstream replay --data ./cluster --set epsilon=0.05 --set disturb=preempt_only
    """
    from knapstream.audit.looking_back import what_if

    settings = dict(map(_setting, assignments))
    with open_log() as walk, progress("Replaying"):
        result = what_if.replay(walk, settings)
    warn(result.warnings)
    write_now((encode_json(result) if as_json else "\n".join(map(printable, _describe(result))).encode()) + b"\n")


def _setting(text: str) -> tuple[str, Any]:
    name, _, given = (part.strip() for part in text.partition("="))
    name = name.replace("-", "_")
    if name not in SETTING_NAMES or not given:
        wanted = f"give SETTING=VALUE, with one of {', '.join(SETTING_NAMES)}"
        raise click.BadParameter(f"{quoted(text)} is no setting; {wanted}", param_hint="--set")
    value: Any = given
    if name in ("epsilon", "preempt_factor") or (name == "max_evictions" and given != "unlimited"):
        value = exact(value, name)
    Settings(disturb="never" if name == "order" else "as_needed").changed(**{name: value})  # Before the log is read.
    return name, value


def _describe(result: "Replayed") -> list[str]:
    parts = list(result.problems.items())
    if len(parts) > 1:
        parts.append(("all problems", result))
    return [line for name, comparison in parts for line in _table(name, comparison)][1:]


def _table(name: str, comparison: "Comparison") -> list[str]:
    actual, replayed = comparison.actual, comparison.replayed
    rows = [
        ["", "actual", "replayed", "change"],
        [
            "mean value",
            f"{actual.mean_value:,.2f}",
            f"{replayed.mean_value:,.2f}",
            _change(actual.mean_value, replayed.mean_value),
        ],
        [
            "disturbed",
            grouped(actual.disturbed),
            grouped(replayed.disturbed),
            _change(actual.disturbed, replayed.disturbed),
        ],
        ["certified", f"{actual.certified_share:.1%}", f"{replayed.certified_share:.1%}", ""],
    ]
    width = max(len(cell) for row in rows for cell in row[1:]) + 2
    lines = [f"  {title:<10}" + "".join(cell.rjust(width) for cell in cells) for title, *cells in rows]
    return ["", f"{name}: {counted(comparison.deltas, 'delta')}", *map(str.rstrip, lines)]


def _change(before: Number, after: Number) -> str:
    return f"{float(after - before) / abs(float(before)):+.1%}" if before else ""
