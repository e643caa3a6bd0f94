"""``bb.judge``: score an answer against the reference, trusting nothing that the solver said."""

import math
from dataclasses import dataclass, field, replace

from bernbench.backends.contract import Status
from bernbench.backends.solve import Answer
from bernbench.bases.arithmetic import norm, precision
from bernbench.errors import InvalidProblem
from bernbench.formulations.fields import BOUNDED
from bernbench.inputs import positive_number
from bernbench.judging import bounds, residuals
from bernbench.judging.reference import Reference, reference_for
from bernbench.judging.residuals import Residuals
from bernbench.judging.verdict import DEFAULT_ACCURACY, Verdict

FAR_OUTSIDE = 100
"""A claim of "optimal" is false when a residual is this many times the solver's tolerance."""
_UNSTATED_TOLERANCE = 1e-6
_LEAST_TOLERANCE = 1e-14


@dataclass(frozen=True)
class Score:
    """How wrong an answer is. Numbers are absolute, and NaN where there is no polynomial.

    Attributes:
        verdict: The summary.
        reason: The verdict, explained in a sentence.
        reference_error: ‖f − q*‖ for the optimum q*.
        scale: The larger of ‖f‖ and ‖q*‖.
        l2_error: ‖f − q‖.
        distance: ‖q − q*‖. Rank by this.
        excess_error: |l2_error − reference_error|. An error below the optimum's comes from a broken
            constraint, so it counts against an answer as much as one above.
        violation: Of the posed constraint: by the elevated Bernstein coefficients, or by q on the
            cone.
        excursion: How far q's own values pass the bounds.
        mass_error: |∫q − ∫f|.
        residuals: The optimality conditions, recomputed from the solver's vectors.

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


def judge(
    answer: Answer, *, accuracy: float = DEFAULT_ACCURACY, reference: Reference | None = None
) -> Score:
    """Score an answer against the true optimum, using only the numbers that it holds.

    Args:
        answer: What ``bb.solve`` returned.
        accuracy: It is accurate within this share of the Problem's scale.
        reference: The Problem's reference, to save computing it again in another process.

    Returns:
        The verdict, with the measurements behind it.

    Raises:
        Uncertified: If the Problem's reference cannot be computed.

    Examples:
        >>> import bernbench as bb
        >>> answer = bb.solve(bb.Problem("f2", 8), "direct:osqp")
        >>> print(answer.status, bb.judge(answer).verdict, bb.judge(answer, accuracy=0.1).verdict)
        optimal off-target accurate
    """
    if not isinstance(answer, Answer):
        raise InvalidProblem(f"judge takes the Answer that bb.solve returns, not {answer!r}.")
    accuracy = positive_number("accuracy", accuracy)
    problem, polynomial = answer.problem, answer.polynomial
    problem.require_understood("The judge", BOUNDED)
    exact = reference_for(problem, reference)
    score = Score(*_unanswered(answer), exact.l2_error, exact.scale)
    if polynomial is None:
        return score

    violation, excursion = bounds.breach(problem, polynomial)
    typical_value = exact.scale / math.sqrt(problem.simplex.volume)
    score = replace(
        score,
        l2_error=answer.l2_error,
        distance=exact.distance(polynomial),
        excess_error=abs(answer.l2_error - exact.l2_error),
        violation=violation,
        excursion=excursion,
        mass_error=bounds.mass_error(problem, polynomial),
        residuals=_residuals(answer, exact, violation, typical_value),
    )
    if answer.status in (Status.INFEASIBLE, Status.UNBOUNDED):
        return score
    distance, violation = score.distance / exact.scale, violation / typical_value
    found = f"Distance {distance:.1e} and violation {violation:.1e} of the problem's scale"
    if distance <= accuracy and violation <= accuracy:
        return replace(score, verdict=Verdict.ACCURATE, reason=f"{found}.")
    if answer.l2_error < exact.l2_error - accuracy * exact.scale:
        found += ", and an error below the optimum's, which only a broken constraint allows"
    verdict, why = _missed(answer, score.residuals)
    return replace(score, verdict=verdict, reason=f"{found}. {why}")


def _unanswered(answer: Answer) -> tuple[Verdict, str]:
    if answer.status in (Status.INFEASIBLE, Status.UNBOUNDED):
        return Verdict.FALSE_CLAIM, f"Claimed {answer.status}, but the problem has an optimum."
    verdict = Verdict.TIMEOUT if answer.status == Status.TIME_LIMIT else Verdict.FAILED
    return verdict, f"No answer ({answer.status})."


def _missed(answer: Answer, found: Residuals) -> tuple[Verdict, str]:
    """Who is to blame for a polynomial that is not accurate."""
    if answer.status == Status.FAILED:
        return Verdict.FAILED, "The solver failed, and this is its last iterate."
    if answer.status != Status.OPTIMAL:
        return Verdict.NOT_CONVERGED, f"The solver said so ({answer.status})."
    tolerance = max(answer.raw.tolerance or _UNSTATED_TOLERANCE, _LEAST_TOLERANCE)
    against = f"a residual of {found.worst:.1e} against a tolerance of {tolerance:g}"
    if found.worst > FAR_OUTSIDE * tolerance:
        return Verdict.FALSE_CLAIM, f"Claimed optimal with {against}."
    return Verdict.OFF_TARGET, f"With {against}, the solver kept its rule: the formulation lost it."


def _residuals(answer: Answer, exact: Reference, violation: float, size: float) -> Residuals:
    if answer.formulation is not None:
        with precision(exact.bits):
            apart = norm(exact.legendre - answer.problem.projection.legendre)
        optimum = answer.formulation.value(apart)
        return residuals.on_program(answer.formulation.program, answer.raw.x, answer.raw.y, optimum)
    if answer.certificate is None or answer.polynomial is None:
        return Residuals()
    return residuals.on_certificate(
        answer.problem, answer.polynomial, answer.certificate, violation, size
    )
