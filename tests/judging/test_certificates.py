"""The judge finds each way in which an in-house solver's answer or certificate can be wrong."""

from dataclasses import replace

import numpy as np
import pytest

import bernbench as bb
from bernbench.numerics.arithmetic import precision, to_arb
from bernbench.numerics.projector import Projector

KINDS = {
    "linear": {},
    "elevated": {"elevation": 3, "preserve_mass": True},
    "convex": {"shape": "convex", "lower": None, "upper": None},
    "cone": {"constraint": "cone", "preserve_mass": True},
    "rising cone": {"constraint": "cone", "shape": "increasing", "lower": None, "upper": None},
}


def solved(target="sin(7*x)", **fields):
    return bb.solve(bb.Problem(target, 6, **{"lower": -0.5, "upper": 0.75} | fields))


def residuals(answer, **changes):
    return bb.judge(replace(answer, certificate=replace(answer.certificate, **changes))).residuals


def shifted(answer, change):
    legendre = answer.polynomial.coefficients("legendre") + change
    return replace(answer, polynomial=answer.problem.polynomial(legendre, "legendre"))


@pytest.fixture(params=KINDS)
def answer(request):
    return solved(**KINDS[request.param])


def test_a_true_certificate_has_no_residual(answer):
    assert answer.certificate.multipliers.size
    assert bb.judge(answer).residuals.worst < answer.raw.tolerance


def test_multipliers_of_the_wrong_size_break_stationarity(answer):
    found = residuals(answer, multipliers=1.5 * answer.certificate.multipliers)
    assert found.dual > 1e-3 and found.primal < 1e-12


def test_the_residuals_of_a_line_are_those_worked_out_by_hand():
    """q = x/4 − 1/10 is 1/10 too low at the coefficient that holds the multiplier 1/8."""
    score = bb.judge(shifted(bb.solve(bb.Problem("x - 0.5", 1)), [-0.1, 0]))
    size, found = 12**-0.5, score.residuals
    expected = 0.1 / size, 0.05 / size, 0.1 / size, 0.1 / 8 / size**2
    measured = found.primal, found.dual, found.cone, found.gap
    assert measured == pytest.approx(expected, rel=1e-12, abs=0)
    assert score.verdict == "false-claim"


def test_a_multiplier_of_a_bound_that_is_not_there_has_the_wrong_sign():
    answer = solved(upper=None)
    assert residuals(answer, multipliers=-answer.certificate.multipliers).cone > 1e-3


@pytest.mark.parametrize("constraint", ["linear", "cone"])
def test_a_multiplier_on_a_slack_constraint_opens_a_gap(constraint):
    answer = solved(constraint=constraint)
    active, points = answer.certificate.active, answer.certificate.points
    assert residuals(answer, active=(active + 3) % 7, points=(points + 0.3) % 1).gap > 1e-3


@pytest.mark.parametrize("constraint", ["linear", "cone", "sos"])
def test_the_mass_multiplier_counts_only_where_the_mass_is_kept(constraint):
    kept = solved(constraint=constraint, preserve_mass=True)
    assert residuals(kept, mass_multiplier=0.0).dual > 1e-3
    # That answer is not optimal without the mass, and its certificate must not say so.
    assert (
        bb.judge(replace(kept, problem=solved(constraint=constraint).problem)).residuals.dual > 1e-3
    )


@pytest.mark.parametrize("constraint", ["linear", "cone", "sos"])
def test_a_wrong_mean_is_a_violation(constraint):
    answer = solved(constraint=constraint, preserve_mass=True, upper=None)
    score = bb.judge(shifted(answer, 0.01 * np.eye(7)[0]))
    assert (score.violation, score.mass_error) == pytest.approx((0.01, 0.01), rel=1e-9, abs=0)
    assert score.excursion == 0 and score.residuals.primal > 0.01


def test_each_fault_of_a_sum_of_squares_shows():
    answer = solved(constraint="sos")
    first, *rest = answer.certificate.squares
    moments = answer.certificate.moments
    assert bb.judge(answer).residuals.worst < 1e-9
    assert residuals(answer, squares=(first._replace(gram=2 * first.gram), *rest)).primal > 1e-3
    assert residuals(answer, squares=(first._replace(gram=-first.gram), *rest)).cone > 1e-3
    assert residuals(answer, moments=-moments).cone > 1e-3
    assert residuals(answer, moments=2 * moments).dual > 1e-3
    assert residuals(answer, moments=moments + np.eye(1, 7)).gap > 1e-3
    assert residuals(answer, moments=moments[:1]).worst == np.inf


@pytest.mark.parametrize(
    ("fields", "legendre", "violation", "excursion"),
    [
        ({"upper": 1}, [1.25, 0, 0], 0.25, 0.25),
        ({"lower": None, "shape": "increasing"}, [0, -(12**-0.5), 0], 0.5, 0.5),
        # (2x − 1)² has the Bernstein coefficients 1, −1, 1, and at degree 4 its least is −1/3.
        ({}, [1 / 3, 0, 2 / 45**0.5], 1, 0),
        ({"elevation": 2}, [1 / 3, 0, 2 / 45**0.5], 1 / 3, 0),
        ({"constraint": "cone"}, [1 / 3 - 0.125, 0, 2 / 45**0.5], 0.125, 0.125),
    ],
)
def test_each_limit_is_measured_as_it_is_posed(fields, legendre, violation, excursion):
    answer = bb.solve(bb.Problem("x", 2, **fields))
    score = bb.judge(replace(answer, polynomial=answer.problem.polynomial(legendre, "legendre")))
    assert (score.violation, score.excursion) == pytest.approx((violation, excursion), abs=1e-14)


def test_the_accuracy_decides_to_within_a_tenth():
    answer = bb.solve(bb.Problem("x + 1", 3, domain=(0, 4)))
    near = shifted(answer, 1e-6 * np.eye(4)[3])  # It is 2e-6 away on this domain.
    scale = (124 / 3) ** 0.5
    assert bb.judge(near, accuracy=1.1 * 2e-6 / scale).verdict == "accurate"
    assert bb.judge(near, accuracy=0.9 * 2e-6 / scale).verdict != "accurate"


def test_the_right_polynomial_does_not_excuse_a_claim_that_there_is_none():
    answer = solved()
    denied = replace(answer, raw=replace(answer.raw, status=bb.Status.INFEASIBLE))
    assert bb.judge(denied).verdict == "false-claim"


def test_a_reference_that_is_too_rough_decides_nothing():
    answer = solved()
    exact = bb.reference(answer.problem)
    rough = replace(exact, floor=1e-5 * exact.scale)
    assert bb.judge(answer, reference=rough).verdict == "not-judged"
    assert bb.judge(shifted(answer, 0.01 * np.eye(7)[6]), reference=rough).verdict == "false-claim"


def test_a_certificate_for_data_is_read_in_the_datas_metric():
    x = np.linspace(0, 1, 30) ** 2
    answer = bb.fit(x, np.sin(7 * x), 6, lower=-0.5)
    assert answer.certificate.multipliers.size and bb.judge(answer).residuals.worst < 1e-10


def test_a_broken_equality_of_a_program_shows_on_either_side():
    answer = bb.solve(bb.Problem("x", 2, lower=None, preserve_mass=True), "direct:clarabel")
    for change in (0.1, -0.1):
        raw = replace(answer.raw, x=answer.raw.x + change * (np.arange(len(answer.raw.x)) < 3))
        assert bb.judge(replace(answer, raw=raw)).residuals.primal > 0.05


def test_a_violation_is_judged_against_the_values_and_not_the_domains_size():
    answer = bb.solve(bb.Problem("x/1e4 - 0.5", 6, domain=(0, 1e4)))
    # The last mode is small in L2, and large in its Bernstein coefficients.
    score = bb.judge(shifted(answer, -1e-7 * np.eye(7)[6]))
    assert score.distance < 1e-6 * score.scale and score.verdict != "accurate"


def test_a_wrong_answer_within_its_bounds_is_a_false_claim():
    score = bb.judge(shifted(solved(upper=None), 0.01 * np.eye(7)[0]))
    assert (score.violation, score.verdict) == (0, "false-claim")


def test_each_fault_of_a_certificate_on_a_mesh_shows():
    answer = bb.solve(bb.Problem("sin(7*x) - y", 2, dimension=2, pieces=3))
    active, multipliers = answer.certificate.active, answer.certificate.multipliers
    highest = np.argsort(answer.polynomial.coefficients())[-3:]
    assert bb.judge(answer).residuals.worst < 1e-10
    assert residuals(answer, multipliers=1.5 * multipliers).dual > 1e-3
    assert residuals(answer, multipliers=-multipliers).cone > 1e-3
    assert residuals(answer, active=np.append(highest, active[3:])).gap > 1e-3


def test_conditions_that_contradict_each_other_do_not_excuse_a_claim_of_unbounded():
    answer = bb.solve(bb.Problem("x", 3, conditions="q(0) = -1"), "direct:clarabel")
    assert bb.judge(answer).verdict == "accurate"
    score = bb.judge(replace(answer, raw=replace(answer.raw, status=bb.Status.UNBOUNDED)))
    assert (score.verdict, score.reason) == (
        "false-claim",
        "Claimed unbounded, but it is infeasible.",
    )


def test_the_references_projector_rejects_a_multiplier_that_pulls():
    with precision(256):
        projector = Projector(2)
        projector.enforce("x >= 1", to_arb([1, 0]), 1)
        projector.certify()
        # The point (1, 0) is also −1 times the row of −x ≥ −1, which does not hold it there.
        (held,) = projector.held.values()
        held.row, held.bound, held.multiplier = -held.row, -held.bound, -held.multiplier
        with pytest.raises(bb.Uncertified, match="negative"):
            projector.certify()
