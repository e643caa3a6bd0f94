"""How the package remembers results: ``cached`` for a function, and ``once`` for an attribute."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache, wraps
from typing import Any, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_shared: dict[Callable[..., Any], Callable[..., Any]] = {}
"""The cache of each ``cached`` function that has been called."""
_in_use = ContextVar("caches", default=_shared)


def cached(
    size: int | None,
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """As ``functools.lru_cache(size)``, but ``cold_caches`` sets it aside."""

    def decorate(compute: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        @wraps(compute, updated=())
        def recall(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
            caches = _in_use.get()
            if compute not in caches:
                caches[compute] = lru_cache(size)(compute)
            return caches[compute](*arguments, **keywords)

        return recall

    return decorate


@contextmanager
def cold_caches() -> Iterator[None]:
    """Give this thread empty caches for a while, as a new process has. The others lose nothing."""
    token = _in_use.set({})
    try:
        yield
    finally:
        _in_use.reset(token)
