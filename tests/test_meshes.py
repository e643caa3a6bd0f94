"""Fields on meshes of triangles and tetrahedra."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import meshio
import numpy as np
import pytest
from numpy.testing import assert_allclose

import bernbench as bb

SQUARE = [(0, 0), (2, 0), (2, 1), (0, 1)], [(0, 1, 2), (0, 3, 2)]
WAVE = "sin(9*x - 5*y)"
INSIDE = np.random.default_rng(0).dirichlet([1, 1, 1], 200).T[1:]


def assert_optimal(problem):
    answer = bb.solve(problem)
    score = bb.judge(answer)
    assert (answer.backend, answer.status, score.verdict) == ("kkt:gradient", "optimal", "accurate")
    assert score.distance <= 1e-12 * score.scale and score.excursion == 0
    assert score.residuals.worst <= 1e-12
    return answer


@pytest.mark.parametrize("mass", [False, True])
@pytest.mark.parametrize(("target", "degree"), [(WAVE, 4), ("sin(9*x - 5*y + 3*z)", 3)])
def test_one_cell_is_the_simplex_problem(target, degree, mass):
    plain = bb.Problem(target, degree, lower=-0.5, upper=0.8, preserve_mass=mass)
    found, expected = assert_optimal(replace(plain, pieces=1)), bb.reference(plain)
    points = np.vstack([INSIDE / 2, INSIDE[:1] / 4])[: plain.dimension]
    assert_allclose(found.polynomial(*points), expected.polynomial(*points), rtol=0, atol=1e-9)
    assert found.l2_error == pytest.approx(expected.l2_error, rel=1e-10, abs=0)


@pytest.mark.parametrize("continuity", [0, -1])
@pytest.mark.parametrize("mass", [False, True])
def test_auto_and_outside_solvers_find_the_optimum(continuity, mass):
    fields = {"continuity": continuity, "preserve_mass": mass, "lower": -0.5, "upper": 0.8}
    problem = bb.Problem(WAVE, 2, pieces=5, **fields)
    answer = assert_optimal(problem)
    assert answer.problem.size == (66 if continuity == 0 else 150)
    for backend, objective in [("direct:piqp", None), ("cvxpy:clarabel", "norm")]:
        theirs = bb.solve(problem, backend, objective=objective, tolerance=1e-12)
        assert bb.judge(theirs).distance < 1e-6
    wrong = replace(answer.certificate, multipliers=2 * answer.certificate.multipliers)
    assert bb.judge(replace(answer, certificate=wrong)).residuals.dual > 1e-3


def test_it_agrees_with_scikit_fems_mass_matrix_and_an_outside_solver():
    import skfem
    from qpsolvers import solve_qp

    grid = skfem.MeshTri.init_circle(3)
    basis = skfem.Basis(grid, skfem.ElementTriP1(), intorder=16)
    mass = skfem.BilinearForm(lambda u, v, _: u * v).assemble(basis).toarray()
    moments = skfem.LinearForm(lambda v, w: np.sin(3 * w.x[0] - 2 * w.x[1]) * v).assemble(basis)
    bounds = {"lb": np.full(basis.N, -0.3), "ub": np.full(basis.N, 0.8)}
    theirs = solve_qp(
        mass, -moments, A=mass.sum(0), b=moments.sum(keepdims=True), solver="quadprog", **bounds
    )
    mesh = bb.Mesh(grid.p.T, grid.t.T)
    problem = bb.Problem("sin(3*x - 2*y)", 1, mesh=mesh, lower=-0.3, upper=0.8, preserve_mass=True)
    assert_allclose(assert_optimal(problem).polynomial(*grid.p), theirs, rtol=0, atol=1e-10)


def test_a_polynomial_is_kept_on_a_graded_mesh_and_is_nan_outside():
    grid = np.geomspace(1e-4, 1, 12)
    points = np.stack(np.meshgrid(grid, grid), axis=-1).reshape(-1, 2)
    from scipy.spatial import Delaunay

    mesh = bb.Mesh(points, Delaunay(points).simplices)
    q = bb.solve(bb.Problem("1 + x^2*y", 3, mesh=mesh)).polynomial
    x, y = (
        np.geomspace(1e-4, 1, 200),
        np.random.default_rng(1).permutation(np.geomspace(1e-4, 1, 200)),
    )
    assert_allclose(q(x, y), 1 + x**2 * y, rtol=1e-7)
    assert np.isnan(q([-0.1, np.nan, 5], 0.5)).all()


def test_a_planar_jump_is_integrated_exactly_and_a_curved_one_is_kept_apart():
    planar = bb.Problem("x + y < 0.6", 2, mesh=bb.Mesh(*SQUARE), upper=1, preserve_mass=True)
    assert assert_optimal(planar).polynomial.integral() == pytest.approx(0.18, abs=1e-14)
    assert planar.quadrature_error < 1e-14
    with pytest.warns(bb.AccuracyWarning, match="Quadrature"):
        curved = assert_optimal(bb.Problem("x^2 + y^2 < 0.3", 1, pieces=4, upper=1)).problem
    assert abs(curved.mean / 2 - 0.3 * np.pi / 4) < curved.quadrature_error < 1e-3
    assert bb.reference(curved).floor < 1e-14


def test_a_level_that_dwarfs_the_spread_changes_nothing():
    plain = bb.solve(bb.Problem(WAVE, 2, pieces=4)).polynomial
    lifted = bb.solve(bb.Problem(f"1e7 + 1e-3*{WAVE}", 2, pieces=4, lower=1e7)).polynomial
    assert_allclose((lifted(*INSIDE) - 1e7) * 1e3, plain(*INSIDE), rtol=0, atol=1e-4)


@pytest.mark.parametrize("name", ["square.msh", "square.vtu"])
def test_files_with_boundary_elements_unused_points_and_a_zero_z(tmp_path, name):
    points = np.pad([*SQUARE[0], (9.0, 9.0)], ((0, 0), (0, 1)))
    cells = [("line", [[0, 1]]), ("triangle", SQUARE[1])]
    meshio.write(tmp_path / name, meshio.Mesh(points, cells), "gmsh22" if "msh" in name else None)
    q = bb.solve(bb.Problem("x*y", 2, mesh=bb.read_mesh(tmp_path / name))).polynomial
    assert q.integral() == pytest.approx(1, abs=1e-13)
    q.save(tmp_path / "q.vtu")
    seen = meshio.read(tmp_path / "q.vtu")
    assert_allclose(seen.point_data["q"], seen.points[:, :2].prod(axis=1), rtol=0, atol=1e-11)
    assert (len(seen.points), bb.read_mesh(tmp_path / "q.vtu").volume) == (9, 2)


def test_bad_meshes_are_named(tmp_path):
    for points, cells, message in [
        ([(0, 0), (1, 0), (0, 1), (2, 0)], [(0, 1, 2), (0, 1, 3)], "Cell 1 .* degenerate"),
        (SQUARE[0], [(1, 2, 4)], "subtract 1"),
        (SQUARE[0], [(0, 1, 2), (2, 1, 0)], "Cells 0 and 1"),
        ([(0, 0, 0), (1, 0, 0), (0, 1, 1)], [(0, 1, 2)], "z = 0"),
        (SQUARE[0], [(0, 1, 2, 3)], "shape"),
    ]:
        with pytest.raises(bb.InvalidProblem, match=message):
            bb.Mesh(points, cells)
    (tmp_path / "junk.msh").write_text("no mesh")
    meshio.write(tmp_path / "quad.vtu", meshio.Mesh(np.eye(4, 3), [("quad", [[0, 1, 2, 3]])]))
    for name, message in ("junk.msh", "as a mesh"), ("quad.vtu", "are quad"), ("no.msh", "No such"):
        with pytest.raises(bb.InvalidProblem, match=message):
            bb.read_mesh(tmp_path / name)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"elevation": 1}, "cannot take elevation"),
        ({"constraint": "sos"}, "linear constraint only"),
        ({"conditions": "q(0, 0) = 0"}, "cannot take conditions"),
        ({"weight": "1 + x"}, "cannot take weight"),
        ({"continuity": 1}, "0 or -1"),
        ({"target": bb.Data(INSIDE.T, INSIDE[0])}, "not data"),
        ({"pieces": 50_000}, "above the limit"),
    ],
)
def test_the_rest_is_refused_with_the_reason(fields, message):
    with pytest.raises(bb.InvalidProblem, match=message):
        bb.Problem(**{"target": WAVE, "degree": 2, "pieces": 3} | fields)


def test_a_study_keeps_its_mesh_and_fits_exponents(tmp_path):
    backends = ["auto", "direct:piqp"]
    sweeps = [{"target": WAVE, "degree": 1, "mesh": bb.Mesh(*SQUARE), "backend": backends}]
    sweeps += [{"target": "x*y", "degree": 1, "pieces": [4, 8, 16], "backend": backends}]
    table = bb.run_study({"sweep": sweeps}, tmp_path, jobs=1, progress=False)
    assert set(table.verdict[table.backend == "kkt:gradient"]) == {"accurate"}
    with bb.open_results(tmp_path) as results:
        assert results.attempt(1).polynomial.mesh == bb.Mesh(*SQUARE)
    report = (tmp_path / "report.md").read_text(encoding="utf-8")
    assert "Time against size" in report and "| 2.0 | 2.0 |" in report
    assert bb.Study.from_file(tmp_path / "study.toml").sweeps[0].mesh[0].endswith("mesh.vtu")


@pytest.mark.slow
def test_the_example_moves_a_field_within_its_bounds_and_with_its_mass(tmp_path):
    script = Path(__file__).parents[1] / "examples" / "transfer_field.py"
    command = [sys.executable, "-W", "error::UserWarning", script]
    lines = subprocess.check_output(command, cwd=tmp_path, text=True).splitlines()
    old, plain, moved = ([float(w.strip(",")) for w in line.split()[2::2]] for line in lines)
    assert plain[0] < -0.01 and moved[0] >= 0 and moved[1] <= 1
    assert old[2] == plain[2] == moved[2]
