"""The gateway's exceptions. Every message names the thing and the cause."""


class Refusal(Exception):
    """A request was understood and refused. Raised in a handler, it undoes the handler's writes."""

    status = 409
    code = "refused"


class BadInput(Refusal):
    """The request cannot be read, or a field of it is missing or wrong."""

    status = 400
    code = "bad_input"


class OverLimit(BadInput):
    """A bound was reached. `limit` is the name of its setting under `[limits]`."""

    code = "over_limit"

    def __init__(self, what: str, limit: str, value: float) -> None:
        super().__init__(f"{what}: over the limit of {value} (limits.{limit})")
        self.limit = limit


class NotFound(Refusal):
    """The request names something that does not exist."""

    status = 404
    code = "not_found"


class Offline(Refusal):
    """The equipment that a command is meant for is not connected."""

    status = 503
    code = "offline"


class NoAnswer(Refusal):
    """A command was sent, and its answer did not come in time."""

    status = 504
    code = "no_answer"


class StoreUnavailable(Refusal):
    """The store is full or failing. Nothing was written, and the sender should try again."""

    status = 503
    code = "store_unavailable"


class SetupError(Exception):
    """A fault in the settings, the store or the machine. The message includes the remedy."""


def quoted(value: object, most: int = 80) -> str:
    """Show a value from outside within a message: short, and on one line."""
    text = str(value)
    shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text[:most])
    return f'"{shown}..."' if len(text) > most else f'"{shown}"'
