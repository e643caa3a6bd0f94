"""The exceptions and the warning that bernbench raises on purpose."""

import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any


class Error(Exception):
    """Base of every bernbench error. The message names the cause and, where it can, the fix.

    Examples:
        >>> import bernbench as bb
        >>> try:
        ...     bb.Problem("f0", -1)
        ... except bb.Error as error:
        ...     print(error)
        degree must be 0 or more, not -1.
    """


class InvalidProblem(Error, ValueError):
    """The input does not describe something that can be solved.

    Examples:
        >>> import bernbench as bb
        >>> bb.Problem("f0", 4, lower=1, upper=0)
        Traceback (most recent call last):
        bernbench.errors.InvalidProblem: lower (1.0) is above upper (0.0). ...
    """


class Unsupported(Error):
    """This backend, formulation or baseline cannot take this problem.

    Examples:
        >>> import bernbench as bb
        >>> bb.solve(bb.Problem("f0", 4, constraint="cone"), "direct:osqp")
        Traceback (most recent call last):
        bernbench.errors.Unsupported: direct:osqp does not take psd cones. ...
    """


class Unavailable(Error):
    """A backend or an extra is not installed or not licensed.

    Examples:
        >>> import bernbench as bb
        >>> _ = bb.register_backend("mine:absent", cones=["nonneg"], requires=["absent"])(print)
        >>> try:
        ...     bb.check_backend("mine:absent")
        ... except bb.Unavailable as error:
        ...     print(error)
        mine:absent is unavailable: absent is not installed. Run: pip install absent
        >>> bb.unregister_backend("mine:absent")
    """


class Uncertified(Error):
    """No optimum could be certified, so none is given.

    The message says why: the problem is too large, time ran out, or the optimality conditions
    were not met. It is no verdict on any solver.

    Examples:
        >>> import bernbench as bb
        >>> try:
        ...     bb.reference(bb.Program([[3]], [-1]), time_limit=1e-9)
        ... except bb.Uncertified as error:
        ...     print(error)
        The reference needs more than its time limit of 1e-09 s. Raise time_limit.
    """


class AccuracyWarning(UserWarning):
    """A result has fewer correct digits than float64 carries, or may not be what was meant.

    Examples:
        >>> import bernbench as bb
        >>> import warnings
        >>> wiggly = bb.Polynomial([0] * 40 + [1], "legendre")
        >>> with warnings.catch_warnings(record=True, action="always") as caught:
        ...     _ = wiggly.coefficients("monomial")
        >>> caught[0].category is bb.AccuracyWarning
        True
    """


@contextmanager
def ignoring(category: type[Warning], message: str = "") -> Iterator[None]:
    """Hide some of this thread's warnings. ``catch_warnings`` would act on every thread."""
    filters: Any = warnings.filters
    filters.insert(0, entry := ("ignore", pattern := _InThread(message), category, None, 0))
    try:
        yield
    finally:
        pattern.thread = None  # Another thread may have copied the filters meanwhile.
        with suppress(ValueError):
            filters.remove(entry)


class _InThread:
    """A warning filter's pattern that matches only in the thread that made it."""

    def __init__(self, pattern: str) -> None:
        self.pattern = pattern
        self.thread: int | None = threading.get_ident()

    def match(self, text: str) -> bool:
        return threading.get_ident() == self.thread and bool(re.match(self.pattern, text))


def sentence(error: BaseException) -> str:
    """An error as a message: ours as it is, and any other with its type."""
    return str(error) if isinstance(error, Error) else f"{type(error).__name__}: {error}"
