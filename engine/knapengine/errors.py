"""What the engine raises. When a caller's input is at fault, the state is unchanged."""

from collections.abc import Iterable


class InputError(ValueError):
    """Input that cannot be accepted. `code` is stable, and `field` names the argument at fault."""

    def __init__(self, message: str, code: str = "invalid_value", field: str | None = None) -> None:
        super().__init__(message)
        self.code = code
        self.field = field


class MustHaveConflict(InputError):
    """No packing holds all of these `items`, which are must-haves or pinned."""

    def __init__(self, message: str, items: Iterable[str] = ()) -> None:
        super().__init__(message, "must_conflict", "must")
        self.items = list(items)


class UnknownIdError(KeyError):
    """An id that names nothing. `code` says of what kind, as in `unknown_item` or `unknown_vertex`."""

    def __init__(self, message: str, code: str = "unknown_item", field: str | None = "id") -> None:
        super().__init__(message)
        self.code = code
        self.field = field

    def __str__(self) -> str:
        return str(self.args[0])  # KeyError would put the sentence in quotes.


def unequal_lengths(field: str, length: int, item_count: int) -> InputError:
    lengths = f"{field} has length {length:,} but values {item_count:,}"
    return InputError(f"{lengths}; give one of each for every item", field=field)


def cut_short() -> RuntimeError:
    return RuntimeError(
        "this problem cannot be used, since an earlier call was interrupted or ran out of memory halfway; "
        "go on from a saved state, or build the problem again"
    )
