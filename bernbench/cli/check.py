"""``bernbench check``."""

from collections.abc import Callable
from difflib import get_close_matches
from fnmatch import fnmatchcase
from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

from bernbench.cli import plugins
from bernbench.errors import InvalidProblem, Unavailable

if TYPE_CHECKING:
    from bernbench.backends.conformance import Conformance

    Subject = tuple[str, Callable[[str], Conformance]]


def check(
    names: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="NAME...",
            help="A backend, a formulation, or a pattern such as 'cvxpy:*'. "
            "Left out, all that the plug-ins register.",
        ),
    ] = None,
    plugin: plugins.Plugins = None,
    time_limit: Annotated[
        float, typer.Option(metavar="SECONDS", min=0, help="For all the checks of one plug-in.")
    ] = 300.0,
) -> None:
    """Check backends or formulations on small problems. Exits with 1 if a check fails."""
    from importlib.metadata import entry_points

    from bernbench.backends.registry import ENTRY_POINT_GROUP
    from bernbench.cli.checking import is_builtin, isolated

    registered = plugins.load(plugin)
    if not (names := names or registered):
        raise InvalidProblem("Name a backend or a formulation to check, or '*' for all of them.")
    subjects = list(dict.fromkeys(subject for name in names for subject in _subjects(name)))
    if plugin or entry_points(group=ENTRY_POINT_GROUP):
        subjects = [
            (name, how if is_builtin(name) else partial(isolated, plugin, time_limit, how))
            for name, how in subjects
        ]
    if len(subjects) == 1:
        [(name, run_checks)] = subjects
        report = run_checks(name)
        print(report)
        passed = report.passed
    else:
        passed = _summarise(subjects)
    if not passed:
        raise typer.Exit(1)


def _subjects(name: str) -> "list[Subject]":
    """The backends and the formulations that a name or a pattern stands for."""
    from bernbench.backends.conformance import check_backend
    from bernbench.backends.registry import get_backend, matching
    from bernbench.formulations.registry import REGISTERED
    from bernbench.judging.problems.formulation_checks import check_formulation

    key = name.strip().lower()
    found: list[Subject] = [
        (known, check_formulation)
        for known in REGISTERED
        if known.lower() == key or ("*" in key and fnmatchcase(known.lower(), key))
    ]
    if "*" in key:
        if found := [(backend.name, check_backend) for backend in matching(key)] + found:
            return found
        raise InvalidProblem(f"Nothing available matches {name!r}. See 'bernbench list backends'.")
    try:
        return [(get_backend(name).name, check_backend), *found]
    except InvalidProblem:
        if found:
            return found
        if near := get_close_matches(key, REGISTERED, n=1, cutoff=0.8):
            raise InvalidProblem(f"Unknown name {name!r}. Did you mean '{near[0]}'?") from None
        raise


def _summarise(subjects: "list[Subject]") -> bool:
    """Print a line for each subject and for each failure. Whether all that ran passed."""
    width, passed = max(len(name) for name, _ in subjects), []
    for name, run_checks in subjects:
        try:
            report = run_checks(name)
        except Unavailable as error:
            print(f"skip  {name:{width}}  {error}")
            continue
        passed.append(report.passed)
        print(f"{'pass' if report else 'fail'}  {name:{width}}  {report.totals}")
        for failure in report.failures:
            print(f"        {failure.name}: {failure.reason}")
    print(f"{sum(passed)} of {len(passed)} passed. Name one alone to see each check and skip.")
    return bool(passed) and all(passed)
