"""The distinct Programs of a study, each with a name that suits a file."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from bernbench.backends import registry
from bernbench.backends.solve import FOR_PROGRAMS
from bernbench.errors import AccuracyWarning, InvalidProblem
from bernbench.formulations.registry import REGISTERED
from bernbench.programs.program import Program
from bernbench.studies.planning.attempt import Attempt
from bernbench.studies.planning.plan import Plan, plan_study
from bernbench.studies.planning.study import Study
from bernbench.studies.planning.sweep import METHOD_AXES

MANIFEST = "suite.json"
PROGRAMS = "programs"
_EVERY_FORMAT = "least-squares"
"""The objective where a sweep names none. In a run that would depend on the solver."""
_WRITING = "formulation", "basis", "objective"


@dataclass(frozen=True)
class Member:
    """One Program of a suite. ``attempt`` has its subject, and how that is written."""

    name: str
    attempt: Attempt
    function: Any

    def pose(self) -> Any:
        return self.attempt.problem.pose(self.function)

    def program(self, posed: Any) -> Program:
        return self.attempt.problem.program(posed, self.attempt.method)

    def file(self, suffix: str) -> str:
        return f"{PROGRAMS}/{self.name}{suffix}"


def plan_suite(study: Study) -> Plan:
    """The study's plan with one attempt for each Program, whichever solvers it names."""
    solver = {key: default for key, default in METHOD_AXES.items() if key not in _WRITING}
    solver |= {"backend": (FOR_PROGRAMS,), "skip_unsupported": (False,)}
    solver |= {"thinnest_layer": (False,), "diagnose": (None,), "stop_after_misses": (None,)}
    sweeps = []
    for sweep in (sweep for sweep in study.sweeps if sweep.backend):
        objectives = tuple(dict.fromkeys(name or _EVERY_FORMAT for name in sweep.objective))
        written = {} if sweep.program else {"objective": objectives}
        sweeps.append(replace(sweep, axes={**sweep.axes, **solver, **written}))
    if not sweeps:
        raise InvalidProblem(f"{study.name} has only baselines, and so no Programs.")
    of_runs: dict[str, Any] = dict.fromkeys(("try_remedies", "stop_after_misses", "opening"))
    return plan_study(replace(study, sweeps=sweeps, diagnose=False, **of_runs))


def members(plan: Plan) -> list[Member]:
    """A name starts with its number, so it is unique in any letter case, and it has no dot."""
    found, width = [], max(3, len(str(len(plan.attempts))))
    for number, attempt in enumerate(plan.attempts, 1):
        subject, method = attempt.problem, attempt.method
        facts = [subject.facts.get(key) for key in ("constraint", "degree")]
        words = [subject.target[:24], *facts, method.form[:24], method.basis, method.objective]
        text = " ".join(str(word) for word in words if word is not None)
        name = "-".join([f"{number:0{width}}", *re.findall(r"\w+", text, re.ASCII)])
        found.append(Member(name, attempt, plan.functions.get(subject.function or "")))
    return found


@contextmanager
def formulating(plan: Plan) -> Iterator[None]:
    """Lets this process use the plan's formulations. The index tells of rough targets."""
    with registry.restored(), warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        REGISTERED.update({name: r for name, r in plan.formulations.items() if not r.builtin})
        yield
