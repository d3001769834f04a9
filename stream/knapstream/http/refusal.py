"""How a route or a backend says no."""


class Refusal(Exception):
    """Becomes a response with this status and a JSON body: a stable `code`, and an `error` that gives the mend."""

    def __init__(self, status: int, code: str, error: str) -> None:
        super().__init__(error)
        self.status = status
        self.code = code
        self.error = error
