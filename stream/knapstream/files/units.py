"""The units that may stand beside a number. They are never converted, so numbers that meet must share one."""

import re
import unicodedata

from knapstream.files.columns import spaced
from knapstream.files.messages import FileError

# None of these words can mean "thousand" or "million".
_MEASURE = re.compile(r"kg|g|lbs?|oz|bytes?|[kmgt]i?b|h|hrs?|hours?|min|days?|pts?|points?")
_MONEY = re.compile(
    r"usd|eur|gbp|chf|jpy|cny|inr|cad|aud|nzd|pln|czk|huf|sek|nok|dkk|brl|mxn|zar|zł|kč|ft|(kr|fr|rs)\.?"
)
_SYNONYMS = {"hr": "h", "hour": "h", "point": "pt"}
_LAST_WORD = re.compile(r"[\s_(\[]([^\s_(\[)\]]+)\s*[)\]]?$")


def unit_called(text: str) -> str:
    """Return the one spelling of the unit that a text names, or "" if it names none."""
    text = text.casefold()
    if _MEASURE.fullmatch(text):
        singular = text.removesuffix("s")
        return _SYNONYMS.get(singular, singular)
    is_sign = 0 < len(text) <= 3 and unicodedata.category(text[-1]) == "Sc" and text[:-1] not in ("k", "m", "b")
    return text if is_sign or _MONEY.fullmatch(text) else ""


def unit_of_column(name: str) -> str:
    """Return the unit with which a name ends, as in `Weight (kg)`, `size_gb` or `sizeGb`, or ""."""
    found = _LAST_WORD.search(unicodedata.normalize("NFKC", spaced(name[-20:])))
    return unit_called(found[1]) if found else ""


def check_alike(size_unit: str, capacity_unit: str, notes: list[str]) -> None:
    """Refuse two measures. Money gets a note, since `$` and `usd` may well be one currency."""
    if not size_unit or capacity_unit in ("", size_unit):
        return
    clash = f"the sizes are in {size_unit!r} but the capacities in {capacity_unit!r}, and units are not converted"
    if _MEASURE.fullmatch(size_unit) and _MEASURE.fullmatch(capacity_unit):
        raise FileError(f"{clash}; give the capacities in {size_unit!r}")
    notes.append(clash)
