"""Results that are computed once, and kept on the object that they belong to."""

from collections.abc import Callable
from functools import wraps
from typing import Any, Generic, TypeVar

Value = TypeVar("Value")


class once(Generic[Value]):
    """As ``functools.cached_property``, but without the lock that it has in Python 3.11.

    That lock and the one of ``precision`` would deadlock. Two threads may both compute the value.
    """

    def __init__(self, compute: Callable[[Any], Value]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> Value:
        if instance is None:
            return self  # type: ignore[return-value]
        value = vars(instance)[self._compute.__name__] = self._compute(instance)
        return value


def once_for_each(compute: Callable[..., Value]) -> Callable[..., Value]:
    """As ``once``, for a function or a method. Its first argument keeps the results.

    So they last as long as that object, and no longer. The other arguments must be hashable.
    """

    @wraps(compute)
    def recall(owner: Any, *arguments: Any) -> Value:
        known, key = vars(owner).setdefault("_results", {}), (compute, *arguments)
        if key not in known:
            known[key] = compute(owner, *arguments)
        return known[key]

    return recall
