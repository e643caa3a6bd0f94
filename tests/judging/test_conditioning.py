from math import comb

import numpy as np
import pytest

import bernbench as bb
from bernbench.bases.exact import change_of_basis
from bernbench.formulations import registry
from bernbench.judging.problems import conditioning as module
from bernbench.judging.problems import rounding
from bernbench.numerics.arithmetic import norm, precision


@pytest.mark.parametrize("degree", [3, 30, 60])
def test_the_mass_matrix_beyond_1e16(degree):
    problem = bb.Problem("f2", degree)
    found = bb.conditioning(problem, "bernstein", "quadratic")
    assert found.objective == pytest.approx(comb(2 * degree + 1, degree), rel=1e-12, abs=0)
    assert found.constraints == pytest.approx(1, rel=1e-14, abs=0)
    swapped = bb.conditioning(problem, "legendre", "norm")
    assert swapped.constraints**2 == pytest.approx(found.objective, rel=1e-12, abs=0)
    assert (swapped.objective, swapped.kkt) == (pytest.approx(1, rel=1e-14, abs=0), None)


def test_the_hilbert_matrix_s_published_condition_number():
    found = bb.conditioning(bb.Problem("f0", 19, constraint="cone"), "monomial", "quadratic")
    assert found.objective == pytest.approx(2.4522e28, rel=1e-4, abs=0)
    assert (found.nonconvex, found.kkt, found.rounding_floor) == (True, None, None)


@pytest.mark.parametrize("objective", ["quadratic", "least-squares"])
def test_the_kkt_matrix_is_the_program_s(objective, monkeypatch):
    problem = bb.Problem("f2", 6, elevation=3, upper=0.5, preserve_mass=True)
    program = bb.formulate(problem, "chebyshev", objective).program
    raw = bb.solve_program(program, tolerance=1e-12)
    rows = program.A.toarray()[np.abs(program.b - program.A @ raw.x) < 1e-7]
    kkt = np.block([[program.P.toarray(), rows.T], [rows, np.zeros((len(rows), len(rows)))]])
    for trusted in (1e11, 0):
        monkeypatch.setattr(module, "TRUSTED", trusted)
        found = bb.conditioning(problem, "chebyshev", objective)
        assert found.kkt == pytest.approx(np.linalg.cond(kkt), rel=1e-9, abs=0)
    inequalities = program.A[program.cones.zero :, :7].toarray()
    assert found.constraints == pytest.approx(np.linalg.cond(inequalities), rel=1e-12, abs=0)


def test_the_rounding_floor_separates_formulations():
    problem = bb.Problem("f0", 30, preserve_mass=True)
    assert bb.conditioning(problem, "bernstein", "least-squares").rounding_floor < 1e-14
    assert bb.conditioning(problem, "monomial", "least-squares").rounding_floor > 1e-6
    lost = bb.conditioning(problem, "monomial", "quadratic")
    assert (lost.nonconvex, lost.rounding_floor) == (True, None)


def test_the_rounding_floor_is_the_rounded_program_s_optimum():
    from flint import fmpq, fmpq_mat

    problem = bb.Problem("f1", 9, lower=None, domain=(0, 4))
    program = bb.formulate(problem, "monomial", "quadratic").program

    def exactly(array):
        return fmpq_mat([[fmpq(*value.as_integer_ratio()) for value in row] for row in array])

    x = exactly(program.P.toarray()).solve(exactly(-program.c[:, None]))
    optimum = problem.polynomial([float(entry) for entry in x.entries()], "monomial")
    floor = bb.conditioning(problem, "monomial", "quadratic").rounding_floor
    assert floor == pytest.approx(bb.reference(problem).distance(optimum), rel=1e-3, abs=0)


@pytest.mark.parametrize("objective", ["quadratic", "least-squares", "norm"])
@pytest.mark.parametrize("basis", ["monomial", "bernstein", "chebyshev", "legendre"])
def test_the_cone_s_floor_is_its_program_s_optimum(basis, objective):
    problem = bb.Problem("f2", 5, constraint="cone", upper=0.5, preserve_mass=True, domain=(0, 2))
    x = bb.reference(bb.formulate(problem, basis, objective).program).x
    with precision(300):
        q = change_of_basis(basis, "legendre", 1, 5).extended() @ x[:6]
        expected = norm(q - bb.reference(problem).legendre) * 2**0.5
    floor = bb.conditioning(problem, basis, objective).rounding_floor
    assert floor == pytest.approx(expected, rel=1e-3, abs=0)
    assert floor < (1e-11 if basis == "monomial" else 1e-14)


def test_the_cone_s_floor_separates_the_bases_at_degree_24():
    problem = bb.Problem("f2", 24, constraint="cone")
    assert bb.conditioning(problem, "chebyshev", "norm").rounding_floor < 1e-15
    assert bb.conditioning(problem, "monomial", "norm").rounding_floor > 1e-6


def test_a_floor_is_left_out_by_size_alone(monkeypatch):
    for objective in ("quadratic", "least-squares", "norm"):
        problem = bb.Problem("f2", 24, constraint="cone", upper=0.9, preserve_mass=True)
        size = rounding.conic.Size.of(bb.formulate(problem, objective=objective).program)
        assert rounding.is_affordable(size)
    monkeypatch.setattr(rounding.conic, "solve", None)
    found = bb.conditioning(bb.Problem("f2", 50, constraint="cone"), "legendre")
    assert (found.rounding_floor, found.nonconvex) == (None, False)


@pytest.fixture
def measured(monkeypatch):
    def measure(function, problem, *form):
        recipe = registry.Recipe("mine", function, ("linear", "cone"))
        monkeypatch.setitem(registry.REGISTERED, "mine", recipe)
        return bb.conditioning(problem, *form, formulation="mine")

    return measure


def copied(problem, basis, objective):
    written = bb.formulate(problem, basis, objective)
    return written.program, lambda x: written.decode(x)


@pytest.mark.parametrize("objective", ["quadratic", "least-squares", "norm"])
@pytest.mark.parametrize("basis", ["monomial", "bernstein"])
def test_the_two_methods_agree_on_a_linear_floor(basis, objective, measured):
    problem = bb.Problem("f2", 8, upper=0.6, preserve_mass=True)
    floor = bb.conditioning(problem, basis, objective).rounding_floor
    found = measured(copied, problem, basis, objective)
    assert found == bb.Conditioning(None, None, None, None, pytest.approx(floor, rel=1e-3, abs=0))


def test_any_formulation_is_told_that_it_is_nonconvex(measured):
    found = measured(copied, bb.Problem("f0", 16), "monomial", "quadratic")
    assert (found.nonconvex, found.rounding_floor) == (True, None)


def test_a_floor_is_decoded_from_the_duals(measured):
    def dual(problem, basis, objective):
        # min ½‖w‖² with w = z: the multipliers are −z, the projection as float64 has it.
        z = problem.projection.legendre
        program = bb.Program(np.eye(len(z)), 0 * z, np.eye(len(z)), z, bb.Cones(zero=len(z)))
        return program, lambda x, y: problem.polynomial(-y, "legendre")

    problem = bb.Problem("f3", 6, lower=None)
    projection = problem.polynomial(problem.projection.legendre, "legendre")
    expected = bb.reference(problem).distance(projection)
    assert measured(dual, problem).rounding_floor == pytest.approx(expected, rel=1e-3, abs=0)
