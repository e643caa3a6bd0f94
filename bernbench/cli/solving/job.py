"""What one solve does in its own process. The command's process loads none of the numerics."""

import io
import json
import os
import pickle
import sys
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from bernbench import errors
from bernbench.cli import plugins
from bernbench.cli.request import Request
from bernbench.cli.solving import records
from bernbench.judging.verdict import SEVERITY
from bernbench.studies.running.phases import UNTIMED_LIMIT, Enter, Phase

if TYPE_CHECKING:
    from bernbench.backends.solve import Answer, Route
    from bernbench.formulations.problem import Problem
    from bernbench.studies.running.sequence import Sequence

# What a built-in solver loads on its first call takes far less than this many seconds.
_ROOM_FOR_LOADING = 10.0

Event = tuple[str, Any]
"""("doing", a step's name), ("warning", its text and class), ("unsaved", why), or some keys of the
record: "blank" has every key before the solve, and each of ``records.PARTS`` is printed."""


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
        from bernbench.backends.solve import is_auto, resolve, warn_unless_optimal

        asked = self.request
        Settings(asked.tolerance, asked.time_limit, asked.options)  # For its checks.
        if self.registered:
            install_backend(pickle.loads(self.registered))
        yield from self._begin("Loading plug-ins")
        plugins.load(asked.plugin)
        yield from self._begin("Reading the problem")
        problem = asked.pose()
        route = resolve(problem, asked.backend, asked.basis, asked.objective, asked.formulation)
        if has_outputs := bool(asked.plot or asked.save):
            from bernbench.cli.solving import outputs

            outputs.check(problem, asked.plot, asked.save)

        yield from self._begin("Fitting" if problem.data else "Integrating the target")
        yield "blank", records.blank(problem, route, asked.judge)
        sequence = self._sequence(problem, route)
        for phase in sequence.phases():
            if phase == Phase.WARMING_UP:
                yield "doing", f"Writing the problem for {route.backend.name}"
            elif phase == Phase.SOLVING:
                yield "doing", f"Solving with {route.backend.name}"
            else:
                if problem.data or is_auto(asked.backend):
                    warn_unless_optimal(sequence.answer)
                yield "answer", records.of_answer(sequence.answer, route)
                if has_outputs and sequence.answer.polynomial is not None:
                    yield from self._begin("Drawing" if asked.plot else "Saving")
                    flaw = outputs.flaw_of_fit(sequence.answer) if asked.save else None
                    outputs.write(sequence.answer, asked.plot, None if flaw else asked.save)
                    if flaw:
                        yield "unsaved", f"{asked.save} was not written, since {flaw}"
                if not asked.judge:
                    return
                yield "doing", "Judging, which --no-judge leaves out"
        yield "score", sequence.score
        if asked.diagnose:
            yield from self._begin("Diagnosing", Phase.JUDGING)
            yield "diagnosis", self._diagnosis(sequence.answer, sequence.score)
        elif SEVERITY.get(sequence.score["verdict"]):
            yield "hint", {}

    def _sequence(self, problem: "Problem", route: "Route") -> "Sequence":
        from bernbench.studies.planning.attempt import Method
        from bernbench.studies.planning.methods import form_column
        from bernbench.studies.planning.problem_subject import ProblemSubject
        from bernbench.studies.running.sequence import Sequence

        asked, backend = self.request, route.backend
        settings = asked.tolerance, json.dumps(asked.options), asked.time_limit
        form = form_column(route.formulation)
        method = Method(backend.name, "", route.basis, route.objective, *settings, form=form)
        subject = ProblemSubject.of(problem, problem.name, None)
        rehearse = backend.builtin and asked.time_limit < _ROOM_FOR_LOADING
        return Sequence(
            subject,
            problem,
            method,
            backend,
            self.enter,
            self._score,
            rehearse,
            verbose=asked.verbose,
        )

    def _begin(self, doing: str, phase: Phase = Phase.PREPARING) -> Iterator[Event]:
        yield "doing", doing
        self.enter(phase, UNTIMED_LIMIT)  # Afterwards, since each event ends the phase.

    def _score(self, answer: "Answer") -> records.Record:
        from bernbench.judging.judge import judge

        try:
            return records.of_score(judge(answer, accuracy=self.request.accuracy))
        except (errors.Error, MemoryError) as error:
            return {"verdict": None, "reason": f"Not judged. {errors.sentence(error)}"}

    def _diagnosis(self, answer: "Answer", score: records.Record) -> records.Record:
        from bernbench.judging.diagnosis.driver import diagnose

        if score["verdict"] is None:
            return records.undiagnosed("Not diagnosed, since it was not judged.")
        return {"diagnosis": diagnose(answer, accuracy=self.request.accuracy).to_dict()}


def _plain(kind: type) -> Any:
    """The nearest of its classes that the command has without importing anything."""
    return next(base for base in kind.__mro__ if base.__module__ in (errors.__name__, "builtins"))
