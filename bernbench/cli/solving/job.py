"""What one solve does in its own process. The command's process loads none of the numerics."""

import io
import os
import pickle
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bernbench import errors
from bernbench.cli import plugins
from bernbench.cli.solving import diagnosis, records
from bernbench.judging.verdict import SEVERITY
from bernbench.studies.running.phases import UNTIMED_LIMIT, Enter, Phase, hard_limit

if TYPE_CHECKING:
    from bernbench.backends.solve import Answer, Route
    from bernbench.formulations.problem import Problem

# What a built-in solver loads on its first call takes far less than this many seconds.
_ROOM_FOR_LOADING = 10.0

Event = tuple[str, Any]
"""("doing", a step's name), ("warning", its text and class), or some keys of the record: "blank"
has every key before the solve, and each of ``records.PARTS`` is printed."""


@dataclass(frozen=True)
class Request:
    """A command's flags. ``pose`` makes the Problem, and is pickled: no lambda will do."""

    pose: Callable[[], "Problem"]
    backend: str = "auto"
    basis: str | None = None
    objective: str | None = None
    formulation: str | None = None
    tolerance: float | None = None
    time_limit: float = 60.0
    options: dict[str, Any] = field(default_factory=dict)
    plugins: list[str] | None = None
    judge: bool = True
    accuracy: float = 1e-6
    diagnose: bool | None = None  # None for a command without the flag, which then gives no hint.
    as_json: bool = False
    plot: Path | None = None
    verbose: bool = False


class Job:
    """Hosted by a SupervisedProcess. ``registered`` is a pickled Backend to install, if any."""

    def __init__(self, request: Request, registered: bytes | None, enter: Enter) -> None:
        self.request, self.registered, self.enter = request, registered, enter

    def events(self) -> Iterator[Event]:
        """The steps' events, with their warnings, and errors that the command can unpickle."""
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace", line_buffering=True)
        if self.request.as_json:
            os.dup2(2, 1)  # What a plug-in prints must not break the JSON.
        with warnings.catch_warnings(record=True) as caught:
            try:
                for event in self._steps():
                    while caught:
                        warning = caught.pop(0)
                        yield "warning", (str(warning.message), _plain(warning.category))
                    yield event
            except errors.Error as error:
                raise _plain(type(error))(str(error)) from None
            except MemoryError:
                raise errors.Error("Memory ran out. Lower the degree or the elevation.") from None

    def _steps(self) -> Iterator[Event]:
        from bernbench.backends.contract import Settings
        from bernbench.backends.registry import install_backend
        from bernbench.backends.solve import resolve, warm_up

        asked = self.request
        settings = Settings(asked.tolerance, asked.time_limit, asked.options, asked.verbose)
        if self.registered:
            install_backend(pickle.loads(self.registered))
        yield from self._begin("Loading plug-ins")
        plugins.load(asked.plugins)
        yield from self._begin("Reading the problem")
        problem = asked.pose()
        route = resolve(problem, asked.backend, asked.basis, asked.objective, asked.formulation)
        name = route.backend.name
        if asked.plot is not None:
            from bernbench.cli import drawing

            drawing.check(problem, asked.plot)

        yield from self._begin("Fitting" if problem.data else "Integrating the target")
        yield "blank", records.blank(problem, route, asked.judge)
        yield from self._begin(f"Writing the problem for {name}")
        route.backend.unavailable()  # Imports its packages, outside the time limit.
        warm_up(problem, route)
        if route.backend.builtin and asked.time_limit < _ROOM_FOR_LOADING:
            _rehearse(problem, route)
        yield from self._begin(f"Solving with {name}", Phase.SOLVING, hard_limit(asked.time_limit))
        answer = _solve(problem, route, **vars(settings))
        self.enter(Phase.JUDGING, UNTIMED_LIMIT)
        yield "answer", records.of_answer(answer, route)

        if asked.plot is not None and answer.polynomial is not None:
            yield from self._begin("Drawing")
            drawing.draw(answer, asked.plot)
        if asked.judge:
            yield from self._begin("Judging, which --no-judge leaves out", Phase.JUDGING)
            yield "score", (score := self._score(answer))
            if asked.diagnose:
                yield from self._begin("Diagnosing", Phase.JUDGING)
                yield "diagnosis", self._diagnosis(answer, score)
            elif asked.diagnose is not None and SEVERITY.get(score["verdict"]):
                yield "hint", {}

    def _begin(
        self, doing: str, phase: Phase = Phase.PREPARING, seconds: float = UNTIMED_LIMIT
    ) -> Iterator[Event]:
        yield "doing", doing
        self.enter(phase, seconds)  # Afterwards, since each event ends the phase.

    def _score(self, answer: "Answer") -> records.Record:
        from bernbench.judging.judge import judge

        try:
            return records.of_score(judge(answer, accuracy=self.request.accuracy))
        except (errors.Error, MemoryError) as error:
            return {"verdict": None, "reason": f"Not judged. {errors.sentence(error)}"}

    def _diagnosis(self, answer: "Answer", score: records.Record) -> records.Record:
        from bernbench.judging.diagnosis.driver import diagnose

        if score["verdict"] is None:
            return diagnosis.undiagnosed("Not diagnosed, since it was not judged.")
        return {"diagnosis": diagnose(answer, accuracy=self.request.accuracy).to_dict()}


def _solve(problem: "Problem", route: "Route", **settings: Any) -> "Answer":
    from bernbench.backends.solve import solve

    writing = {name: getattr(route, name) for name in ("basis", "objective", "formulation")}
    return solve(problem, route.backend.name, **writing, **settings)


def _rehearse(problem: "Problem", route: "Route") -> None:
    """Solve a small problem, so that what loads lazily does not use up a short limit."""
    from bernbench.formulations.problem import Problem

    with suppress(Exception):  # The solve itself will meet the same error.
        _solve(Problem("x - 0.5", 2, constraint=problem.constraint), route, time_limit=1.0)


def _plain(kind: type) -> Any:
    """The nearest of its classes that the command has without importing anything."""
    return next(base for base in kind.__mro__ if base.__module__ in (errors.__name__, "builtins"))
