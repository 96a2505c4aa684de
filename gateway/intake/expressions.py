"""JSONata: the one language in which users map, filter and compute."""

from collections.abc import Mapping
from typing import Any

import jsonatapy

from gateway.base.errors import BadInput

TIMEOUT_MS = 40
_MOST_DEPTH = 200
_MOST_ITEMS = 100_000
_MOST_CHARS = 20_000


class Expression:
    """A compiled expression, bounded in time, depth and length. Errors name its `setting`.

    A faulty `text` raises `ValueError`, as a `Section`'s `__post_init__` should.
    """

    def __init__(self, text: str, setting: str) -> None:
        self.text = text
        self.setting = setting
        if len(text) > _MOST_CHARS:
            raise ValueError(f"{setting}: the expression is longer than {_MOST_CHARS} characters")
        try:
            self._compiled = jsonatapy.compile(
                text, timeout=TIMEOUT_MS, max_stack_depth=_MOST_DEPTH, max_sequence_length=_MOST_ITEMS
            )
        except ValueError as error:
            raise ValueError(f"{setting}: not a valid JSONata expression: {error}") from None

    def evaluate(self, value: Any, variables: Mapping[str, Any] | None = None) -> Any:
        """The result for a JSON value, or None if there is none. Raises `BadInput` if it cannot be computed."""
        try:
            return self._compiled.evaluate(value, dict(variables) if variables else None)
        except (ValueError, TypeError, OverflowError) as error:
            raise BadInput(f"{self.setting}: {error}") from None

    def holds(self, value: Any) -> bool:
        """Whether the result is true, as JSONata's `$boolean` sees it."""
        return _is_true(self.evaluate(value))


def _is_true(result: Any) -> bool:
    return any(map(_is_true, result)) if isinstance(result, list) else bool(result)
