"""A field as the target on another mesh."""

import numpy as np
import pytest
import skfem
from meshes import cube, mapped, nodal_field, of_scikit_fem, placed, tensor_mesh
from numpy.testing import assert_allclose

import bernbench as bb
from bernbench.cli import app

pytestmark = pytest.mark.filterwarnings("error::bernbench.AccuracyWarning")
CUTS = {1: (13, 7), 2: (5, 4), 3: (2, 1)}
TURNS = {d: np.linalg.qr(np.random.default_rng(d).normal(size=(d, d)))[0] for d in (1, 2, 3)}


def projected(field, degree, mesh, **fields):
    """With no bound and no preserve_mass, only exact integrals keep the mass."""
    return bb.solve(bb.Problem(field, degree, mesh=mesh, lower=None, **fields))


def assert_same_mass(answer, field):
    assert answer.polynomial.integral() == pytest.approx(field.integral(), rel=1e-13, abs=0)


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize(
    ("old", "new", "continuity"), [(0, 2, 0), (3, 0, -1), (1, 3, -1), (2, 1, 0)]
)
def test_a_field_that_jumps_along_a_plane_is_projected_as_its_expression(
    old, new, continuity, dimension
):
    last = "xyz"[dimension - 1]
    grid = tensor_mesh(dimension, [0, 0.37, 1])
    smooth = nodal_field(grid, old, lambda *x: (1 + x[0] - 3 * x[-1]) ** old)
    nodes = (smooth.space.indices[:, 1:] + 0.5) / (old + 2)
    is_left = placed(grid, nodes)[0] < 0.37
    field = bb.Piecewise.from_nodes(grid, nodes, smooth.at_nodes(nodes) * is_left)
    mesh = cube(dimension, CUTS[dimension][1])
    ours = projected(field, new, mesh, continuity=continuity)
    theirs = projected(f"(1 + x - 3*{last})^{old} * (x < 0.37)", new, mesh, continuity=continuity)
    found, expected = ours.polynomial.coefficients(), theirs.polynomial.coefficients()
    assert_allclose(found, expected, rtol=0, atol=1e-11)
    assert ours.l2_error == pytest.approx(theirs.l2_error, abs=1e-13)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_projections_both_ways_give_the_same_inner_product(dimension):
    """⟨Pu, v⟩ = ⟨u, v⟩ = ⟨u, Qv⟩, with the products on one mesh from ‖a‖² + ‖b‖² − ‖a − b‖²."""
    u, v = (nodal_field(cube(dimension, cuts), 2) for cuts in CUTS[dimension])

    def inner(field, other):
        problem = projected(other, 2, field.mesh, continuity=-1).problem
        own = bb.Problem(field, 2, mesh=field.mesh, continuity=-1)
        return (problem.norm**2 + own.norm**2 - problem.l2_error(field) ** 2) / 2

    assert inner(u, v) == pytest.approx(inner(v, u), abs=1e-14)


MOVES = {
    "far": lambda p: p + 1e7,
    "tiny": lambda p: 1e-12 * p,
    "thin and turned": lambda p: (p * [1e-2, 1, 1][: p.shape[1]]) @ TURNS[p.shape[1]],
}


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("move", MOVES)
def test_the_mass_is_kept_wherever_the_meshes_are(move, dimension):
    meshes = [mapped(cube(dimension, cuts), MOVES[move]) for cuts in CUTS[dimension]]
    for (old, new), degree in zip((meshes, meshes[::-1]), (0, 2), strict=True):
        field = nodal_field(old, degree)
        assert_same_mass(projected(field, 1, new), field)


@pytest.mark.parametrize(("dimension", "count"), [(1, 30), (2, 8), (3, 3)])
def test_graded_meshes(dimension, count):
    old, new = (tensor_mesh(dimension, [0, *np.geomspace(h, 1, count)]) for h in (1e-6, 3e-5))
    peak = nodal_field(old, 1, lambda *x: (sum(x) + 1e-6) ** -dimension)
    assert_same_mass(projected(peak, 1, new), peak)
    plane = projected(nodal_field(old, 1, lambda *x: 1 + sum(x)), 1, new, continuity=-1)
    corners = np.eye(dimension + 1)[:, 1:]
    expected = 1 + placed(new, corners).sum(axis=0)
    assert_allclose(plane.polynomial.at_nodes(corners), expected, rtol=0, atol=1e-12)


def test_nested_and_renumbered_meshes_lose_nothing_of_a_field_on_an_l_shape():
    grid = skfem.MeshTri.init_lshaped().refined()
    field = nodal_field(mesh := of_scikit_fem(grid), 2)
    renumbered = bb.Mesh(mesh.points[::-1], len(mesh.points) - 1 - mesh.cells[::-1])
    for other in of_scikit_fem(grid.refined()), renumbered:
        there = projected(field, 2, other, continuity=-1)
        back = projected(there.polynomial, 2, mesh, continuity=-1)
        assert max(there.l2_error, back.l2_error) < 1e-14
        assert_allclose(back.polynomial.coefficients(), field.coefficients(), rtol=0, atol=1e-13)


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("shake", [1e-16, 1e-14, 1e-12, 1e-9])
def test_nearly_coincident_meshes_are_one_domain(shake, dimension):
    field, rng = nodal_field(mesh := cube(dimension, 5 - dimension), 1), np.random.default_rng(0)
    shaken = mapped(mesh, lambda p: p + shake * rng.normal(size=p.shape))
    answer = projected(field, 1, shaken, continuity=-1, preserve_mass=True)
    assert_same_mass(answer, field)
    found = answer.polynomial.coefficients()
    assert_allclose(found, field.coefficients(), rtol=0, atol=1e-13 + 500 * shake)


def test_a_boundary_that_was_rounded_far_from_the_origin_costs_no_mass():
    old, new = (mapped(cube(2, cuts), lambda p: p @ TURNS[2] + 1e7) for cuts in CUTS[2])
    field = nodal_field(old, 1)
    answer = bb.solve(bb.Problem(field, 2, mesh=new, lower=0.4, upper=0.6, preserve_mass=True))
    assert_same_mass(answer, field)
    assert bb.judge(answer).verdict == "accurate"
    assert bb.judge(bb.solve(answer.problem, "direct:piqp", tolerance=1e-12)).distance < 1e-6


def test_a_mesh_within_the_fields_gets_the_mass_that_is_there():
    field = nodal_field(cube(2, 3), 2, lambda x, y: x * y)
    answer = bb.solve(bb.Problem(field, 1, pieces=3, preserve_mass=True))
    assert answer.polynomial.integral() == pytest.approx(1 / 24, abs=1e-15)


@pytest.mark.parametrize("fields", [{"pieces": 4}, {"mesh": cube(1, 4)}, {}])
def test_splines_and_fields_on_intervals_move_to_each_other(fields):
    spline = bb.solve(bb.Problem("abs(sin(20*x))", 1, pieces=9, continuity=-1)).polynomial
    for field in spline, nodal_field(cube(1, 11), 1):
        assert_same_mass(bb.solve(bb.Problem(field, 2, preserve_mass=True, **fields)), field)


def test_a_refined_circle_says_how_far_it_reaches_and_takes_outside():
    old, new = (of_scikit_fem(skfem.MeshTri.init_circle(level)) for level in (1, 2))
    plane, gap = nodal_field(old, 1, lambda x, y: 2 + x - y), 1 - np.cos(np.pi / 8)
    share = 100 * (1 - old.volume / new.volume)
    with pytest.raises(bb.InvalidProblem, match=f"{gap:.3g} past .* {share:.3g}% .*outside='cons"):
        bb.Problem(plane, 1, mesh=new)
    for outside in "linear", "polynomial":
        found = projected(plane, 1, new, outside=outside).polynomial(*new.points.T)
        assert_allclose(found, 2 + new.points @ [1, -1], rtol=0, atol=1e-13)
    assert_same_mass(projected(plane, 1, new, outside=0), plane)
    filled = bb.solve(bb.Problem(plane, 2, mesh=new, outside=5, preserve_mass=True))
    expected = plane.integral() + 5 * (new.volume - old.volume)
    assert filled.polynomial.integral() == pytest.approx(expected, abs=1e-13)
    assert bb.judge(filled).verdict == "accurate"


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_a_hole_that_no_vertex_of_the_new_mesh_is_in(dimension):
    whole = tensor_mesh(dimension, [0, 0.1, 0.3, 1])
    in_hole = (np.abs(whole.points[whole.cells] - 0.2) < 0.11).all(axis=(1, 2))
    one = nodal_field(bb.Mesh(whole.points, whole.cells[~in_hole]), 0, lambda *x: 1 + 0 * x[0])
    new, hole = cube(dimension, 1), 0.2**dimension
    with pytest.raises(bb.InvalidProblem, match=f"{100 * hole:.3g}% of its"):
        bb.Problem(one, 1, mesh=new)
    empty = projected(one, 1, new, outside=0)
    assert (empty.polynomial.integral(), empty.problem.norm**2) == pytest.approx(
        [1 - hole] * 2, abs=1e-14
    )
    assert set(projected(one, 1, new, outside="constant").polynomial.coefficients()) == {1}


def test_the_error_of_integrating_beyond_the_mesh_is_reported():
    field = nodal_field(cube(2, 2), 1, lambda x, y: x)
    problem = bb.Problem(field, 1, mesh=mapped(cube(2, 3), lambda p: 2 * p), outside="constant")
    assert abs(problem.mean * 4 - 3) <= 2 * problem.quadrature_error < 0.1  # ∫min(x, 1) is 3.


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_a_call_beyond_the_mesh(dimension):
    field = nodal_field(cube(dimension, 2), 2, lambda *x: sum(x) ** 2)
    points = np.random.default_rng(0).uniform(-1, 2, (dimension, 60))
    total, nearest = points.sum(axis=0), points.clip(0, 1).sum(axis=0)
    is_inside = (points == points.clip(0, 1)).all(axis=0)
    for outside, expected in {
        "constant": nearest**2,
        "linear": nearest**2 + 2 * nearest * (total - nearest),
        "polynomial": total**2,
        "nan": np.where(is_inside, total**2, np.nan),
        -7: np.where(is_inside, total**2, -7),
    }.items():
        assert_allclose(field(*points, outside=outside), expected, rtol=0, atol=1e-11)
    rest = [0.5] * (dimension - 1)
    far = field([np.nan, -np.inf], *rest, outside="constant")
    assert_allclose(far, [np.nan, sum(rest) ** 2], rtol=0, atol=0.5 * (dimension > 1) + 1e-14)
    with pytest.raises(bb.InvalidProblem, match="is 2 outside"):
        field([0.5, 3], *rest, outside="error")


def test_the_command_gives_nan_beyond_the_mesh_unless_told(tmp_path, capsys):
    nodal_field(cube(1, 2), 1, lambda x: x).save(curve := tmp_path / "u.json")
    (table := tmp_path / "x.csv").write_text("x\n0.5\n3\n")
    with pytest.warns(bb.AccuracyWarning):
        app(["evaluate", str(curve), str(table)], standalone_mode=False)
    assert capsys.readouterr().out.split()[-1] == "3.0,nan"
    app(["evaluate", str(curve), str(table), "--outside", "constant"], standalone_mode=False)
    assert capsys.readouterr().out.split()[-1] == "3.0,1.0"


def test_what_cannot_be_moved_is_named():
    field = nodal_field(mesh := cube(2, 2), 1)
    twice = bb.Mesh([*mesh.points, *mesh.points / 2], [*mesh.cells, *mesh.cells + 9])
    for target, fields, message in [
        (field, {"mesh": cube(3, 1)}, "dimension 2, not 3"),
        (field, {"mesh": mesh, "outside": "nan"}, "cannot be NaN"),
        (field, {"domain": [(0, 0), (3, 0), (0, 1)]}, "reaches 2 past .* give mesh="),
        ("x*y", {"mesh": mesh, "outside": 0}, "field or a spline"),
        (nodal_field(twice, 0), {"mesh": cube(2, 3)}, "overlap"),
    ]:
        with pytest.raises(bb.InvalidProblem, match=message):
            bb.solve(bb.Problem(target, 1, **fields))


def test_a_study_sweeps_over_outside(tmp_path):
    field, wider = nodal_field(cube(1, 3), 0), mapped(cube(1, 2), lambda p: 2 * p)
    sweep = {"target": field, "degree": 1, "mesh": wider, "outside": [0, "constant"]}
    study = {"sweep": [sweep | {"backend": "auto"}]}
    table = bb.run_study(study, tmp_path, jobs=1, progress=False, report=False)
    assert (list(table.outside), set(table.verdict)) == (["0.0", "constant"], {"accurate"})
