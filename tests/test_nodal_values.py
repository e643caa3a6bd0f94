"""Fields from and to the nodal values of finite-element codes, and as targets on their own mesh."""

import pickle

import basix
import numpy as np
import pytest
import skfem
from meshes import cube, nodal_field, placed
from numpy.testing import assert_allclose, assert_array_equal

import bernbench as bb
from bernbench.studies.planning.fingerprints import fingerprint

pytestmark = pytest.mark.filterwarnings("error::bernbench.AccuracyWarning")
CORNERS = [(0, 0), (1, 0), (0, 1)]
ELEMENTS = [f"Tri{name}" for name in ("P0", "P1", "P2", "P3", "P4", "CR")]
ELEMENTS += ["LineP0", "LineP1", "LineP2", "TetP0", "TetP1", "TetP2"]


@pytest.mark.parametrize("broken", [False, True])
@pytest.mark.parametrize("name", ELEMENTS)
def test_scikit_fems_elements(name, broken):
    element = getattr(skfem, f"Element{name}")()
    nodes, rng = element.doflocs, np.random.default_rng(0)
    shaken = cube(nodes.shape[1], 2)
    kind = skfem.MeshLine1, skfem.MeshTri, skfem.MeshTet
    grid = kind[shaken.dimension - 1](shaken.points.T.copy(), shaken.given_cells.T.copy())
    basis = skfem.Basis(grid, skfem.ElementDG(element) if broken else element)
    values = (u := rng.random(basis.N))[basis.element_dofs].T
    field = bb.Piecewise.from_nodes(bb.Mesh(grid.p.T, grid.t.T), nodes, values)

    assert field.continuity == (-1 if broken or name.endswith(("P0", "CR")) else 0)
    assert_allclose(field.at_nodes(nodes), values, rtol=0, atol=1e-14)
    theirs = basis.interpolate(u)
    assert_allclose(field.at_nodes(basis.X.T), theirs, rtol=0, atol=1e-13)
    assert_allclose(field(*basis.global_coordinates()), theirs, rtol=0, atol=1e-12)
    assert field.integral() == pytest.approx((theirs * basis.dx).sum(), abs=1e-13)


@pytest.mark.parametrize("degree", [1, 2, 3, 4])
@pytest.mark.parametrize("cell", ["interval", "triangle", "tetrahedron"])
@pytest.mark.parametrize("variant", ["equispaced", "gll_warped", "gl_centroid"])
def test_basix_elements_on_cells_whose_vertices_are_in_any_order(variant, cell, degree):
    kind = basix.ElementFamily.P, basix.CellType[cell], degree, basix.LagrangeVariant[variant]
    element = basix.create_element(*kind, discontinuous=True)
    nodes, rng = element.points, np.random.default_rng(1)
    mesh = cube(nodes.shape[1], 2)
    values = rng.random((len(mesh.cells), len(nodes)))
    field = bb.Piecewise.from_nodes(mesh, nodes, values)
    inner = rng.dirichlet(np.ones(mesh.dimension + 1), 3)[:, 1:].copy()
    theirs = values @ element.tabulate(0, inner)[0, :, :, 0].T
    assert_allclose(field(*placed(mesh, inner)), theirs, rtol=0, atol=1e-11)
    assert_allclose(field.at_nodes(inner), theirs, rtol=0, atol=1e-12)

    smooth = (placed(mesh, nodes).sum(axis=0) - 0.7) ** degree
    field = bb.Piecewise.from_nodes(mesh, nodes, smooth)
    assert (field.degree, field.continuity) == (degree, 0)
    assert_allclose(field.at_nodes(nodes), smooth, rtol=0, atol=1e-12)


def test_the_order_of_vertices_outlasts_a_file_and_a_pickle(tmp_path):
    field = nodal_field(cube(2, 3), 2)
    known = fingerprint(field)
    values = field.at_nodes(CORNERS)
    field.save(tmp_path / "u.json")
    for copy in bb.load_polynomial(tmp_path / "u.json"), pickle.loads(pickle.dumps(field)):
        assert_array_equal(copy.at_nodes(CORNERS), values)
    bb.solve(bb.Problem(field, 1, mesh=cube(2, 2)))
    assert fingerprint(field) == known  # What the mesh has kept meanwhile is no part of it.


def test_an_equal_mesh_has_its_own_order_of_vertices():
    mesh = cube(2, 3)
    field, turned = nodal_field(mesh, 1), bb.Mesh(mesh.points, np.roll(mesh.given_cells, 1, axis=1))
    same = bb.solve(bb.Problem(field, 1, mesh=turned, continuity=-1)).polynomial
    expected = np.roll(field.at_nodes(CORNERS), 1, axis=1)
    assert_allclose(same.at_nodes(CORNERS), expected, rtol=0, atol=1e-15)


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize(("degree", "continuity"), [(0, -1), (1, 0), (2, 0), (2, -1), (3, 0)])
@pytest.mark.parametrize("function", [None, lambda *x: np.sin(5 * sum(x))], ids=["jumps", "smooth"])
def test_on_its_own_mesh_a_field_is_projected_as_quadrature_does(
    function, degree, continuity, dimension
):
    mesh = cube(dimension, 4 - dimension)
    field = nodal_field(mesh, 2, function)
    asked = {"mesh": mesh, "continuity": continuity, "lower": 0.1, "preserve_mass": not function}
    ours = bb.solve(bb.Problem(field, degree, **asked))
    sampled = bb.solve(bb.Problem(lambda *x: field(*x), degree, **asked))
    found, expected = ours.polynomial.coefficients(), sampled.polynomial.coefficients()
    assert_allclose(found, expected, rtol=0, atol=1e-10)
    assert ours.l2_error == pytest.approx(sampled.l2_error, abs=1e-13)
    assert bb.judge(ours).verdict == "accurate"


def test_values_keep_the_bounds_of_the_coefficients_exactly():
    mesh, nodes = cube(2, 6), skfem.ElementTriP4().doflocs
    field = nodal_field(mesh, 4, lambda x, y: 0.7 * (x > y * y))
    answer = bb.solve(bb.Problem(field, 4, mesh=mesh, upper=0.7, preserve_mass=True))
    for values in answer.polynomial.at_nodes(nodes), answer.polynomial(*placed(mesh, nodes)):
        assert (values.min(), values.max()) == (0, 0.7)
    full = nodal_field(mesh, 4, lambda x, y: 0.7 + 0 * x)
    for target in mesh, cube(2, 5):
        kept = bb.solve(bb.Problem(full, 3, mesh=target, upper=0.7, preserve_mass=True))
        assert set(kept.polynomial.coefficients()) == {0.7}


def test_a_field_on_intervals_is_a_curve(tmp_path):
    u = nodal_field(mesh := cube(1, 5), 2, lambda x: x + x**2)
    found = u.derivative()(0.3), u.integral(0.1, 0.7), u.inverse(0.75), u(2, outside="linear")
    assert found == pytest.approx((1.6, 0.354, 0.5, 5), abs=1e-13)
    assert np.isnan(u.integral(0, 2))
    u.save(tmp_path / "u.vtu")
    assert bb.read_mesh(tmp_path / "u.vtu").volume == pytest.approx(1, abs=1e-15)

    asked = {"target": "sin(9*x)", "degree": 2, "upper": 0.8, "preserve_mass": True}
    on_mesh = bb.solve(bb.Problem(**asked, mesh=mesh))
    spline = bb.solve(bb.Problem(**asked, knots=np.sort(mesh.points[:, 0]), continuity=0))
    x = np.linspace(0, 1, 50)
    assert_allclose(on_mesh.polynomial(x), spline.polynomial(x), rtol=0, atol=1e-10)
    assert bb.judge(bb.solve(on_mesh.problem, "direct:osqp", tolerance=1e-2)).distance < 0.1


@pytest.mark.parametrize("pieces", [{"target": "x"}, {"target": "x*y"}])
def test_the_constructor_takes_a_problems_space(pieces):
    problem = bb.Problem(degree=2, pieces=2, **pieces)
    built = bb.Piecewise(problem.space, problem.simplex, np.full(problem.size, 3.0))
    assert built.integral() == pytest.approx(3 * problem.volume, abs=1e-14)
    with pytest.raises(bb.InvalidProblem, match="from_nodes"):
        bb.Piecewise(cube(2, 1), CORNERS, np.ones((2, 3)))


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"mesh": skfem.MeshTri()}, r"bb.Mesh\(m.p.T, m.t.T\)"),
        ({"nodes": np.transpose(CORNERS)}, r"not \(k, 2\)"),
        ({"nodes": [(-1, -1), (1, -1), (-1, 1)]}, "not in the unit simplex"),
        ({"nodes": [*CORNERS, (0.3, 0.3)]}, "degree 1 has 3, and degree 2 has 6"),
        ({"nodes": [(0, 0), (0.5, 0), (1, 0)]}, "aligned"),
        ({"values": np.ones((3, 2))}, "Transpose"),
        ({"values": np.ones(4)}, "element_dofs"),
        ({"values": [(1, 2, 3), (1, np.nan, 3)]}, "cell 1 .* NaN"),
        ({"values": np.ones((2, 3), complex)}, "real numbers"),
        ({"values": [(1, 1, 1), (2, 2, 2)], "continuity": 0}, "not continuous"),
    ],
)
def test_bad_nodal_values_are_named(changed, message):
    good = {"mesh": cube(2, 1), "nodes": CORNERS, "values": np.ones((2, 3))}
    with pytest.raises(bb.InvalidProblem, match=message):
        bb.Piecewise.from_nodes(**good | changed)
