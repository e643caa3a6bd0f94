"""Users' formulations: solving with them, and catching a wrong one."""

import numpy as np
import pytest
from scipy import sparse

import bernbench as bb
from bernbench.formulations import registry

PROBLEM = bb.Problem("x - 0.5", 1)  # The optimum is x/4.


@pytest.fixture(autouse=True)
def restored():
    before = dict(registry.REGISTERED)
    yield
    registry.REGISTERED.clear()
    registry.REGISTERED.update(before)


def scaled(problem, basis, objective):
    plain = bb.formulate(problem, basis, objective)
    p, factors = plain.program, 1 + np.arange(plain.program.c.size) % 3
    D = sparse.diags(factors.astype(float))
    P = None if p.P is None else D @ p.P @ D
    program = bb.Program(P, factors * p.c, p.A @ D, p.b, p.cones, p.offset)
    return program, lambda x, factors=factors: plain.decode(factors * x)


def from_duals(problem, basis, objective):
    """Stationarity, Px + c + Aᵀy = 0, gives q from the multipliers."""
    p = bb.formulate(problem, basis, "quadratic").program
    return p, lambda x, y: problem.polynomial(
        np.linalg.solve(p.P.toarray(), -p.c - p.A.T @ y), basis
    )


@pytest.mark.parametrize("function", [scaled, from_duals])
def test_a_registered_formulation_solves_and_passes_the_checks(function):
    bb.register_formulation("Mine:f", constraints="linear")(function)
    answer = bb.solve(PROBLEM, "direct:clarabel", objective="quadratic", formulation="mine:F")
    assert answer.formulation.name == "Mine:f"
    assert answer.polynomial([0, 1]) == pytest.approx([0, 0.25], abs=1e-7)
    assert bb.judge(answer).verdict == "accurate"
    assert 0 < answer.times.formulate <= answer.times.build
    assert {check.result for check in bb.check_formulation("mine:f").checks} == {"pass"}
    with pytest.raises(bb.Unsupported, match="Mine:f does not take the cone"):
        bb.formulate(bb.Problem("x", 1, constraint="cone"), formulation="mine:f")


@pytest.mark.parametrize(
    ("ignored", "failing"),
    [
        ({"lower": 0.0, "upper": None}, "another lower bound"),
        ({"upper": None}, "upper bound"),
        ({"preserve_mass": False}, "mass"),
        ({"elevation": 0}, "elevation"),
        ({"domain": None}, "domain"),
    ],
)
def test_a_formulation_that_ignores_a_field_is_caught(ignored, failing):
    @bb.register_formulation("mine:f", constraints={"linear"})
    def careless(problem, basis, objective):
        written = bb.formulate(bb.Problem(**problem.arguments() | ignored), basis, objective)
        return written.program, written.decode

    report = bb.check_formulation("mine:f")
    assert not report and f"linear: {failing}" in [check.name for check in report.failures]


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda *a: 1 / 0, "mine:f failed in writing the Program: ZeroDivisionError"),
        (lambda *a: bb.formulate(*a), r"must return \(program, decode\)"),
        (lambda *a: (bb.formulate(*a).program, lambda x: x), "must return a Polynomial"),
        (lambda *a: (bb.formulate(*a).program, lambda x: x[99]), "failed in decoding"),
    ],
)
def test_a_formulations_fault_is_named_as_its_own(function, message):
    bb.register_formulation("mine:f", constraints={"linear"})(function)
    with pytest.raises(bb.Error, match=message):
        bb.solve(PROBLEM, "direct:clarabel", formulation="mine:f")


@pytest.mark.parametrize(
    ("name", "constraints", "message"),
    [
        ("primal", "linear", "reserved"),
        ("a b", "linear", "no spaces"),
        ("mine:f", "linar", "Did you mean 'linear'"),
        ("mine:f", (), "is empty"),
        ("MINE:taken", "linear", "replace=True"),
    ],
)
def test_bad_registrations(name, constraints, message):
    bb.register_formulation("mine:taken", constraints="cone")(scaled)
    with pytest.raises(bb.InvalidProblem, match=message):
        bb.register_formulation(name, constraints=constraints)(scaled)
