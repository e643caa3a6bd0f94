"""Judges an answer to a bare Program, against the best that is known of its optimum."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bernbench.backends.contract import RawSolution, Status
from bernbench.backends.solvers.records import as_conic
from bernbench.backends.solvers.traits import largest
from bernbench.formulations.program import Program
from bernbench.judging.claims import Claim, check_claim
from bernbench.judging.reference import reference
from bernbench.judging.reference.refusals import Nonconvex, NoOptimum, Uncertified
from bernbench.judging.residuals import measure, ratio
from bernbench.judging.verdict import Verdict


@dataclass(frozen=True)
class Known:
    """What is known of a Program's optimum.

    source: "reference", "published", or "residuals" where nothing is.
    value: the optimal objective, if there is one, to within ``doubt``.
    statuses: "infeasible" or "unbounded" if there is none. A solver's "unbounded" only says that
        the dual is infeasible, so both can be true.
    why: why there is no reference.
    convex: False where P was found indefinite.
    dual_feasible: True where the Program is infeasible, and "unbounded" was refuted.
    """

    source: str = "residuals"
    value: float | None = None
    doubt: float = 0.0
    statuses: tuple[str, ...] = ()
    why: str = ""
    convex: bool = True
    dual_feasible: bool = False


class ProgramScore(NamedTuple):
    """``distance`` is the objective's error over max(1, |optimum|), or else the gap, likewise."""

    claim: Claim
    objective: float = math.nan
    distance: float = math.nan


def find_known(program: Program, published: Known | None) -> Known:
    """The reference if that certifies within its budget, else what was ``published``."""
    try:
        return Known("reference", float(reference(program).objective))
    except NoOptimum as proof:
        if proof.status == Status.UNBOUNDED:
            return Known("reference", statuses=(proof.status,))
        ray = _has_ray(program)
        statuses = (proof.status, *["unbounded"] * bool(ray))
        return Known("reference", statuses=statuses, dual_feasible=ray is False)
    except Uncertified as error:
        convex = not isinstance(error, Nonconvex)
        return replace(published or Known(), why=str(error), convex=convex)


def _has_ray(program: Program) -> bool | None:
    """Whether the dual is infeasible, if that is proved. With b = 0 the rays alone remain."""
    try:
        reference(Program(program.P, program.c, program.A, 0 * program.b, program.cones))
    except Uncertified as error:
        return True if isinstance(error, NoOptimum) else None
    return False


def judge_program(
    program: Program, raw: RawSolution, backend: str, known: Known, accuracy: float
) -> ProgramScore:
    """The verdict on ``raw``: accurate if feasible and optimal, both to ``accuracy``."""
    truths = known.statuses or [None if known.value is None else Status.OPTIMAL]
    truth = raw.status if raw.status in truths else truths[0]
    claim = check_claim(program, raw, backend, known.value, truth=truth)
    if raw.status == Status.UNBOUNDED and known.dual_feasible:
        reason = "Claimed unbounded, but it is infeasible and its dual is feasible."
        claim = claim._replace(verdict=Verdict.FALSE_CLAIM, reason=reason)
    if raw.x is None or raw.status in (Status.INFEASIBLE, Status.UNBOUNDED):
        return ProgramScore(claim)
    with np.errstate(all="ignore"):
        measured = measure(as_conic(program), raw)
        objective = float(measured.stop.objectives[0] + program.offset)
    if known.statuses:
        # With duals, a solver can meet its own rule on a Program that is nearly bounded.
        if raw.status == Status.OPTIMAL and raw.y is None and truth == Status.UNBOUNDED:
            reason = "Claimed optimal, but the program is unbounded."
            claim = claim._replace(verdict=Verdict.FALSE_CLAIM, reason=reason)
        return ProgramScore(claim, objective)
    violation = claim.residuals.primal
    found, others = f"Violation {violation:.1e} and ", [violation]
    if known.value is not None:
        error = float(np.maximum(abs(objective - known.value) - known.doubt, 0.0))
        distance = error / max(1.0, abs(known.value))
        against = "beyond the published digits" if known.doubt else f"against the {known.source}"
        found += f"an error in the objective of {distance:.1e} {against}."
    elif raw.y is None:
        distance, found = math.nan, f"{found}no duals."
    else:
        # Neither takes its scale from x or y, whose size would hide a wrong point.
        at, errors = measured.stop, measured.errors
        distance = float(ratio(errors.gap, max(1.0, abs(objective))))
        dual = float(ratio(errors.dual, 1 + largest(at.px, at.c, at.aty)))
        others += [dual, claim.residuals.cone]
        found += f"a gap of {distance:.1e}, with a dual residual of {dual:.1e}."
    has_distance = known.value is not None or raw.y is not None
    worst = np.max(others + [distance] * has_distance)
    if not worst <= accuracy:
        verdict, reason = claim.verdict, f"{found} {claim.reason}"
    elif known.value is None and (raw.y is None or not known.convex):
        lack = "No optimum is known" if known.convex else "P is indefinite"
        verdict, reason = Verdict.NOT_JUDGED, f"{found} {lack}, so that proves no optimality."
    else:
        verdict, reason = Verdict.ACCURATE, found
    return ProgramScore(claim._replace(verdict=verdict, reason=reason), objective, distance)
