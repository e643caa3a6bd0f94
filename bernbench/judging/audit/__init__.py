"""``bb.audit``: whether the values that someone's model holds are right, and what to change."""

from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from bernbench.backends.registry import Backend, get_backend
from bernbench.backends.solve_model import as_code, routes_for
from bernbench.errors import InvalidProblem, Uncertified
from bernbench.inputs import positive_number, suggestion
from bernbench.judging.audit.budget import TIME_LIMIT, Budget
from bernbench.judging.audit.conflicts import find_conflict
from bernbench.judging.audit.nearest import nearer_optimum
from bernbench.judging.audit.record import Audit
from bernbench.judging.audit.remedies import Trials
from bernbench.judging.audit.values import judge_values
from bernbench.judging.diagnosis.records import Cause
from bernbench.judging.programs.known import KnownOptimum
from bernbench.judging.refusals import NoOptimum
from bernbench.judging.verdict import DEFAULT_ACCURACY, SEVERITY, Verdict
from bernbench.numerics.arithmetic import Floats
from bernbench.programs.models import lower
from bernbench.programs.models.model import HeldValues, Model

_RUNAWAY = 1e-6
"""A variable runs away if its entry in the ray is above this share of the largest."""


def audit(
    model: Any,
    *,
    solver: str | None = None,
    accuracy: float = DEFAULT_ACCURACY,
    time_limit: float = TIME_LIMIT,
    progress: bool = True,
) -> Audit:
    """Judge the values that a cvxpy or Pyomo model holds against its true optimum.

    The verdict follows the rule for Programs, but with the model's own objective and constraints,
    so that cvxpy's auxiliary variables play no part. After a miss, copies of the model are solved
    through its own layer until a call is accurate. The model itself is never changed.

    The options of the last solve are not known, so the trials start from the solver's defaults.
    For the same reason a miss is never called a "false-claim", unless the claim was that the
    model is infeasible or unbounded.

    Args:
        model: What ``bb.to_program`` takes. A Program holds no values, but gets its optimum, or
            its conflict.
        solver: Whom the remedy is for, such as "highs". By default it is the solver that cvxpy
            last ran. Pyomo does not record that, nor does cvxpy after a solver fails. If the model
            holds no values, the solver that is named is run on a copy.
        accuracy: As in ``bb.judge``.
        time_limit: Seconds for all of it. What is then left open is listed in ``unsettled``.
        progress: Whether to say on standard error, every five seconds, what is being done.

    Returns:
        The verdict, the true optimum and what to change. Print it.

    Raises:
        Unsupported: The model cannot be lowered. The message names the part.
        InvalidProblem: It is no model, or its layer has no such solver.

    Examples:
        >>> import bernbench as bb
        >>> import cvxpy as cp
        >>> x = cp.Variable(3, name="x")
        >>> problem = cp.Problem(cp.Minimize(cp.norm(x - [1, 2, 4])), [cp.sum(x) <= 1, x >= 0])
        >>> _ = problem.solve(solver="SCS", eps=1e-2)
        >>> found = bb.audit(problem)
        >>> print(found.verdict, found.cause, round(found.optimum**2, 9))
        off-target tolerance 14.0
        >>> _ = problem.solve(**found.remedy)
        >>> print(bb.audit(problem).verdict)
        accurate
    """
    accuracy = positive_number("accuracy", accuracy)
    budget = Budget(positive_number("time_limit", time_limit))
    with budget.shown() if progress else nullcontext():
        lowered = lower(model)
        held = lowered.held()
        backend = _backend(lowered, solver, held)
        budget.task = "finding the true optimum"
        known, proof = budget.find_optimum(lowered.program)
        found = judge_values(lowered, held, known, accuracy)
        if known.why:
            found = _open(found, known.why)
        if not known.convex:
            return replace(found, cause=Cause.NONCONVEX, evidence=known.why, unsettled=[])
        if found.verdict == Verdict.ACCURATE:
            found = replace(found, cause=Cause.NONE)
        elif known.source == "reference" and (
            found.verdict in SEVERITY or (solver and held.x is None)
        ):
            found = _with_remedy(found, Trials(lowered, known, accuracy, budget), held, backend)
        if proof is not None:
            return _with_proof(found, lowered, proof, budget)
        return _with_solution(found, lowered, held, known, budget) if known.x else found


def _backend(model: Model, solver: str | None, held: HeldValues) -> Backend | None:
    """The route of the solver that was named, or else of the one that ran, if it is one of ours."""
    if solver is None:
        try:
            found = get_backend(f"{model.layer}:{held.solver}") if held.solver else None
        except InvalidProblem:
            return None
        return found if found and found.unavailable() is None else None
    # Pyomo has several interfaces to a solver, such as appsi_highs, and they take the same options.
    name = str(solver).lower().removeprefix("appsi_")
    routes = {route.solver_name: route for route in routes_for(model)}
    if name not in routes:
        advice = suggestion(name, routes) if routes else "Leave solver= out."
        raise InvalidProblem(
            f"{model.layer} has no solver {solver!r} for this model here. {advice}"
        )
    return routes[name]


def _open(found: Audit, sentence: str) -> Audit:
    return replace(found, unsettled=[*found.unsettled, sentence])


def _with_remedy(found: Audit, trials: Trials, held: HeldValues, backend: Backend | None) -> Audit:
    if trials.known.statuses and trials.model.layer == "pyomo":
        return found  # No call makes it hold better values.
    cause, evidence, call = trials.cure(held, found, backend)
    found = replace(found, cause=cause, evidence=evidence)
    if call is None:
        late = " in the time limit" if trials.budget.left <= 0 else ""
        return _open(found, f"No installed solver was found accurate on the model as it is{late}.")
    if trials.model.layer == "cvxpy" and call["solver"].lower() == held.solver:
        # Or cvxpy would start from the last solve, and some solvers would keep its options.
        call = call | {"warm_start": False}
    return replace(found, remedy=call, call=as_code(trials.model.layer, call))


def _with_proof(found: Audit, model: Model, proof: NoOptimum, budget: Budget) -> Audit:
    if proof.status == "unbounded":
        growth = _largest(model.values(proof.certificate))
        least = _RUNAWAY * max(growth.values())
        return replace(found, runaway=[name for name, size in growth.items() if size > least])
    conflict = find_conflict(model, proof.certificate, budget)
    found = replace(found, conflict=conflict.names, shortfall=conflict.shortfall)
    if conflict.why_open:
        return _open(found, f"Fewer of those constraints may conflict. {conflict.why_open}")
    return found


def _with_solution(
    found: Audit, model: Model, held: HeldValues, known: KnownOptimum, budget: Budget
) -> Audit:
    if held.x is None:
        return replace(found, solution=model.solution(_without_noise(np.array(known.x), known)))
    known = known.nearest_to(held.objective + model.program.offset)
    x: Floats = np.array(known.x)
    budget.task = "finding the nearest optimum"
    try:
        if (other := nearer_optimum(model, held.x, known, budget)) is not None:
            x, found = other, replace(found, among_many=True)
    except Uncertified:
        found = _open(
            replace(found, among_many=None), "Whether the optimum is unique was not settled."
        )
    x = _without_noise(x, known)
    errors = _largest(model.values(np.nan_to_num(held.x - x)))
    return replace(found, solution=model.solution(x), errors=errors)


def _without_noise(x: Floats, known: KnownOptimum) -> Floats:
    return np.where(np.abs(x) <= known.tolerance * np.abs(x).max(), 0.0, x)


def _largest(values: dict[str, Any]) -> dict[str, float]:
    """Each variable's largest magnitude, the largest first."""
    sizes = {name: float(np.abs(value).max(initial=0.0)) for name, value in values.items()}
    return dict(sorted(sizes.items(), key=lambda item: -item[1]))
