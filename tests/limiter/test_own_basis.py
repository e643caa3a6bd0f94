"""A basis given as a function, among them those of Basix, modepy and scikit-fem."""

import pickle

import numpy as np
import pytest
from limiter.independent import Reference, bernstein, lobatto_grid, stored_as

import bernbench as bb

SHAPES = [("simplex", 2, 3), ("simplex", 3, 2), ("box", 2, 2), ("box", 3, 1)]
NAMES = {("simplex", 2): "triangle", ("simplex", 3): "tetrahedron"}
NAMES |= {("box", 2): "quadrilateral", ("box", 3): "hexahedron"}


def from_basix_modes(cell, dimension, degree):
    basix = pytest.importorskip("basix")
    kind = basix.CellType[NAMES[cell, dimension]]
    return lambda x: basix.tabulate_polynomials(basix.PolynomialType.legendre, kind, degree, x).T


def from_basix_element(cell, dimension, degree):
    basix = pytest.importorskip("basix")
    kind = basix.CellType[NAMES[cell, dimension]]
    element = basix.create_element(
        basix.ElementFamily.P, kind, degree, basix.LagrangeVariant.gll_warped
    )
    return lambda x: element.tabulate(0, x)[0, :, :, 0]


def from_modepy(cell, dimension, degree):
    modepy = pytest.importorskip("modepy")
    shape = (modepy.Hypercube if cell == "box" else modepy.Simplex)(dimension)
    modes = modepy.orthonormal_basis_for_space(modepy.space_for_shape(shape, degree), shape)
    return lambda x: modepy.vandermonde(modes.functions, x.T)


def from_scikit_fem(cell, dimension, degree):
    skfem = pytest.importorskip("skfem")
    name = {"triangle": "TriP", "tetrahedron": "TetP", "quadrilateral": "Quad", "hexahedron": "Hex"}
    element = getattr(skfem, f"Element{name[NAMES[cell, dimension]]}{degree}")()
    return lambda x: np.array([element.lbasis(x.T, j)[0] for j in range(len(element.doflocs))]).T


@pytest.mark.slow
@pytest.mark.parametrize("points", [None, "gauss-lobatto"])
@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize(
    "library", [from_basix_modes, from_basix_element, from_modepy, from_scikit_fem]
)
def test_other_libraries_bases(library, shape, points):
    cell, dimension, degree = shape
    values, low = library(*shape), -1 if library is from_modepy else 0
    domain = (low, 1) if cell == "box" else low + (1 - low) * np.eye(dimension + 1, dimension, -1)
    limiter = bb.Limiter(
        dimension, degree, cell=cell, basis=values, domain=domain, upper=1.0, check_points=points
    )
    unit = points and (limiter.check_points - low) / (1 - low)
    qp = Reference(*shape, lambda x: values(low + (1 - low) * np.ascontiguousarray(x)), unit)
    cells = qp.cells(4)
    for given, found in zip(cells, limiter(cells), strict=True):
        assert qp.norm(found - qp.solve(given, 0, 1)) < 1e-12
    constants = np.outer([0, 0.5, 1], qp.one.round(12) if library is from_scikit_fem else qp.one)
    assert np.abs(limiter(constants) - constants).max() < 1e-14


@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_a_lagrange_basis_is_recognised_at_its_nodes(shape):
    values, nodes = stored_as("nodal", *shape)[1], lobatto_grid(*shape)
    options = {"cell": shape[0], "basis": values, "upper": 1.0}
    cells = np.random.default_rng(0).normal(0.5, 0.4, (50, len(nodes)))
    found = bb.Limiter(*shape[1:], check_points=nodes, preserve_mass=False, **options)(cells)
    assert found.min() == 0 and found.max() == 1
    assert not bb.Limiter(*shape[1:], **options).apply(np.ones(len(nodes))).limited


def test_an_orthogonal_basis_keeps_its_first_coefficient():
    values = from_basix_modes("simplex", 2, 3)
    cells = Reference("simplex", 2, 3, values).cells(50)
    found = bb.Limiter(2, 3, basis=values)(cells)
    assert np.abs(found[:, 0] - cells[:, 0]).max() < 3e-16


def test_the_documented_orders_of_legendre_modes_on_a_triangle():
    ours = bb.Limiter(2, 2, basis="legendre")
    assert ours.indices[:, 1:].tolist() == [[0, 0], [1, 0], [0, 1], [2, 0], [1, 1], [0, 2]]
    values, reordered = from_basix_modes("simplex", 2, 2), [0, 2, 1, 5, 4, 3]
    cells = Reference("simplex", 2, 2, values).cells(10)
    theirs = bb.Limiter(2, 2, basis=values)(cells)
    assert np.abs(ours(cells[:, reordered]) - theirs[:, reordered]).max() < 1e-14


def test_the_function_is_not_kept():
    limiter = bb.Limiter(1, 2, basis=lambda x: x ** np.arange(3))
    copy = pickle.loads(pickle.dumps(limiter))
    assert copy.basis == "custom"
    assert np.array_equal(copy([-1, 4, 0]), limiter([-1, 4, 0]))


def test_a_nearly_dependent_basis_warns_at_the_callers_line():
    with pytest.warns(bb.AccuracyWarning, match="condition number") as caught:
        bb.Limiter(1, 10, basis=lambda x: x ** np.arange(11))
    assert caught[0].filename == __file__


QUADRATICS = bernstein("simplex", 2, 2)


@pytest.mark.parametrize(
    ("basis", "message"),
    [
        (lambda x: QUADRATICS(x).T, "Transpose it"),
        (lambda x: QUADRATICS(x)[None], r"needs \(16, 6\).* axes of length 1"),
        (bernstein("box", 2, 2), "Check degree= and cell="),
        (lambda x: None, "real numbers"),
        (lambda x: QUADRATICS(x) + 0j, "real numbers"),
        (lambda x: QUADRATICS(x) * np.nan, "NaN"),
        (lambda x: QUADRATICS(x)[:, [0, 1, 2, 3, 4, 4]], "do not span"),
        (lambda x: QUADRATICS(x) * [1, 1, 0, 1, 1, 1], "do not span"),
        (lambda x: 0 * QUADRATICS(x), "do not span"),
        (lambda x: np.c_[QUADRATICS(x)[:, :5], x[:, 0] ** 3], "Function 5 .* not a polynomial"),
        (lambda x: QUADRATICS(x).astype(np.float32), "float64"),
        (lambda x, y: x * y, "raised TypeError"),
        (np.eye(6), "Unknown basis"),
    ],
)
def test_bad_bases(basis, message):
    with pytest.raises(bb.InvalidProblem, match=message):
        bb.Limiter(2, 2, basis=basis)
