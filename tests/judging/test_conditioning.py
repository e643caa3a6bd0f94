from math import comb

import numpy as np
import pytest

import bernbench as bb
from bernbench.judging import conditioning as module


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
        monkeypatch.setattr(module, "_TRUSTED", trusted)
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
