"""Checks that a formulation's Program has the optimum of the Problem that it was written for."""

from collections.abc import Iterator
from itertools import product
from typing import Any

from bernbench.backends.conformance import Check, Conformance
from bernbench.backends.contract import Status
from bernbench.backends.solve import solve
from bernbench.bases.exact import BASES, basis_name
from bernbench.errors import Error, InvalidProblem, Unsupported
from bernbench.formulations.objectives import OBJECTIVES
from bernbench.formulations.problem import Problem
from bernbench.formulations.registry import Recipe, get_recipe
from bernbench.judging.problems.reference import problem_reference

# Each case is held by the constraint that it names: without that, its optimum moves by over 1e-2.
# A squared objective, solved to this tolerance, leaves q within its square root.
_TOLERANCE, _AGREEMENT = 1e-11, 1e-4
_WAVE = {"target": "sin(7*x) + 0.2", "degree": 4}
_CASES: dict[str, dict[str, Any]] = {
    "no bounds": _WAVE | {"lower": None},
    "lower bound 0": _WAVE,
    "odd degree": _WAVE | {"degree": 3},
    "another lower bound": _WAVE | {"lower": -0.3},
    "upper bound": _WAVE | {"lower": None, "upper": 0.7},
    "both bounds": _WAVE | {"lower": -0.3, "upper": 0.7},
    "mass": _WAVE | {"preserve_mass": True},
    "elevation": _WAVE | {"elevation": 3},
    "domain": {"target": "sin(2*x) + 0.2", "degree": 4, "domain": (-1, 2)},
    "triangle": {"target": "sin(5*x - 3*y) + 0.2", "degree": 3},
    "triangle, all at once": {"target": "sin(5*x - 3*y) + 0.2", "degree": 2, "elevation": 1}
    | {"upper": 0.7, "preserve_mass": True, "domain": [(0, 0), (1.5, 0), (0.5, 1)]},
}


def check_formulation(name: str) -> Conformance:
    """Solve small problems in a formulation, and compare each answer with the true optimum.

    Every constraint that it declares is tried with each kind of bound, with mass, elevation and
    other domains, in every basis and objective. The solver is Clarabel.

    Args:
        name: The formulation's name.

    Returns:
        The checks, which print as a table. It is true if some passed and none failed.

    Examples:
        >>> import bernbench as bb
        >>> @bb.register_formulation("mine:careless", constraints={"cone"})
        ... def careless(problem, basis, objective):
        ...     unbounded = bb.Problem(**problem.arguments() | {"upper": None})
        ...     written = bb.formulate(unbounded, basis, objective)
        ...     return written.program, written.decode
        >>> [check.name for check in bb.check_formulation("mine:careless").failures]
        ['cone: upper bound', 'cone: both bounds']
        >>> bb.unregister_formulation("mine:careless")
    """
    recipe = get_recipe(name)
    return Conformance(recipe.name, tuple(_checks(recipe)))


def _checks(recipe: Recipe) -> Iterator[Check]:
    for constraint, (case, arguments) in product(recipe.constraints, _CASES.items()):
        try:
            problem = Problem(constraint=constraint, **arguments)
        except InvalidProblem:  # As the cone is on a triangle.
            continue
        yield _check(f"{constraint}: {case}", recipe, problem)


def _check(name: str, recipe: Recipe, problem: Problem) -> Check:
    exact, passed, skipped = problem_reference(problem), False, ""
    for basis, objective in product(BASES, OBJECTIVES):
        where = f"In the {basis} basis with the {objective} objective"
        try:
            basis_name(basis, problem.dimension)
        except InvalidProblem:
            continue
        written = {"basis": basis, "objective": objective, "formulation": recipe.name}
        try:
            answer = solve(problem, "direct:clarabel", tolerance=_TOLERANCE, **written)  # type: ignore[arg-type]
        except Unsupported as error:
            skipped = str(error)
            continue
        except Error as error:
            return Check(name, "fail", f"{where}: {error}")
        if answer.status in (Status.INFEASIBLE, Status.UNBOUNDED):
            return Check(name, "fail", f"{where} Clarabel finds the Program {answer.status}.")
        apart = exact.distance(answer.polynomial) / exact.scale if answer.polynomial else None
        if apart is not None and apart <= _AGREEMENT:
            passed = True
        elif answer.status in (Status.OPTIMAL, Status.INACCURATE):
            return Check(name, "fail", f"{where} q is {apart:.1e} of the scale from the optimum.")
        else:
            skipped = f"{where} Clarabel ended with '{answer.status}', which shows nothing."
    return Check(name, "pass") if passed else Check(name, "skip", skipped)
