"""A rule that cannot be read for certain is refused, with the flags that would settle it, unless --ignore names it."""

import re
import shlex
from collections.abc import Iterable
from typing import NamedTuple

from knapstream.files.instance import Choices
from knapstream.files.tables import columns
from knapstream.messages import FileError, printable, quoted


class UnreadRule(FileError):
    """A file states a rule that would not be kept."""


class Rule(NamedTuple):
    name: str  # What --ignore calls it.
    meaning: str
    extent: str = ""  # Such as "for 2 of 9".
    advice: str = ""  # How to have it read, if it can be.
    role: str = ""  # How it is read, if that is certain.
    marks: frozenset[str] = frozenset()  # The cells that state it, in a column that also says other things.


def settle_rules(found: Iterable[Rule], choices: Choices, notes: list[str]) -> None:
    """Refuse all the rules that --ignore does not name, at once, and note those that it does."""
    refused = []
    for rule in found:
        if is_ignored(rule.name, choices):
            notes.append(f"ignored as asked: {_described(rule._replace(advice=''))}")
        else:
            refused.append(rule)
    if refused:
        what, them = ("a rule", "it") if len(refused) == 1 else ("rules", "them")
        stands = " as it stands" if any(rule.advice for rule in refused) else ""
        raise UnreadRule(
            f"it states {what} that cannot be applied{stands}: {', '.join(map(_described, refused))}; "
            f"to go on without {them}, add {' '.join(flag_to_ignore(rule.name) for rule in refused)}"
        )


def _described(rule: Rule) -> str:
    what = ", ".join(filter(None, (rule.meaning, rule.extent)))
    return f"{quoted(rule.name)} ({what}{rule.advice and '; '}{rule.advice})"


def flag_with(flag: str, text: str) -> str:
    return f"{flag} {shlex.quote(printable(' '.join(text.split())))}"


def flag_to_ignore(name: str) -> str:
    return flag_with("--ignore", name)


def flag_for(role: str, name: str) -> str:
    return flag_with(f"--{role.replace('_', '-')}-column", name)


def is_ignored(name: str, choices: Choices) -> bool:
    """Case, spacing and punctuation do not matter, and a unit may be left off."""
    return any(_plain(given) in (_plain(name), columns.key(name)) for given in choices.ignore)


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", printable(" ".join(name.split())).casefold()) or name
