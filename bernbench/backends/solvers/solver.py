"""What every layer needs to know about one solver, and the meaning of the common settings."""

import math
from collections.abc import Callable, Collection, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from difflib import get_close_matches
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse

from bernbench.backends.contract import Settings
from bernbench.backends.solvers.quiet import quiet
from bernbench.backends.solvers.records import Conic, Options, Reply
from bernbench.backends.solvers.traits import Traits
from bernbench.errors import InvalidProblem

_ONE = sparse.identity(1, format="csc")
TRIVIAL = Conic(_ONE, np.ones(1), _ONE, np.ones(1), 0.0, 0, 1, (), ())


@dataclass(frozen=True)
class Solver:
    """A solver's tables and its three calls.

    ``load`` gives the solver's own object, ready to run, and raises on a bad option. ``solve``
    loads and runs. ``read`` interprets the solver's native result, whichever layer obtained it.
    ``defaults`` holds the options that are recorded with every answer. ``guard(options)`` is
    entered around each solve, on every layer. ``explain(data)`` says why a solve failed, if known.
    """

    title: str
    load: Callable[[Conic, Options, bool], Any]
    solve: Callable[[Conic, Options, bool], Reply]
    read: Callable[[Any], Reply]
    option_names: Collection[str]
    defaults: Mapping[str, Any]
    tolerance_options: tuple[str, ...]
    time_limit_option: str
    least_tolerance: float = 0.0
    is_unlisted_option: Callable[[str], bool] = lambda name: False
    licence_problem: Callable[[], str | None] = lambda: None
    guard: Callable[[Options], AbstractContextManager[Any]] = nullcontext
    explain: Callable[[Conic], str] = lambda data: ""
    traits: Traits = field(default_factory=Traits)

    def options(self, settings: Settings) -> Options:
        """``settings`` in the solver's words. A named option wins over a common setting."""
        common: Options = {}
        if settings.tolerance is not None:
            tolerance = max(settings.tolerance, self.least_tolerance)
            common |= dict.fromkeys(self.tolerance_options, tolerance)
        if settings.time_limit is not None:
            common[self.time_limit_option] = settings.time_limit
        return common | {name: _native(value) for name, value in settings.options.items()}

    def tolerance(self, in_force: Options) -> float:
        """The loosest of the stopping tolerances."""
        return max(float(in_force[name]) for name in self.tolerance_options)

    def check_options(self, options: Mapping[str, Any]) -> None:
        """Raise InvalidProblem unless the solver accepts ``options`` on a trivial program."""
        for name, value in options.items():
            if name in ("verbose", "log_to_console"):
                raise InvalidProblem(f"Pass verbose=True itself, not {name!r} among the options.")
            if name not in self.option_names and not self.is_unlisted_option(str(name)):
                raise InvalidProblem(unknown_option(self.title, name, self.option_names))
            if isinstance(value, Real) and value != value:
                raise InvalidProblem(f"{self.title} option {name!r} must not be NaN.")
            if name in self.tolerance_options and not _is_tolerance(value):
                raise InvalidProblem(
                    f"{self.title} option {name!r} must be a finite number, 0 or more, "
                    f"not {value!r}."
                )
        if options and (refusal := self._refusal(options)):
            alone = {name: options[name] for name in options if self._refusal(options, name)}
            given = ", ".join(f"{name}={value!r}" for name, value in (alone or options).items())
            raise InvalidProblem(f"{self.title} does not accept {given}: {refusal}")

    def _refusal(self, options: Mapping[str, Any], only: str | None = None) -> str | None:
        tried = {name: _native(value) for name, value in options.items() if only in (None, name)}
        with quiet() as printed:
            try:
                self.load(TRIVIAL, tried, False)
            except TypeError:
                return "the value has the wrong type."
            except Exception as error:
                return (printed.getvalue().strip() or str(error) or repr(error)).splitlines()[0]
        return None


def unknown_option(owner: str, name: object, known: Collection[str]) -> str:
    """The message for a misspelt option."""
    spellings = {option.lower(): option for option in known}
    if nearest := get_close_matches(str(name).lower(), spellings, n=1, cutoff=0.5):
        hint = f"Did you mean '{spellings[nearest[0]]}'?"
    elif len(known) > 25:
        hint = "Its manual lists them."
    else:
        hint = f"Choose from: {', '.join(sorted(known))}." if known else "It takes none."
    return f"{owner} has no option {name!r}. {hint}"


def _is_tolerance(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and 0 <= float(value) < math.inf


def _native(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value
