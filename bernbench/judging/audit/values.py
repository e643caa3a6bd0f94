"""The rule for Programs, applied to the values that a model holds and told in the model's terms."""

import math
from dataclasses import replace

import numpy as np

from bernbench.backends.contract import RawSolution, Status
from bernbench.backends.solve_model import status_of
from bernbench.inputs import listed
from bernbench.judging.audit.record import Audit
from bernbench.judging.claims import without_point
from bernbench.judging.cuts import depths
from bernbench.judging.programs.judge import apply_rule, objective_error, too_coarse
from bernbench.judging.programs.known import KnownOptimum
from bernbench.judging.relative_errors import violations
from bernbench.judging.verdict import Verdict
from bernbench.numerics.arithmetic import Floats
from bernbench.programs.cone_rows import cone_numbers
from bernbench.programs.models.model import HeldValues, Model

_NO_OPTIMUM = {Status.INFEASIBLE: math.inf, Status.UNBOUNDED: -math.inf}
"""The value of a minimum that does not exist."""


def judge_values(model: Model, held: HeldValues, known: KnownOptimum, accuracy: float) -> Audit:
    """The verdict, the objective beside the optimum, and the broken constraints."""
    program, status = model.program, status_of(model, held)
    if known.as_rounded and held.x is not None:
        known = known.nearest_to(held.objective + program.offset)
    value = _NO_OPTIMUM[Status(known.statuses[0])] if known.statuses else known.value
    optimum = math.nan if value is None else model.sign * value
    optimum = 0.0 if abs(optimum) <= known.doubt else optimum
    if held.x is None:
        return Audit(*_without_values(held, status, known, optimum), optimum=optimum)

    sizes = known.sizes(program, held.x)
    amounts, shares, unknown = _broken(model, held, sizes)
    worst = max(shares, key=shares.__getitem__, default=None)
    # Values that miss are the solver's claim, unless it said that it had not converged.
    miss = Verdict.OFF_TARGET if status in (None, Status.OPTIMAL) else Verdict.NOT_CONVERGED
    objective, violation = model.sign * (held.objective + program.offset), shares.get(worst, 0.0)
    found = Audit(
        miss, "", objective, optimum, violations=amounts, violation=violation, worst=worst
    )
    if known.statuses:
        return replace(found, reason=f"The model is {known.statuses[0]}, so no values are optimal.")
    if known.value is None:
        is_miss = violation > accuracy and known.source != "ill-posed"
        reason = f"The objective is {objective:.6g}, and {_no_optimum(known)}."
        return replace(found, verdict=miss if is_miss else Verdict.NOT_JUDGED, reason=reason)

    doubtful = replace(known, doubt=known.doubt + held.rounding)
    error, floor = objective_error(program, held.objective, doubtful, sizes)
    if math.isnan(held.objective):
        error, unknown = 0.0, ["the objective", *unknown]
    verdict = apply_rule(violation, error, floor, accuracy)
    reason = _beside_optimum(objective, optimum, accuracy)
    if verdict == Verdict.NOT_JUDGED:
        reason = f"{reason} {too_coarse(floor, accuracy)}"
    elif verdict and unknown:
        verdict = Verdict.NOT_JUDGED
        reason = f"{reason} cvxpy cannot evaluate {listed(unknown)} at these values."
    elif verdict and program.offset and abs(objective - optimum) > accuracy * abs(optimum):
        reason += (
            f" The difference is measured without its constant, {model.sign * program.offset:g}."
        )
    return replace(found, verdict=verdict or miss, reason=reason, distance=max(error - floor, 0.0))


def _without_values(
    held: HeldValues, status: Status | None, known: KnownOptimum, optimum: float
) -> tuple[Verdict, str]:
    if status in _NO_OPTIMUM:
        truths = known.statuses or [None if known.value is None else Status.OPTIMAL]
        verdict, said = without_point(
            RawSolution(status), status if status in truths else truths[0]
        )
        return verdict, said if known.value is None else f"{said} It is {optimum:.9g}."
    if known.statuses:
        truth = f"It is {known.statuses[0]}."
    elif known.value is None:
        truth = f"Also, {_no_optimum(known)}."
    else:
        truth = f"The true optimum is {optimum:.9g}."
    if status == Status.FAILED:
        return Verdict.FAILED, f"The solver failed. {truth}"
    if held.missing:
        return Verdict.NOT_JUDGED, f"The model holds no value for {listed(held.missing)}. {truth}"
    return Verdict.NOT_JUDGED, f"The model holds no values. {truth}"


def _no_optimum(known: KnownOptimum) -> str:
    if not known.convex:
        return "the model is nonconvex, so its optimum is not known"
    if known.source == "ill-posed":
        return "the model is ill-posed, so no answer can be held to an optimum"
    return "the true optimum was not found"


def _beside_optimum(objective: float, optimum: float, accuracy: float) -> str:
    """Both numbers, to six digits, or to more if an error beyond ``accuracy`` needs them."""
    digits = 6
    while digits < 17 and f"{objective:.{digits - 1}g}" == f"{optimum:.{digits - 1}g}":
        if math.isclose(objective, optimum, rel_tol=min(accuracy, 10.0**-digits), abs_tol=0):
            break
        digits += 1
    return f"The objective is {objective:.{digits}g}, and the true optimum is {optimum:.{digits}g}."


def _broken(
    model: Model, held: HeldValues, sizes: Floats
) -> tuple[dict[str, float], dict[str | None, float], list[str]]:
    """For each broken constraint its excess, the largest first, and its share of its size.

    The third part names the constraints that have no value at all.
    """
    program, names = model.program, np.array(model.program.named().rows, dtype=object)
    assert held.slack is not None
    unknown = [*names[np.isnan(held.slack)], *(k for k, v in held.elsewhere.items() if v != v)]
    slack, cone = np.nan_to_num(held.slack), cone_numbers(program.cones)
    with np.errstate(all="ignore"):
        excess = -depths(program.cones, slack)[cone]
        of_rows = violations(program, slack, sizes)
    rows = np.flatnonzero(of_rows > 0)
    found = [*zip(names[rows], np.maximum(excess[rows], 0.0), of_rows[rows], strict=True)]
    # These are no rows, and so have only the model's smallest unit for a size.
    found += [(name, amount, amount / sizes.min()) for name, amount in held.elsewhere.items()]
    amounts: dict[str, float] = {}
    shares: dict[str | None, float] = {}
    for name, amount, share in sorted((f for f in found if f[2] > 0), key=lambda f: -f[1]):
        amounts.setdefault(name, float(amount))
        shares[name] = max(float(share), shares.get(name, 0.0))
    return amounts, shares, [*dict.fromkeys(unknown)]
