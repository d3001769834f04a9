"""What the engine raises when a caller's input is at fault. The state is then unchanged."""


class InputError(ValueError):
    """Input that cannot be accepted. `code` is stable, and `field` names the argument at fault."""

    def __init__(self, message: str, code: str = "invalid_value", field: str | None = None) -> None:
        super().__init__(message)
        self.code = code
        self.field = field


class UnknownIdError(KeyError):
    """An id that names nothing. `code` is `unknown_item` or `unknown_knapsack`."""

    def __init__(self, message: str, code: str = "unknown_item", field: str | None = "id") -> None:
        super().__init__(message)
        self.code = code
        self.field = field

    def __str__(self) -> str:
        return str(self.args[0])  # KeyError would put the sentence in quotes.
