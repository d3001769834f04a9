"""Finds the rules that a file states, by the names of its columns and the words in its cells."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from knapstream.files.tables import columns
from knapstream.files.tables.numbers import is_number
from knapstream.files.tables.rows import Table, as_text
from knapstream.files.tables.units import unit_of_column
from knapstream.files.tables.unread import Rule, flag_for, flag_with
from knapstream.messages import quoted

SECOND_SIZE = "a second size"
FURTHER_LIMIT = "a further limit"
_SAMPLE_CELLS = 100


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


BLANK = frozenset(["", "-", "\u2013", "\u2014", "none", "null", "nil", "nan", "n/a", "na", "#n/a", "[]", "{}"])
NO = BLANK | _set("no n false f nein falsch non faux nie falso optional ☐ ✗ ✘ ❌") | {"not required"}
YES = _set("yes y true t x j ja wahr oui vrai tak si sí verdadero 1 1.0 1,0 ✓ ✔ ✔\ufe0f ✅ ☑ ☒")
MUST = frozenset(["must", "must have", "must-have", "must do", "must-do"])
REQUIRED = _set("required mandatory compulsory")  # Under a name such as `Permit`, these say nothing of the item.
_WONT = frozenset(["won't", "won't have", "won\u2019t", "won\u2019t have", "wont have", "will not have", "excluded"])
_TRIMMINGS = re.compile(r"^\w{1,2} ?[-.:)] ?| ?\(.*\)$|[.!]$")
_GIVEN_UP = _set("cancelled canceled withdrawn rejected")
_OF_STANDING = _set("priority importance status type kind category class need requirement moscow")
UNLIMITED = frozenset(["unlimited", "unbounded", "inf", "infinite", "infinity", "any", "no limit", "∞"])
ANYWHERE = BLANK | _set("any all anywhere *")


def _is_yes(text: str) -> bool:
    return text not in NO and _is_not(0, text)


def _is_no(text: str) -> bool:
    return text not in BLANK and text not in YES and text != "optional"


def _is_amount(text: str) -> bool:
    return is_number(text) and _is_not(0, text)


def _is_quantity(text: str) -> bool:
    return (text in UNLIMITED or bool(re.search(r"\d", text))) and _is_not(1, text)


def _is_place(text: str) -> bool:
    return text not in ANYWHERE and text not in YES and text not in NO and not is_number(text)


def _says_no(text: str) -> bool:
    return (text in NO and text not in BLANK and text != "optional") or not _is_not(0, text)


def _is_not(number: int, text: str) -> bool:
    return not re.fullmatch(rf"{number}([.,]00?)?", text)


class _Kind(NamedTuple):
    """Names are whole, without their filler words."""

    meaning: str
    states_it: Callable[[str], bool]  # Whether a cell, in lower case, asks for more than a plain knapsack does.
    role: str = ""  # How a column of this kind is read. `flag_for` gives its flag.
    certain: frozenset[str] = frozenset()  # The names that can mean nothing else.
    doubtful: frozenset[str] = frozenset()
    words: frozenset[str] = frozenset()  # Certain as names, and grounds for doubt in a longer name.


_FILLER = _set(
    "is a the of on to with item items project projects job task tx txid txids id ids flag list y / n yes no"
)
_MUST_BE, _LEFT_OUT = "items that must be packed", "items that must be left out"
_NEED, _RULE_OUT, _WHERE = "items that need one another", "items that rule out one another", "where items may go"
_QUANTITY = _Kind(
    "quantities",
    _is_quantity,
    "quantity",
    _set(
        """maxcount stock instock maxunits unitsavailable availableunits maxquantity maxqty maxcopies availablequantity
        quantityavailable qtyavailable replicas upperbound anzahl menge stuckzahl quantite cantidad ilosc"""
    ),
    _set("count counts units available pieces pcs"),
    _set("quantity quantities qty copies multiplicity"),
)
_ITEM_KINDS = (
    _Kind(
        _MUST_BE,
        _is_yes,
        "must_have",
        _set(
            """required legallyrequired must musthave musthaves mustdo mustinclude mustpack musttake mustfund mustrun
            mustbeincluded mustbepacked essential forced forcein forcedin forceinclude alwaysinclude lockedin committed
            pflicht muss erforderlich requis requerido wymagany wymagane"""
        ),
        _set("force always include lock locked pin pins"),
        _set("mandatory compulsory obligatory obligatoire obligatorio obowiazkowy obowiazkowe"),
    ),
    _Kind(_MUST_BE, _is_yes, words=_set("pinned")),
    _Kind(_LEFT_OUT, _is_yes, "excluded", _set("exclude excluded forbidden banned forceout forcedout ausgeschlossen")),
    _Kind(
        _NEED,
        _is_yes,
        "requires",
        _set(
            """parent parents parenttxs ancestor ancestors depend deps require requires needs blockedby onlyif
            abhangigvon abhangigkeit abhangigkeiten voraussetzung vorganger dependde dependances prerequis dependede
            dependencias zalezyod wymaga"""
        ),
        _set("dependent requirements after"),
        _set(
            """depends dependson dependency dependencies prerequisite prerequisites prereq prereqs predecessor
            predecessors precedence precedences"""
        ),
    ),
    _Kind(_NEED, _is_yes, doubtful=_set("requiredby blocks")),
    _Kind(_NEED, _is_yes, "together", _set("gang together allornothing allornone"), _set("bundle")),
    _Kind(
        _RULE_OUT,
        _is_yes,
        "alternatives",
        _set(
            """exclusive alternative alternatives alternativegroup alternativesgroup alternativeset optiongroup one
            onlyone atmostone pickone chooseone eitheror insteadof"""
        ),
        words=_set("mutex conflictgroup exclusivegroup exclusiongroup mutuallyexclusivegroup"),
    ),
    _Kind(
        _RULE_OUT,
        _is_yes,
        "conflicts",
        _set(
            """conflict not cannotgo cannotbe cannotcombine cannotbecombined cannotbepacked clashes rulesout konflikt
            konflikte mutuallyexclusive"""
        ),
        words=_set(
            """conflicts conflictswith conflicting excludes exclusions incompatible incompatibilities mutually
            conflictpairs"""
        ),
    ),
    _Kind(
        _WHERE,
        lambda text: text not in ANYWHERE,
        "allowed",
        _set("gpuspec nodeselector allowedknapsack allowedknapsacks allowednodes allowedbins allowedin onlyin cangoin"),
    ),
    _Kind(_WHERE, _is_place, "allowed", words=_set("allowed affinity")),
    _Kind(_WHERE, _is_yes, doubtful=_set("notin notallowedin"), words=_set("antiaffinity")),
    _Kind(_WHERE, lambda text: text.startswith("{") and text != "{}", doubtful=_set("where")),
    _Kind("quantities", _is_yes, doubtful=_set("unbounded repeatable allowrepeats divisible fractional")),
    _Kind("quantities", _is_quantity, doubtful=_set("mincount minquantity minqty mincopies")),
    _Kind("further rules", _is_yes, "", _set("rules restrictions"), words=_set("constraint constraints quota quotas")),
    _QUANTITY,
    _Kind(_MUST_BE, _says_no, "optional", _set("optional")),
    _Kind(_LEFT_OUT, _says_no, "eligible", _set("eligible allowed available")),
    _Kind("items that must, or must not, be packed", _is_no, doubtful=_set("optional eligible include")),
)
_KNAPSACK_KINDS = (
    _QUANTITY._replace(certain=_QUANTITY.certain | {"count"}),
    _Kind("closed knapsacks", _is_yes, "closed", _set("closed cordoned unschedulable")),
    _Kind("closed knapsacks", _says_no, "open", _set("available schedulable")),
    _Kind(FURTHER_LIMIT, _is_amount, doubtful=_set("max limit")),
)
ROLE_FLAGS = (
    "must_have",
    "excluded",
    "requires",
    "alternatives",
    "conflicts",
    "together",
    "quantity",
    "allowed",
    "priority",
)

_RESOURCES = _set(
    """cpu cpus vcpu vcpus cores mem memory ram gpu gpus disk storage fte ftes headcount staff labor labour manpower
    capex opex resource resources volumes volumen"""
)
_SIZES_WHEN_ALONE = _set("time minutes days weeks area space")  # Unlike `creation time`.
_OF_DEMAND = _set("required needed used requested")
_KNAPSACK_COUNT = re.compile(r"(n|num|number|numberof|count)?(knapsacks|bins|nodes)|(knapsack|bin|node)s?count")
_PERIOD = re.compile(r"(year|yr|y|fy|q|quarter|period|month|phase)?[0-9]*")
_LIMITS = _set("capacity capacities cap caps budget budgets limit limits max maximum")
_OF_KNAPSACKS = _set("total knapsack knapsacks bin bins node nodes bag per of the")
_OF_GROUPS = _set("category categories group department dept team region district class type item items count")
_DESCRIPTIVE = _set(
    """id no number code index row line priority rank order year date time version zone region rack floor x y z lat lon
    latitude longitude type class model generation centre center"""
)


def in_items(
    table: Table, unused: Sequence[int], id_at: int | None, size_at: int | None, *, has_capacity: bool = False
) -> list[tuple[int, Rule]]:
    """Find the rules in the columns that are not otherwise read. `has_capacity`: one column gives the knapsack."""
    own_ids = _texts(table.cells(id_at)) if id_at is not None and unused else []
    ids = set(own_ids)
    size_pattern = "" if size_at is None else re.sub(r"[0-9]+", "0", table.header[size_at])
    found = []
    for at in unused:
        name, cells = table.name(at), table.cells(at)
        texts = _texts(cells)
        stated = _stated(name, texts, "0" in ids)
        if not stated and size_pattern and re.sub(r"[0-9]+", "0", table.header[at]) == size_pattern:  # 2026, 2027
            stated = _second_size(name, texts)
        if not stated and has_capacity and is_knapsack_count(name):
            stated = _counted(name, "a number of knapsacks", _is_quantity, texts)
        if not stated and "=?" in texts:  # Only the results of its formulas could show that it states nothing.
            stated = _of_kind(_ITEM_KINDS, name, ["2"]) or _of_kind(_ITEM_KINDS, name, ["no"])
        if not stated and is_size(name) and "=?" in texts:
            stated = _second_size(name, ["2"])
        rules = [stated] if stated else _stated_in_cells(name, cells, texts, ids, own_ids)
        found += [(at, rule) for rule in rules]
    return found


def in_knapsacks(table: Table, unused: Sequence[int]) -> list[tuple[int, Rule]]:
    found = ((at, _of_kind(_KNAPSACK_KINDS, table.name(at), _texts(table.cells(at)))) for at in unused)
    return [(at, rule._replace(advice="")) for at, rule in found if rule]


def is_descriptive(name: str) -> bool:
    """Tell whether numbers under this name, such as `Year` or `Staff id`, are surely no amounts."""
    return not _DESCRIPTIVE.isdisjoint(columns.words(name)[-1:])


def role_of(name: str) -> str:
    """Return how a column of this name would be read, if that is certain."""
    rule = _of_kind(_ITEM_KINDS, name, ["yes", "2"])
    return rule.role if rule else ""


def in_entry(name: str, value: object) -> Rule | None:
    """Find the rule that a key of a JSON object states."""
    # A 0 in a list may be an item's index.
    stated = _stated(name, _texts(value if isinstance(value, list) else [value]), isinstance(value, list))
    if stated and stated.meaning == _QUANTITY.meaning and is_number(value):
        return None  # `"count": 3` counts the items.
    return Rule(name, stated.meaning) if stated else None


def in_sheet(title: str) -> Rule | None:
    """Find the rule that another sheet of the items' workbook is named for, such as `Dependencies`."""
    stated = _of_kind(_ITEM_KINDS, title, ["yes"])
    return Rule(title, stated.meaning, "a sheet", role=stated.role) if stated else None


def limited_by(name: str) -> str | None:
    """Return what a name limits: `max_volume` gives "volume", and `bin capacity` "". None if it is no limit."""
    words = columns.words(re.sub(r"(?i)^max(?=weight|volume|size|cost)", "max ", name))
    if _LIMITS.isdisjoint(words):
        return None
    return "".join(word for word in words if word not in _LIMITS and word not in _OF_KNAPSACKS)


def is_knapsack_count(name: str) -> bool:
    """Tell whether a number under this name would be the number of knapsacks."""
    return bool(_KNAPSACK_COUNT.fullmatch(columns.key(name)))


def is_size(name: str) -> bool:
    """Tell whether numbers under this name would be something that items take up."""
    words = [word for word in columns.words(name) if word not in _OF_DEMAND and not _PERIOD.fullmatch(word)]
    words = [word.rstrip("0123456789") for word in words]
    if "".join(words) in _SIZES_WHEN_ALONE:
        return True
    if not words or words[-1] in _DESCRIPTIVE or {"per", "/"} & {*words}:
        return False
    is_work = unit_of_column(name) == "h" or words[0] in ("man", "person", "dev", "engineer", "developer")
    return is_work or not _RESOURCES.isdisjoint(words) or bool(columns.candidates([" ".join(words)], columns.SIZE)[0])


def _stated(name: str, texts: list[str], zero_is_id: bool) -> Rule | None:
    """Find the rule that a name and its cells state. Where 0 is an id it is no "no", except among 0s and 1s."""
    is_flag = set(texts) <= {"0", "1"} and len(set(texts)) < len(texts)
    if stated := _of_kind(_ITEM_KINDS, name, texts, zero_is_id and not is_flag):
        return stated
    if is_size(name) and not (limited_by(name) and not _OF_GROUPS.isdisjoint(columns.words(name))):
        return _second_size(name, texts)
    if limited_by(name) and not _OF_GROUPS.isdisjoint(columns.words(name)):
        return _counted(name, FURTHER_LIMIT, _is_amount, texts)
    return None


def _second_size(name: str, texts: list[str]) -> Rule | None:
    rule = _counted(name, SECOND_SIZE, lambda text: _is_amount(text) or text.startswith("{"), texts)
    if rule is None or limited_by(name) is not None:
        return rule
    return rule._replace(advice=f"give it a capacity, as with {flag_with('--capacity', f'{name}=N')}")


def _of_kind(kinds: Sequence[_Kind], name: str, texts: list[str], zero_is_id: bool = False) -> Rule | None:
    words = [word for word in columns.words(name) if word not in _FILLER and not word.isdigit()]
    whole = "".join(words)
    # A whole name goes before a word in it: `Mutually exclusive group` names groups.
    named = [kind for kind in kinds if whole in kind.certain | kind.doubtful | kind.words]
    for kind in named or [kind for kind in kinds if not kind.words.isdisjoint(words)]:
        if zero_is_id and kind.states_it is _is_yes:
            texts = ["#0" if text == "0" else text for text in texts]
        if not (stated := _counted(name, kind.meaning, kind.states_it, texts)):
            continue
        if whole in kind.certain | kind.words and not re.search(r"(?i)\(.*\bmin", name):
            return stated._replace(role=kind.role)
        return (
            stated._replace(advice=f"read it with {flag_for(kind.role, name)}") if kind.role in ROLE_FLAGS else stated
        )
    return None


def _stated_in_cells(name: str, cells: list[object], texts: list[str], ids: set[str], own_ids: list[str]) -> list[Rule]:
    """Find rules under any name: in cells that say `Must have`, in the ids of other items, or in a JSON object."""
    if marked := list(_marked(name, texts)):
        return marked
    objects = (cell for cell in cells if isinstance(cell, dict))
    for inner in (in_entry(*entry) for cell in objects for entry in cell.items()):
        if inner:
            return [Rule(name, f"{inner.meaning}, under {quoted(inner.name)}")]
    filled = ((text, own) for text, own in zip(texts, own_ids, strict=False) if text not in BLANK)
    sample = list(islice(filled, _SAMPLE_CELLS))
    if not sample or not all(_names_others(text, ids, own) for text, own in sample):
        return []
    advice = f"read it with {flag_for('requires', name)} or {flag_for('conflicts', name)}"
    links = _counted(name, "links between items", _is_yes, texts)
    return [links._replace(advice=advice)] if links else []


def _marked(name: str, texts: list[str]) -> Iterator[Rule]:
    """Yield the rules in a column such as `Priority`, where only some words state one."""
    is_standing = not _OF_STANDING.isdisjoint(columns.words(name)) or columns.key(name) == "moscow"
    kinds = [("must_have", _MUST_BE, MUST, False)]
    if is_standing:
        by_letter = columns.key(name) == "moscow"
        kinds = [
            ("must_have", _MUST_BE, MUST | REQUIRED | ({"m"} if by_letter else set()), True),
            ("excluded", _LEFT_OUT, _WONT | ({"w"} if by_letter else set()), True),
            ("excluded", _LEFT_OUT, _GIVEN_UP, False),
        ]
    # `1 - Must have (legal)` says no more than `Must have`.
    words = {text: _TRIMMINGS.sub("", text) if is_standing else text for text in set(texts)}
    for role, meaning, marks, is_certain in kinds:
        met = frozenset(text for text, word in words.items() if word in marks)
        if rule := _counted(name, meaning, met.__contains__, texts):
            advice = "read it with " + " ".join(flag_for(role, f"{name}={text}") for text in sorted(met))
            yield rule._replace(role=role, marks=met) if is_certain else rule._replace(advice=advice, marks=met)


def _names_others(text: str, ids: set[str], own: str) -> bool:
    """Numbers and single letters do not count, since a rank or a grade may equal an id by chance."""
    names = [text] if text in ids else [name.strip("[]'\" ") for name in re.split(r"[,;|]", text)]
    return all(name in ids and name != own and len(name) > 1 and not is_number(name) for name in names)


def _counted(name: str, meaning: str, states_it: Callable[[str], bool], texts: list[str]) -> Rule | None:
    stating = set(filter(states_it, set(texts)))
    count = sum(map(stating.__contains__, texts))
    return Rule(name, meaning, f"for {count:,} of {len(texts):,}") if count else None


def _texts(cells: Iterable[object]) -> list[str]:
    return [as_text(cell).strip().casefold() for cell in cells]
