"""The exceptions and the warning that bernbench raises on purpose."""


class Error(Exception):
    """Base of every bernbench error. The message names the cause and, where it can, the fix."""


class InvalidProblem(Error, ValueError):
    """The input does not describe something that can be solved."""


class Unsupported(Error):
    """This backend cannot take this problem."""


class Unavailable(Error):
    """A backend or an extra is not installed or not licensed."""


class AccuracyWarning(UserWarning):
    """A result has fewer correct digits than float64 carries."""
