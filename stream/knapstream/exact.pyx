"""Arithmetic on the numbers in records that never rounds."""

from decimal import Context, Decimal

from knapengine.core.quantities import from_units, to_units
from knapstream.events import Number

# Enough digits for any sum or product of the numbers in a log, where Decimal's default of 28 would round.
EXACT = Context(prec=80)


def exact(number: Number, field: str = "number") -> Number:
    """Return a user's number as the engine takes it: rounded to nine places, an int when whole."""
    return from_units(to_units(number, field))


def tidy(number: Number) -> Number:
    """Return the one spelling of a finite number: an int when whole, else a Decimal without trailing zeros."""
    if not isinstance(number, Decimal):
        return number
    return int(number) if number == number.to_integral_value() else number.normalize(EXACT)


def difference(after: Number, before: Number) -> Number:
    return tidy(EXACT.subtract(after, before))


def spelt(number: Number) -> str:
    """Spell a number without an exponent, unless it is far outside what the engine takes."""
    text = str(number)
    return format(number, "f") if "E" in text and abs(Decimal(number).adjusted()) < 40 else text
