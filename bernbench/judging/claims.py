"""What a solver claimed, held against its own stopping rule. It needs no Problem or reference."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bernbench.backends.contract import RawSolution, Status
from bernbench.backends.registry import Backend, get_backend
from bernbench.backends.solvers.bounds import with_unit_bounds
from bernbench.backends.solvers.records import as_conic
from bernbench.backends.solvers.traits import Rule, Stop, Traits, largest
from bernbench.errors import InvalidProblem
from bernbench.judging.relative_errors import dual_faults
from bernbench.judging.residuals import Measured, Residuals, measure, on_ray, ratio
from bernbench.judging.verdict import Verdict
from bernbench.programs.cone_rows import per_cone
from bernbench.programs.program import Program

FAR_OUTSIDE = 100
"""A claim of "optimal" is false when a residual is this many times what the solver's rule allows.

Solvers test a scaled or presolved copy of the program, so a smaller excess proves nothing.
"""
_UNSTATED_TOLERANCE = 1e-6
"""Where no tolerance is stated, duals and certificates are held to a middling default."""
_LOOSEST_DEFAULT = 1e-3
"""A solver whose rule is not known is taken to be no stricter than OSQP's default."""
_LEAST_TOLERANCE = 1e-14
"""A certificate's residuals are float64 sums, and show nothing below this."""
WRONG_DUALS = 1e-3, 0.1
"""Duals are wrong when they miss by FAR_OUTSIDE times the tolerance, kept within these limits."""
_NO_OPTIMUM = Status.INFEASIBLE, Status.UNBOUNDED
_TESTS = "primal residual", "dual residual", "duality gap"


class Claim(NamedTuple):
    """What a solver's claim comes to, if its answer is not accurate.

    Attributes:
        verdict: The verdict in that case.
        reason: Why, in a sentence or two.
        residuals: The optimality conditions, measured alike for every solver.
        overshoot: The worst residual over what the solver's own rule allows, so at most 1 where
            the rule was met. NaN where too little of the rule is known to say.
        wrong_duals: Whether the duals of a claim of "optimal" are wrong. None without them.
        on_duals: A sentence that says how they are wrong, after a space, or else "".
    """

    verdict: Verdict
    reason: str
    residuals: Residuals = Residuals()
    overshoot: float = math.nan
    wrong_duals: bool | None = None
    on_duals: str = ""


def check_claim(
    program: Program,
    raw: RawSolution,
    backend: str | None = None,
    optimum: float | None = None,
    unit: float = 1.0,
    truth: str | None = Status.OPTIMAL,
) -> Claim:
    """Hold an answer to a Program against the rule of the solver that gave it.

    Args:
        program: What was solved.
        raw: The answer.
        backend: Who gave it. With no name, or one that is not registered, it counts as a plug-in's.
        optimum: The true optimal objective, which stands in for the duals where there are none.
        unit: A typical size of a row at the true optimum. It must not come from the answer.
        truth: What the Program is known to be: "optimal" if it has an optimum, "infeasible" or
            "unbounded". None where that is not known.

    Returns:
        The residuals, and the verdict should the answer not be accurate. For a claim that there is
        no optimum, the verdict is final and the residuals are those of the ray, if it gave one.
    """
    if raw.status in _NO_OPTIMUM:
        return Claim(*without_point(raw, truth, backend), on_ray(as_conic(program), raw))
    if raw.x is None:
        return Claim(*without_point(raw, truth, backend))
    traits, raw = _traits(backend, raw)
    posed = measure(as_conic(program), raw, optimum)
    tested, reply = posed, raw
    if traits.takes_bounds:  # The solver tested a·xⱼ ≤ b as xⱼ ≤ b/a.
        data, scale = with_unit_bounds(posed.data)
        if data is not posed.data:
            reply = raw if raw.y is None else replace(raw, y=raw.y * scale)
            tested = measure(data, reply, optimum)
    overshoot, words = _against_rule(tested, traits)
    if traits.alters:
        data, settings = traits.alters(tested.data, raw.settings)
        altered = _against_rule(measure(data, reply), traits) if settings else (math.inf, "")
        if altered[0] <= max(overshoot, 1):
            changes = " and ".join(f"{name}={raw.settings[name]}" for name in settings)
            overshoot, words = altered[0], f"{altered[1]} It solved the program with {changes}."
    claim = _claim(raw, posed.relative(unit), overshoot, words)
    if truth in _NO_OPTIMUM:
        return claim._replace(reason=f"{claim.reason} The program is {truth}.")
    if raw.status == Status.OPTIMAL and raw.y is not None:
        return _with_duals(claim, dual_faults(program, posed), raw.tolerance)
    return claim


def _with_duals(claim: Claim, faults: dict[str, float], tolerance: float | None) -> Claim:
    allowed = np.clip(FAR_OUTSIDE * (tolerance or _UNSTATED_TOLERANCE), *WRONG_DUALS)
    wrong = [f"{name} by {share:.1e}" for name, share in faults.items() if share > allowed]
    if not wrong:
        return claim._replace(wrong_duals=False)
    said = f" Its duals are wrong: they miss {' and '.join(wrong)} of the objective's terms."
    return claim._replace(wrong_duals=True, on_duals=said)


def check_certificate(raw: RawSolution, residuals: Residuals) -> Claim:
    """The same for an in-house solver, from the residuals of its certificate."""
    if math.isnan(residuals.worst):
        return _claim(raw, residuals, math.nan, "It gave no certificate to check.")
    tolerance = max(raw.tolerance or _UNSTATED_TOLERANCE, _LEAST_TOLERANCE)
    overshoot = residuals.worst / tolerance
    words = _finding("certificate's residual", overshoot, f"a tolerance of {tolerance:g}")
    return _claim(raw, residuals, overshoot, words)


def without_point(
    raw: RawSolution, truth: str | None = Status.OPTIMAL, backend: str | None = None
) -> tuple[Verdict, str]:
    """The verdict and its reason where a solver gave no point. ``truth`` is as in check_claim."""
    if raw.status in _NO_OPTIMUM:
        claimed = f"Claimed {raw.status}"
        if raw.status == truth:
            return Verdict.ACCURATE, f"{claimed}, and it is."
        if truth is None:
            return Verdict.NOT_JUDGED, f"{claimed}, and whether it is so is not known."
        if truth == Status.INFEASIBLE:  # Solvers say "unbounded" of any infeasible dual.
            return Verdict.NOT_JUDGED, f"{claimed}. It is infeasible, but its dual may be so too."
        fact = "has an optimum" if truth == Status.OPTIMAL else "is feasible, and unbounded"
        if raw.layer_failed:
            blamed = f"The layer claimed {raw.status} before the solver ran"
            return Verdict.FAILED, f"{blamed}, but the problem {fact}."
        return Verdict.FALSE_CLAIM, f"{claimed}, but the problem {fact}.{_only_to(backend)}"
    if raw.status == Status.ITERATION_LIMIT:
        return Verdict.NOT_CONVERGED, "Stopped at its iteration limit, and gave no iterate."
    if raw.layer_failed:
        return Verdict.FAILED, "No answer: the layer failed, not the solver."
    verdict = Verdict.TIMEOUT if raw.status == Status.TIME_LIMIT else Verdict.FAILED
    return verdict, f"No answer ({raw.status})."


def _claim(raw: RawSolution, residuals: Residuals, overshoot: float, words: str) -> Claim:
    if raw.status in _NO_OPTIMUM:
        verdict, words = without_point(raw)
    elif raw.status == Status.FAILED:
        verdict, words = Verdict.FAILED, "The solver failed, and this is its last iterate."
    elif raw.status != Status.OPTIMAL:
        verdict, words = Verdict.NOT_CONVERGED, f"The solver did not claim optimal ({raw.status})."
    else:
        verdict = Verdict.FALSE_CLAIM if overshoot > FAR_OUTSIDE else Verdict.OFF_TARGET
    return Claim(verdict, words, residuals, overshoot)


def _registered(name: str | None) -> Backend | None:
    try:
        return None if name is None else get_backend(name)
    except InvalidProblem:
        return None


def _only_to(name: str | None) -> str:
    """A sentence on the tolerances with which a solver claims that there is no optimum."""
    if (backend := _registered(name)) is None:
        return ""
    withheld = backend.solver.withheld if backend.solver else ()
    if names := " and ".join((*backend.traits.certificates, *withheld)):
        return f" It makes that claim only to a tolerance: {names}."
    return ""


def _traits(name: str | None, raw: RawSolution) -> tuple[Traits, RawSolution]:
    """The solver's traits, with no rule only for a plug-in; and ``raw`` with all its settings."""
    if (backend := _registered(name)) is None:
        return Traits(), raw
    if backend.solver:
        raw = replace(raw, settings={**backend.solver.defaults, **raw.settings})
    unknown = backend.is_route and backend.traits.rule is None
    return replace(backend.traits, rule=lambda _: Rule()) if unknown else backend.traits, raw


def _against_rule(found: Measured, traits: Traits) -> tuple[float, str]:
    """The overshoot, and the sentence that states it."""
    at, errors = replace(found.stop, data=found.data), found.beyond_rounding
    with np.errstate(all="ignore"):
        if traits.rule:
            rule, standard = traits.rule(at), "its own stopping rule"
        else:
            tolerance = at.tolerance or _LOOSEST_DEFAULT
            rule = _loosest_rule(at, tolerance)
            standard = f"{'its' if at.tolerance else 'an assumed'} tolerance of {tolerance:g}"
        primal: Any = rule.primal
        if primal is None:
            primal = _loosest_rule(at, max(at.tolerance or 0.0, _LOOSEST_DEFAULT)).primal
        rows = per_cone(found.data, np.broadcast_to(primal, at.b.shape))
    has_overflowed = np.isinf(errors.rows).any() or math.inf in (errors.dual, errors.gap)
    if all(np.all(part == math.inf) for part in rule) and not has_overflowed:
        return math.nan, "It tests no residual on a program of this kind."
    dual = np.fmax(errors.dual, errors.signs) if traits.tests_signs else errors.dual
    shares = [
        largest(ratio(errors.rows, rows)),
        _share(dual, rule.dual),
        _share(errors.gap, rule.gap),
    ]
    worst = int(np.nanargmax(shares))
    if rule.primal is None and worst == 0:
        standard = "the loosest rule of any known solver"
    if shares[worst] > 1:
        return shares[worst], _finding(_TESTS[worst], shares[worst], standard)
    if any(part is None for part in rule):
        return (
            math.nan,
            "Its stopping rule is not known in full, and no residual shows that it was broken.",
        )
    unseen = " With no duals, the dual residual is unchecked." if math.isnan(errors.dual) else ""
    return shares[worst], _finding(_TESTS[worst], shares[worst], standard) + unseen


def _loosest_rule(at: Stop, tolerance: float) -> Rule:
    """A rule that takes its scales from every term that any known solver takes them from."""
    x, s, y = (float(np.linalg.norm(vector)) for vector in (at.x, at.s, at.y))
    return Rule(
        tolerance * (1 + largest(at.b, at.ax) + x + s),
        tolerance * (1 + largest(at.px, at.c, at.aty) + x + y),
        tolerance * (1 + largest(at.gap_terms, at.objectives)),
    )


def _share(error: float, allowed: float | None) -> float:
    if allowed is None or (allowed == math.inf and math.isfinite(error)):
        return math.nan
    return float(ratio(error, allowed))


def _finding(residual: str, overshoot: float, standard: str) -> str:
    if overshoot <= 1:
        return f"It met {standard}, which does not bound the distance."
    found = f"Claimed optimal with a {residual} {overshoot:.3g} times what {standard} allows"
    if overshoot > FAR_OUTSIDE:
        return f"{found}."
    return f"{found}. A claim counts as false only from {FAR_OUTSIDE:g} times."
