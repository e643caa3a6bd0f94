"""Judges an answer to a Problem, against its reference."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

from bernbench.backends.answer import Answer
from bernbench.backends.contract import Status
from bernbench.display import Shown
from bernbench.formulations.description import scale_of
from bernbench.formulations.problem import mass_error
from bernbench.formulations.registry import is_builtin
from bernbench.formulations.scope import MESHES, POLYNOMIALS, SPLINES, require_within
from bernbench.judging import claims
from bernbench.judging.problems import bounds
from bernbench.judging.problems.certificates import on_certificate
from bernbench.judging.problems.reference import reference_for
from bernbench.judging.problems.reference.record import Reference
from bernbench.judging.programs.known import find_known
from bernbench.judging.refusals import NoOptimum
from bernbench.judging.residuals import Residuals
from bernbench.judging.verdict import Verdict
from bernbench.numerics.arithmetic import norm, precision

_HEADLINE = "distance", "violation", "l2_error"
_NO_OPTIMUM = Status.INFEASIBLE, Status.UNBOUNDED


@dataclass(frozen=True, repr=False)
class Score(Shown):
    """How wrong an answer is. Numbers are absolute, and NaN where there is no polynomial.

    If no polynomial meets the conditions, there is no ``distance`` and no ``reference_error``.

    Attributes:
        verdict: The summary.
        reason: The verdict, explained in a sentence.
        reference_error: ‖f − q*‖ for the optimum q*.
        scale: The larger of ‖f‖ and ‖q*‖, or 100 times the target's spread if that is less.
        l2_error: ‖f − q‖.
        distance: ‖q − q*‖. Rank by this. Under smoothing its square includes the penalty of q − q*.
        excess_error: |l2_error − reference_error|. An error below the optimum's comes from a broken
            constraint, so it counts against an answer as much as one above.
        violation: Of the posed constraint: by the elevated Bernstein coefficients, or by q on the
            cone. Under a shape, by q⁽ᵏ⁾ (m − k)!/m! on the unit interval as well. It covers
            the equalities too.
        excursion: How far q's own values pass the bounds, or that derivative's pass 0.
        mass_error: |∫q − ∫f|.
        residuals: The optimality conditions, recomputed from the solver's vectors.
        overshoot: The worst residual over what the solver's own stopping rule allows, so at most 1
            where it met that rule. NaN where too little of the rule is known to say.
        floor: How far the reference itself may be from q*. ``distance`` is no surer than this.
        wrong_duals: Whether the duals of a claim of "optimal" are wrong. None without them.

    Examples:
        >>> import bernbench as bb
        >>> score = bb.judge(bb.solve(bb.Problem("x - 0.5", 1)))
        >>> round(score.reference_error, 12), score.distance < 1e-15
        (0.25, True)
    """

    verdict: Verdict
    reason: str
    reference_error: float
    scale: float
    l2_error: float = math.nan
    distance: float = math.nan
    excess_error: float = math.nan
    violation: float = math.nan
    excursion: float = math.nan
    mass_error: float = math.nan
    residuals: Residuals = field(default_factory=Residuals)
    overshoot: float = math.nan
    floor: float = 0.0
    wrong_duals: bool | None = None

    def __repr__(self) -> str:
        sizes = ", ".join(f"{name}={getattr(self, name):.3g}" for name in _HEADLINE)
        return f"Score(verdict='{self.verdict}', {sizes})"

    def _facts(self) -> dict[str, Any]:
        sizes = (*_HEADLINE, "reference_error", "scale", "excursion", "mass_error")
        return {"verdict": self.verdict, "reason": self.reason} | {
            n: getattr(self, n) for n in sizes
        }


def judge_answer(answer: Answer, accuracy: float, reference: Reference | None) -> Score:
    problem, polynomial = answer.problem, answer.polynomial
    require_within(problem.description, "The judge", POLYNOMIALS, SPLINES, MESHES)
    try:
        exact = reference_for(problem, reference)
    except NoOptimum:
        return _judge_infeasible(answer)
    unanswered = claims.without_point(answer.raw, backend=answer.backend)
    score = Score(*unanswered, exact.l2_error, exact.scale, floor=exact.floor)
    if reason := _fault_of_formulation(answer):
        return replace(score, verdict=Verdict.FAILED, reason=reason)
    if polynomial is None:
        return score

    violation, excursion = bounds.breach(problem, polynomial)
    typical_value = exact.scale / math.sqrt(problem.volume)
    # A solver's residuals are shares of the whole level, whatever the scale.
    level = max(exact.scale, problem.norm) / math.sqrt(problem.volume)
    claim = _check_claim(answer, exact, violation, level)
    score = replace(
        score,
        l2_error=answer.l2_error,
        distance=exact.distance(polynomial),
        excess_error=abs(answer.l2_error - exact.l2_error),
        violation=violation,
        excursion=excursion,
        mass_error=mass_error(problem, polynomial),
        residuals=claim.residuals,
        overshoot=claim.overshoot,
        wrong_duals=claim.wrong_duals,
    )
    if answer.status in _NO_OPTIMUM:
        return score
    distance, violation = score.distance / exact.scale, violation / typical_value
    floor = exact.floor / exact.scale
    found = f"Distance {distance:.1e} and violation {violation:.1e} of the problem's scale"
    if violation <= accuracy and distance + floor <= accuracy:
        return replace(score, verdict=Verdict.ACCURATE, reason=f"{found}.{claim.on_duals}")
    if violation <= accuracy and distance - floor <= accuracy:
        doubt = f"the optimum is known only to {floor:.1e} of it"
        reason = (
            f"{found}, but {doubt}, which is too coarse to test an accuracy of {accuracy:g}. "
            "Ask for a looser accuracy."
        )
        return replace(score, verdict=Verdict.NOT_JUDGED, reason=reason)
    is_below = answer.l2_error < exact.l2_error - (accuracy + floor) * exact.scale
    if is_below and not problem.smoothing:  # A rougher curve has less error, and breaks nothing.
        found += ", and an error below the optimum's, which only a broken constraint allows"
    return replace(score, verdict=claim.verdict, reason=f"{found}. {claim.reason}{claim.on_duals}")


def _judge_infeasible(answer: Answer) -> Score:
    """Where no polynomial meets the conditions, only that claim is accurate."""
    problem, polynomial, truth = answer.problem, answer.polynomial, Status.INFEASIBLE
    scale = scale_of(*problem.description.sizes) * problem.norm_factor
    score = Score(*claims.without_point(answer.raw, truth, answer.backend), math.nan, scale)
    if answer.status == Status.UNBOUNDED:
        return replace(
            score, verdict=Verdict.FALSE_CLAIM, reason="Claimed unbounded, but it is infeasible."
        )
    if polynomial is None or answer.status == truth:
        return score
    violation, excursion = bounds.breach(problem, polynomial)
    claim = claims.check_certificate(answer.raw, Residuals(violation / scale))
    if written := answer.formulation:
        size = scale / math.sqrt(problem.volume)
        claim = claims.check_claim(written.program, answer.raw, answer.backend, None, size, truth)
    return replace(
        score,
        verdict=claim.verdict,
        reason=f"No polynomial meets the conditions. {claim.reason}",
        l2_error=answer.l2_error,
        violation=violation,
        excursion=excursion,
        residuals=claim.residuals,
        overshoot=claim.overshoot,
    )


def _fault_of_formulation(answer: Answer) -> str | None:
    """Why a claim that there is no optimum is true, where a user's formulation made it so."""
    written, status = answer.formulation, answer.status
    if written is None or status not in _NO_OPTIMUM or is_builtin(written.name):
        return None
    if status not in find_known(written.program, None).statuses:
        return None
    return f"Claimed {status}, and the Program is. The fault is in the formulation {written.name}."


def _check_claim(answer: Answer, exact: Reference, violation: float, size: float) -> claims.Claim:
    if written := answer.formulation:
        projection = answer.problem.description.metric
        with precision(exact.bits):
            optimum = written.value(norm(projection.measure(exact.legendre) - projection.z))
        return claims.check_claim(written.program, answer.raw, answer.backend, optimum, size)
    residuals = Residuals()
    if answer.certificate is not None and answer.polynomial is not None:
        residuals = on_certificate(
            answer.problem, answer.polynomial, answer.certificate, violation, size
        )
    return claims.check_certificate(answer.raw, residuals)
