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

# A C int. The known solvers take any such integer where they expect a real number.
_LARGEST_INT = 2**31 - 1
_ONE = sparse.identity(1, format="csc")
TRIVIAL = Conic(_ONE, np.ones(1), _ONE, np.ones(1), 0.0, 0, 1, (), ())


def _no_call(*arguments: Any) -> Any:
    raise NotImplementedError("This solver is reached only through a modeling layer.")


@dataclass(frozen=True)
class Solver:
    """A solver's tables and, if we call it directly, its three calls.

    ``load`` gives the solver's own object, ready to run, and raises on a bad option. ``solve``
    loads and runs. ``read`` interprets the solver's native result, whichever layer obtained it.
    ``option_names`` is None where any name is passed on, and may map each name to its default.
    ``own_options`` belong to the layer's interface. ``defaults`` holds the options that are
    recorded with every answer. With ``needs_P`` it takes no linear program. Unless it
    ``certifies``, it has no test for an infeasible or an unbounded one. ``guard(options)`` is
    entered around each solve, on every layer. ``settle(reply, in_force)`` corrects a status that
    depends on the options. ``explain(data, in_force)`` says why a solve failed, if that is known.

    ``clock`` names the fields of its result whose sum, times ``clock_unit``, is the seconds of its
    setup and iterations. ``clock_option`` turns that clock on. A ``dense`` solver is refused a
    program that would not fit in memory. ``withheld`` are its tolerances for "infeasible" and
    "unbounded" that the layer does not pass on.
    """

    title: str
    load: Callable[[Conic, Options, bool], Any] = _no_call
    solve: Callable[[Conic, Options, bool], Reply] = _no_call
    read: Callable[[Any], Reply] | None = None
    option_names: Collection[str] | None = None
    own_options: tuple[str, ...] = ()
    defaults: Mapping[str, Any] = field(default_factory=dict)
    tolerance_options: tuple[str, ...] = ()
    time_limit_option: str | None = None
    clock: tuple[str, ...] = ()
    clock_unit: float = 1.0
    clock_option: str | None = None
    least_tolerance: float = 0.0
    withheld: tuple[str, ...] = ()
    dense: bool = False
    needs_P: bool = False
    certifies: bool = True
    is_unlisted_option: Callable[[str], bool] = lambda name: False
    licence_problem: Callable[[], str | None] = lambda: None
    guard: Callable[[Options], AbstractContextManager[Any]] = nullcontext
    settle: Callable[[Reply, Options], Reply] = lambda reply, in_force: reply
    explain: Callable[[Conic, Options], str] = lambda data, in_force: ""
    traits: Traits = field(default_factory=Traits)

    def options(self, settings: Settings) -> Options:
        """``settings`` in the solver's words. A named option wins over a common setting."""
        common: Options = {}
        if settings.tolerance is not None:
            tolerance = max(settings.tolerance, self.least_tolerance)
            common |= dict.fromkeys(self.tolerance_options, tolerance)
        if settings.time_limit is not None and self.time_limit_option:
            common[self.time_limit_option] = settings.time_limit
        return common | {name: self._native(name, v) for name, v in settings.options.items()}

    def tolerance(self, in_force: Options) -> float | None:
        """The loosest of the stopping tolerances, if it has any."""
        return max((float(in_force[name]) for name in self.tolerance_options), default=None)

    def check_options(self, options: Mapping[str, Any]) -> None:
        """Raise InvalidProblem on an option that the solver would refuse or a layer would drop."""
        options = {name: options[name] for name in options if name not in self.own_options}
        names = self.option_names
        for name, value in options.items():
            if name in ("verbose", "log_to_console"):
                raise InvalidProblem(f"Pass verbose=True itself, not {name!r} among the options.")
            if names is not None and name not in names and not self.is_unlisted_option(str(name)):
                raise InvalidProblem(unknown_option(self.title, name, [*names, *self.own_options]))
            default = names.get(name) if isinstance(names, Mapping) else None
            if wanted := self._wanted(name, self._native(name, value), default):
                raise InvalidProblem(f"{self.title} option {name!r} {wanted}.")
        if options and self.load is not _no_call and (refusal := self._refusal(options)):
            alone = {name: options[name] for name in options if self._refusal(options, name)}
            given = ", ".join(f"{name}={value!r}" for name, value in (alone or options).items())
            raise InvalidProblem(f"{self.title} does not accept {given}: {refusal}")

    def _wanted(self, name: str, value: Any, default: Any) -> str | None:
        """What is wrong with an option's value, by its meaning and the type of its default."""
        if isinstance(value, Real) and value != value:
            return "must not be NaN"
        if name in self.tolerance_options and not _is_tolerance(value):
            return f"must be a finite number, 0 or more, not {value!r}"
        if name == self.time_limit_option and default is not None:
            default = float(default)  # DAQP writes its default as 0.
        if type(default) in (bool, int) and not isinstance(value, int):
            kind = "true or false" if isinstance(default, bool) else "a whole number"
            return f"must be {kind}, not {value!r}"
        if type(default) is float and not isinstance(value, Real):
            return f"must be a number, not {value!r}"
        return None

    def _native(self, name: str, value: Any) -> Any:
        """``value`` as a Python scalar. For a solver that we know, 1e4 becomes 10000."""
        value = value.item() if isinstance(value, np.generic) else value
        is_real = name in (*self.tolerance_options, self.time_limit_option)
        is_whole = isinstance(value, float) and value.is_integer() and abs(value) <= _LARGEST_INT
        return int(value) if is_whole and self.tolerance_options and not is_real else value

    def _refusal(self, options: Mapping[str, Any], only: str | None = None) -> str | None:
        tried = {key: self._native(key, v) for key, v in options.items() if only in (None, key)}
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
