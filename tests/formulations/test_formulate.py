from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from optima import ROWS
from scipy import sparse
from scipy.linalg import hilbert

import bernbench as bb
from bernbench.bases.exact import BASES
from bernbench.formulations.objectives import OBJECTIVES
from bernbench.programs.program import smat, svec


@pytest.mark.parametrize(("basis", "objective"), list(product(BASES, OBJECTIVES)))
def test_every_formulation_reaches_the_table_s_optimum(basis, objective):
    for row in ROWS:
        if row.degree <= 4 and (basis != "chebyshev" or row.dimension == 1):
            answer = bb.solve(
                row.problem(), "direct:clarabel", basis=basis, objective=objective, tolerance=1e-10
            )
            assert answer.l2_error == pytest.approx(row.l2_error, abs=1e-5), row


def test_the_paper_s_plateau_shows():
    row = next(r for r in ROWS if repr(r) == "f0-cone-12+0")
    answer = bb.solve(row.problem(), "cvxpy:scs", basis="monomial", objective="quadratic")
    assert answer.l2_error > 1e4 * row.l2_error


def test_the_monomial_cone_is_nesterov_s():
    program = bb.formulate(bb.Problem("f0", 2, constraint="cone"), "monomial", "quadratic").program
    root = np.sqrt(2)
    # q = A₀₀ + (2A₁₀ + B)x + (A₁₁ − B)x².
    expected = [[-1, 0, 0, 1, 0, 0, 0], [0, -1, 0, 0, root, 0, 1], [0, 0, -1, 0, 0, 1, -1]]
    assert program.cones == bb.Cones(zero=3, psd=(2, 1))
    assert_allclose(program.A[:3].toarray(), expected)
    assert (program.P[:3, :3].toarray() == 2 * hilbert(3)).all()


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_the_objective_is_the_distance_to_the_projection(objective):
    problem = bb.Problem("f2", 6)
    answer = bb.solve(problem, "direct:clarabel", objective=objective, tolerance=1e-11)
    squared = answer.l2_error**2 - problem.projection_error**2
    expected = np.sqrt(squared) if objective == "norm" else squared
    assert answer.raw.objective == pytest.approx(expected, rel=1e-7, abs=0)


@pytest.mark.parametrize("constraint", ["linear", "cone"])
@pytest.mark.parametrize(("lower", "upper"), [(None, None), (None, 2.5), (1.5, None), (1.5, 2.5)])
def test_bounds_and_domains(constraint, lower, upper):
    problem = bb.Problem(
        "2 + sin(x)", 5, constraint=constraint, lower=lower, upper=upper, domain=(-3, 4)
    )
    for basis in BASES:
        answer = bb.solve(problem, "direct:clarabel", basis=basis, tolerance=1e-10)
        assert answer.l2_error == pytest.approx(bb.reference(problem).l2_error, abs=1e-7)


def test_refusals():
    with pytest.raises(bb.InvalidProblem, match="interval only"):
        bb.formulate(bb.Problem("g0", 2), basis="chebyshev")
    with pytest.raises(bb.InvalidProblem, match="Did you mean 'least-squares'"):
        bb.formulate(bb.Problem("f0", 2), objective="leastsquares")
    with pytest.raises(bb.InvalidProblem, match="limit of 256"):
        bb.formulate(bb.Problem("f0", 400, constraint="cone"))
    with pytest.raises(bb.InvalidProblem, match="shape"):
        bb.formulate(bb.Problem("f0", 2)).decode([1.0])


def test_psd_blocks_are_lower_triangles_by_columns():
    matrix = np.array([[1.0, 2, 3], [2, 4, 5], [3, 5, 6]])
    root = np.sqrt(2)
    assert_allclose(svec(matrix), [1, 2 * root, 3 * root, 4, 5 * root, 6])
    assert_allclose(smat(svec(matrix), 3), matrix)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"P": [[1, 1], [0, 1]]}, "symmetric"),
        ({"A": np.eye(3)}, "shape"),
        ({"b": [1, np.inf]}, "Leave out rows"),
        ({"c": [1, np.nan]}, "NaN"),
        ({"cones": bb.Cones(psd=(2,))}, "cover 3 rows"),
    ],
)
def test_a_program_checks_its_data(changes, message):
    good = {"P": np.eye(2), "c": [1, 2], "A": np.eye(2), "b": [1, 1], "cones": bb.Cones(nonneg=2)}
    assert sparse.issparse(bb.Program(**good).P)
    with pytest.raises(bb.InvalidProblem, match=message):
        bb.Program(**good | changes)
