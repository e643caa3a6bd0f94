"""Judges an answer to a bare Program, against the best that is known of its optimum."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bernbench.backends.contract import RawSolution, Status
from bernbench.backends.solvers.records import as_conic
from bernbench.backends.solvers.traits import largest
from bernbench.display import Shown
from bernbench.judging.claims import FAR_OUTSIDE, WRONG_DUALS, Claim, check_claim
from bernbench.judging.programs.dimacs import DimacsErrors, dimacs_errors
from bernbench.judging.programs.known import KnownOptimum
from bernbench.judging.relative_errors import dual_faults, violations
from bernbench.judging.residuals import Measured, Residuals, measure
from bernbench.judging.sizes import objective_size, objective_terms
from bernbench.judging.verdict import Verdict
from bernbench.numerics.arithmetic import EPS, Floats
from bernbench.programs.program import Program

FEASIBLE = 1e-11
"""The largest violation of a point that may speak against a published optimum or another answer.

Where multipliers are large, a violation of 1e-9 can halve the objective.
"""
_HEADLINE = "distance", "violation", "objective"


@dataclass(frozen=True, repr=False)
class ProgramScore(Shown):
    """How wrong an answer to a Program is. A number is NaN where the answer does not yield it.

    Attributes:
        verdict: The summary.
        reason: The verdict, explained in a sentence or two.
        judged_against: "reference", "published", "residuals" where no optimum is known,
            "disputed" where this answer speaks against the published one, or "ill-posed" where
            the Program has no optimum that a solver could be held to.
        objective: ½xᵀPx + cᵀx + offset.
        distance: The objective's error as a share of the optimum, both without the offset.
            Where no optimum is known, the duality gap as a share of the objective.
        floor: The share to which the optimum is known. ``distance`` is what lies beyond it.
        violation: The most by which a constraint is broken, as a share of its own size.
        wrong_duals: Whether the duals of a claim of "optimal" are wrong. None without them.
        residuals: The optimality conditions, each relative to 1 plus its terms.
        absolute: The same with no scale, as qpbenchmark measures them.
        overshoot: The worst residual over what the solver's own stopping rule allows.
        dimacs: The six DIMACS errors, ``err1`` to ``err6``, for a Program with cones.

    Examples:
        Minimise (x − 3)² subject to x ≤ 1:

        >>> import bernbench as bb
        >>> program = bb.Program([[2]], [-6], [[1]], [1], bb.Cones(nonneg=1), offset=9)
        >>> score = bb.judge(bb.RawSolution("optimal", x=[0.0]), program=program)
        >>> print(score.verdict, score.objective, round(score.distance, 9))
        false-claim 9.0 1.0
    """

    verdict: Verdict
    reason: str
    judged_against: str
    objective: float = math.nan
    distance: float = math.nan
    floor: float = math.nan
    violation: float = math.nan
    wrong_duals: bool | None = None
    residuals: Residuals = field(default_factory=Residuals)
    absolute: Residuals = field(default_factory=Residuals)
    overshoot: float = math.nan
    dimacs: DimacsErrors = field(default_factory=DimacsErrors)

    def __repr__(self) -> str:
        sizes = ", ".join(f"{name}={getattr(self, name):.3g}" for name in _HEADLINE)
        return f"ProgramScore(verdict='{self.verdict}', {sizes})"

    def _facts(self) -> dict[str, Any]:
        names = "verdict", "reason", *_HEADLINE, "judged_against"
        return {name: getattr(self, name) for name in names}


def judge_program(
    program: Program, raw: RawSolution, backend: str, known: KnownOptimum, accuracy: float
) -> ProgramScore:
    """The verdict on ``raw``: accurate if feasible and optimal, both to ``accuracy``."""
    if known.as_rounded and raw.x is not None:
        with np.errstate(all="ignore"):
            known = known.nearest_to(program.objective(raw.x))
    claim = _check_status(program, raw, backend, known)
    score = ProgramScore(claim.verdict, claim.reason, known.source, residuals=claim.residuals)
    if raw.x is None or raw.status in (Status.INFEASIBLE, Status.UNBOUNDED):
        return score
    with np.errstate(all="ignore"):
        found = measure(as_conic(program), raw)
        sizes = known.sizes(program, raw.x)
        error, floor = _error_or_gap(program, found, known, sizes)
        violation = largest(violations(program, found.stop.s, sizes))
        objective = float(found.stop.objectives[0] + program.offset)
        dimacs = dimacs_errors(program, found.stop, raw.y is not None)
    errors = found.errors
    score = replace(
        score,
        objective=objective,
        distance=error if known.value is None else max(error - floor, 0.0),
        floor=floor,
        violation=violation,
        absolute=Residuals(largest(errors.rows), errors.dual, errors.signs, errors.gap),
        overshoot=claim.overshoot,
        wrong_duals=claim.wrong_duals,
        dimacs=dimacs,
    )
    if known.statuses:
        return score
    if known.source == "ill-posed":
        verdict, said = _on_ill_posed(score, claim)
    elif known.value is None:
        verdict, said = _by_residuals(score, program, found, known.convex, accuracy)
    else:
        verdict, said = _by_optimum(score, error, accuracy)
        if known.as_rounded:
            said += " A row's rounding decides the exact optimum, so this is a neighbour's."
        if verdict is None and _disputes(score, program, found, known, accuracy):
            score = replace(score, judged_against="disputed", distance=math.nan)
            verdict = Verdict.UNVERIFIED
            said += (
                " It is feasible, has a closed gap, and is better than the published optimum, "
                "which it disputes."
            )
    if verdict is None:
        verdict, said = claim.verdict, f"{said} {claim.reason}"
    return replace(score, verdict=verdict, reason=f"{said}{claim.on_duals}")


def _by_optimum(score: ProgramScore, error: float, accuracy: float) -> tuple[Verdict | None, str]:
    """The verdict, or None for a miss, and what was found. ``error`` includes the floor."""
    is_certified = score.judged_against == "reference"
    against = "the reference" if is_certified else "the published digits"
    said = f"Violation {score.violation:.1e}, and an objective {score.distance:.1e} from {against}."
    verdict = apply_rule(score.violation, error, score.floor, accuracy)
    if verdict == Verdict.NOT_JUDGED:
        said = f"{said} {too_coarse(score.floor, accuracy)}"
    return verdict, said


def apply_rule(violation: float, error: float, floor: float, accuracy: float) -> Verdict | None:
    """Accurate, not judged, or None for a miss. ``floor`` is the doubt in ``error``."""
    if not (violation <= accuracy and error - floor <= accuracy):
        return None
    return Verdict.ACCURATE if error + floor <= accuracy else Verdict.NOT_JUDGED


def too_coarse(floor: float, accuracy: float) -> str:
    """Why an answer is not judged."""
    return (
        f"The optimum is known only to {floor:.1e}, which is too coarse to test an accuracy of "
        f"{accuracy:g}. Ask for a looser accuracy."
    )


def _on_ill_posed(score: ProgramScore, claim: Claim) -> tuple[Verdict | None, str]:
    """Only a solver's own stopping rule can convict it here."""
    said = f"Violation {score.violation:.1e}."
    if claim.verdict == Verdict.FALSE_CLAIM:
        return None, said
    return Verdict.NOT_JUDGED, f"{said} The Program is ill-posed, so no objective can be judged."


def _by_residuals(
    score: ProgramScore, program: Program, found: Measured, convex: bool, accuracy: float
) -> tuple[Verdict | None, str]:
    """The same where no optimum is known."""
    has_duals = not math.isnan(score.absolute.dual)
    gap = f"a gap of {score.distance:.1e}" if has_duals else "no duals"
    said = f"Violation {score.violation:.1e}, and {gap}."
    if not score.violation <= accuracy:
        return None, said
    if not has_duals:
        return Verdict.NOT_JUDGED, f"{said} No optimum is known, so it may or may not be optimal."
    # Duals with few digits are no evidence against x.
    rough = max(WRONG_DUALS[0], accuracy)
    if not (score.distance <= accuracy and _duals_hold(program, found, rough)):
        return None, said
    if not convex:
        return Verdict.NOT_JUDGED, f"{said} P is indefinite, so that proves no optimality."
    caution = "No optimum is known, and small residuals do not bound the objective's error."
    return Verdict.UNVERIFIED, f"{said} {caution}"


def _disputes(
    score: ProgramScore, program: Program, found: Measured, known: KnownOptimum, accuracy: float
) -> bool:
    """Whether the answer is good enough to doubt a published optimum that lies above it."""
    if known.source != "published" or known.value is None or math.isnan(score.absolute.dual):
        return False
    worth_of_violations = found.errors.rows @ np.abs(found.stop.y)
    return bool(
        score.violation <= min(FEASIBLE, accuracy)
        and known.value - score.objective > FAR_OUTSIDE * worth_of_violations
        and _duals_hold(program, found, accuracy)
    )


def _duals_hold(program: Program, found: Measured, tolerance: float) -> bool:
    return all(share <= tolerance for share in dual_faults(program, found).values())


def _check_status(program: Program, raw: RawSolution, backend: str, known: KnownOptimum) -> Claim:
    """The solver's claim, held against its own rule and against what the Program is."""
    truths = known.statuses or [None if known.value is None else Status.OPTIMAL]
    truth = raw.status if raw.status in truths else truths[0]
    claim = check_claim(program, raw, backend, known.value, truth=truth)
    if raw.status == Status.UNBOUNDED and known.dual_feasible:
        reason = "Claimed unbounded, but it is infeasible and its dual is feasible."
        return claim._replace(verdict=Verdict.FALSE_CLAIM, reason=reason)
    # With duals, a solver can meet its own rule on a Program that is nearly bounded.
    if raw.status == Status.OPTIMAL and raw.y is None and truth == Status.UNBOUNDED:
        reason = "Claimed optimal, but the program is unbounded."
        return claim._replace(verdict=Verdict.FALSE_CLAIM, reason=reason)
    if raw.status in (Status.INFEASIBLE, Status.UNBOUNDED) and known.backward_error:
        nearby = f"That optimum is of data within rounding ({known.backward_error:.0e}) of these."
        return claim._replace(reason=f"{claim.reason} {nearby}")
    return claim


def _error_or_gap(
    program: Program, found: Measured, known: KnownOptimum, sizes: Floats
) -> tuple[float, float]:
    """``objective_error``, or the duality gap as a share where no optimum is known."""
    if known.statuses:
        return math.nan, math.nan
    at = found.stop
    objective, terms = float(at.objectives[0]), objective_terms(program, sizes).sum()
    if known.value is None:
        # The gap is sᵀy + xᵀ(dual residual), and only the first part speaks of x.
        gap = float(np.minimum(found.errors.gap, abs(at.s @ at.y)))
        return gap / objective_size(program, sizes, objective, terms, gap), math.nan
    return objective_error(program, objective, known, sizes)


def objective_error(
    program: Program, objective: float, known: KnownOptimum, sizes: Floats
) -> tuple[float, float]:
    """The error of an objective without its offset, and its doubt, as shares of its size."""
    optimum, size = known.without_offset(program), known.objective_size(program, sizes)
    rounding = EPS * known.primal_terms(program, sizes)
    error = abs(objective - optimum) if math.isfinite(objective) else math.inf
    return error / size, float(known.doubt + rounding) / size
