"""Keeps the released spellings of the public API working."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])


def renamed_argument(other: str, name: str) -> Callable[[F], F]:
    """Let callers pass the argument `name` under the keyword `other` too."""

    def decorate(function: F) -> F:
        @wraps(function)
        def call(*args: Any, **keywords: Any) -> Any:
            if other in keywords and name not in keywords:
                keywords[name] = keywords.pop(other)
            return function(*args, **keywords)

        return cast(F, call)

    return decorate
