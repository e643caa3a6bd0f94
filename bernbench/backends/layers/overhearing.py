"""A solver's own result, where a layer calls the solver and throws that result away."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

OVERHEARING = threading.RLock()


@contextmanager
def overheard(owner: Any, name: str, listen: Callable[..., Any]) -> Iterator[None]:
    """Call ``listen(result, *arguments)`` after each of this thread's calls of ``owner.name``.

    Other threads' calls go through as ever. Threads that overhear take turns.
    """
    thread = threading.get_ident()
    with OVERHEARING:
        original, own = getattr(owner, name), vars(owner).get(name)

        def relay(*arguments: Any, **keywords: Any) -> Any:
            result = original(*arguments, **keywords)
            if threading.get_ident() == thread:
                listen(result, *arguments)
            return result

        setattr(owner, name, relay)
        try:
            yield
        finally:
            if own is None:  # It is inherited.
                delattr(owner, name)
            else:
                setattr(owner, name, own)
