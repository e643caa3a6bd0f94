"""The moment form is the dual of the sum-of-squares Program."""

from itertools import product

import pytest

import bernbench as bb
from bernbench.bases.exact import BASES
from bernbench.formulations.objectives import OBJECTIVES

PROBLEM = bb.Problem("sin(7*x) + 0.2", 5, constraint="cone", upper=0.7, preserve_mass=True)


def test_it_passes_the_checks():
    assert {check.result for check in bb.check_formulation("moment").checks} == {"pass"}


@pytest.mark.parametrize(("basis", "objective"), list(product(BASES, OBJECTIVES)))
def test_its_value_is_minus_the_primal_s(basis, objective):
    exact = bb.reference(PROBLEM)
    squared = exact.l2_error**2 - exact.projection_error**2
    written = bb.formulate(PROBLEM, basis, objective, formulation="moment")
    raw = bb.solve_program(written.program, "direct:clarabel", tolerance=1e-10)
    expected = squared**0.5 if objective == "norm" else squared
    assert -raw.objective == pytest.approx(expected, rel=1e-6, abs=0)


def test_no_gram_entry_is_a_variable():
    problem = bb.Problem("f2", 30, constraint="cone")
    program = bb.formulate(problem, objective="quadratic", formulation="moment").program
    assert (program.c.size, program.cones) == (62, bb.Cones(zero=31, psd=(16, 15)))


@pytest.mark.parametrize("backend", ["direct:scs", "cvxpy:clarabel"])
def test_other_routes_take_it(backend):
    answer = bb.solve(PROBLEM, backend, formulation="moment", tolerance=1e-9)
    assert bb.judge(answer, accuracy=1e-4).verdict == "accurate"


def test_it_refuses_the_linear_constraint():
    with pytest.raises(bb.Unsupported, match="moment does not take the linear"):
        bb.formulate(bb.Problem("f2", 4), formulation="moment")
