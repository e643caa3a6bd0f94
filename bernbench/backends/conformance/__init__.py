"""Checks that a backend keeps the conventions of the standard form."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from bernbench.backends.conformance.cases import Case, mesh_cases, problem_cases, program_cases
from bernbench.backends.contract import RawSolution, Settings, Status
from bernbench.backends.kkt import IN_HOUSE
from bernbench.backends.registry import Backend, get_backend
from bernbench.backends.solve_program import run
from bernbench.errors import Unavailable, Unsupported

# The second is for a solver that gives up at the first, as CVXOPT can.
_TOLERANCES = (1e-9, 1e-8)
_TIME_LIMIT = 10.0
# A wrong convention moves these answers by 0.1 or more; accuracy is for a study to measure.
_AGREEMENT = 1e-4
_IN_HOUSE_AGREEMENT = 1e-9
_DUAL_HINT = "Duals satisfy Px + c + Aᵀy = 0, with y in the dual cone and in the order of the rows."


@dataclass(frozen=True)
class Check:
    """One check, and for a failure or a skip the reason."""

    name: str
    result: Literal["pass", "fail", "skip"]
    reason: str = ""


@dataclass(frozen=True, repr=False)
class Conformance:
    """A backend's checks. True if some passed and none failed, so that a test can assert it."""

    backend: str
    checks: tuple[Check, ...]

    @property
    def failures(self) -> tuple[Check, ...]:
        return tuple(check for check in self.checks if check.result == "fail")

    @property
    def passed(self) -> bool:
        return not self.failures and any(check.result == "pass" for check in self.checks)

    @property
    def totals(self) -> str:
        count = Counter(check.result for check in self.checks)
        return f"{count['pass']} passed, {count['fail']} failed, {count['skip']} skipped"

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        width = max(len(check.name) for check in self.checks)
        lines = [f"{c.result:4}  {c.name:{width}}  {c.reason}".rstrip() for c in self.checks]
        return "\n".join([*lines, f"{self.backend}: {self.totals}"])


def check_backend(name: str) -> Conformance:
    """Run a backend on small programs with known answers, each of which isolates a convention.

    The answers are known in closed form. The backend gets a tolerance of 1e-9, or 1e-8 if it gives
    up there, and must agree to 1e-4. Each check catches a slip:

    - triangle: a full P passed as one triangle, or the reverse, or a lost factor ½.
    - offset: an objective without the constant.
    - equalities, inequalities, row order: a reversed inequality, or swapped blocks of rows.
    - linear cost: code that assumes a P.
    - second-order cone: s₀ in the wrong place.
    - psd 1x1 to 4x4: a lost √2, or the wrong order of entries.
    - exponential cone, power cone: the three rows in another order, or 1 − α for α.
    - all cones (the four symmetric kinds), all six cones: wrong offsets between blocks.
    - duals: the wrong sign, scale or order of y.
    - infeasible, unbounded: the two statuses swapped, or a claim of "optimal".

    Args:
        name: The backend's name.

    Returns:
        Its ``checks``, each with a name, a result ("pass", "fail" or "skip") and a reason, and
        the ``failures`` among them. It prints as a table, and is true if some checks passed and
        none failed.

    Raises:
        InvalidProblem: There is no such backend.
        Unavailable: It cannot run here.

    Examples:
        >>> import bernbench as bb
        >>> report = bb.check_backend("direct:clarabel")
        >>> bool(report), report.failures
        (True, ())
    """
    backend = get_backend(name)
    if reason := backend.unavailable():
        raise Unavailable(f"{backend.name} is unavailable: {reason}")
    if backend.in_house:
        return Conformance(backend.name, tuple(_in_house_checks(backend)))
    checks = (check for case in program_cases() for check in _program_checks(backend, case))
    return Conformance(backend.name, tuple(checks))


def _program_checks(backend: Backend, case: Case) -> Iterator[Check]:
    try:
        for tolerance in _TOLERANCES if backend.takes_tolerance else [None]:
            limit = _TIME_LIMIT if backend.takes_time_limit else None
            raw = run(backend, case.program, Settings(tolerance, limit))
            if case.x is None or raw.status != Status.FAILED or not _gave_up(backend, raw):
                break
    except Unsupported as error:
        kinds = " or ".join(sorted(case.program.cones.kinds - backend.cones))
        yield Check(case.name, "skip", f"It takes no {kinds} cones." if kinds else str(error))
        return
    primal = _primal_check(backend, case, raw)
    if primal.result == "pass" and tolerance not in (None, _TOLERANCES[0]):
        reason = f"At tolerance {tolerance:g}. It gave up at {_TOLERANCES[0]:g}."
        primal = Check(case.name, "pass", reason)
    yield primal
    if case.y is not None and case.y.size:
        name = f"{case.name}: duals"
        if primal.result != "pass":
            yield Check(name, "skip", "The primal answer is wrong.")
        elif raw.y is None:
            yield Check(name, "skip", "It returns no duals.")
        elif _agree(raw.y, case.y):
            yield Check(name, "pass")
        else:
            hint = "The sign is reversed." if _agree(-raw.y, case.y) else ""
            yield Check(name, "fail", f"{_mismatch('y', raw.y, case.y)} {hint or _DUAL_HINT}")


def _primal_check(backend: Backend, case: Case, raw: RawSolution) -> Check:
    said = f"The status is '{raw.status}', not '{case.status}'. {raw.message or case.hint}"
    if case.x is None:
        if raw.status == case.status:
            return Check(case.name, "pass")
        if _gave_up(backend, raw):
            reason = f"It does not report this, and claims nothing: its status is '{raw.status}'."
            said = raw.message if backend.layer else ""
            return Check(case.name, "skip", f"{reason} {said}".strip())
        if (solver := backend.solver) and not solver.certifies:
            said += f" The fault is {solver.title}'s own: it has no test for this."
        return Check(case.name, "fail", said)
    if raw.status not in (Status.OPTIMAL, Status.INACCURATE):
        return Check(case.name, "fail", said)
    if not _agree(raw.x, case.x):
        return Check(case.name, "fail", f"{_mismatch('x', raw.x, case.x)} {case.hint}")
    value, optimum = np.asarray(raw.objective), np.asarray(case.program.objective(case.x))
    if not _agree(value, optimum):
        reason = f"{_mismatch('The objective', value, optimum)} It is ½xᵀPx + cᵀx + offset."
        return Check(case.name, "fail", reason)
    return Check(case.name, "pass")


def _gave_up(backend: Backend, raw: RawSolution) -> bool:
    """Whether the backend stopped without a claim, as opposed to raising or returning nonsense."""
    if raw.status == Status.FAILED:
        return raw.message.startswith((f"{backend.name} failed", f"{backend.name} stopped"))
    return raw.status in (Status.ITERATION_LIMIT, Status.TIME_LIMIT)


def _in_house_checks(backend: Backend) -> Iterator[Check]:
    from bernbench.backends.solve import solve
    from bernbench.formulations.problem import Problem

    yield Check("programs", "skip", "It takes a Problem, not a Program.")
    points = np.linspace(0.0, 1.0, 5)
    entry = IN_HOUSE[backend.name]
    for case in mesh_cases() if entry.on_meshes else problem_cases(entry.constraint):
        try:
            answer = solve(Problem(**case.arguments), backend=backend.name)
        except Unsupported as error:
            yield Check(case.name, "skip", str(error))
            continue
        if answer.status != Status.OPTIMAL or answer.polynomial is None:
            yield Check(case.name, "fail", f"The status is '{answer.status}', not 'optimal'.")
            continue
        on_edge = [points, *[0 * points] * (answer.problem.dimension - 1)]
        found, expected = np.asarray(answer.polynomial(*on_edge)), case.optimum(points)
        if _agree(found, expected, _IN_HOUSE_AGREEMENT):
            yield Check(case.name, "pass")
        else:
            yield Check(case.name, "fail", _mismatch("q(0, ¼, ½, ¾, 1)", found, expected))


def _agree(found: np.ndarray, expected: np.ndarray, within: float = _AGREEMENT) -> bool:
    return bool(np.abs(found - expected).max() <= within * max(1.0, np.abs(expected).max()))


def _mismatch(what: str, found: np.ndarray, expected: np.ndarray) -> str:
    texts = (", ".join(f"{value:.6g}" for value in np.ravel(v)) for v in (found, expected))
    return "{} is ({}), not ({}).".format(what, *texts)
