"""The reference on semidefinite Programs that are too large, or too mixed, for 50 digits."""

import itertools
from fractions import Fraction
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from flint import arb
from scipy import sparse

import bernbench as bb
from bernbench.judging.programs.reference import conic
from bernbench.judging.programs.reference.clock import Clock
from bernbench.judging.programs.reference.conic import large
from bernbench.judging.programs.reference.conic.cones import ProductCone
from bernbench.judging.programs.reference.conic.doubled import PRODUCT_ERROR, Doubled, SparseMap
from bernbench.judging.programs.reference.conic.large.columns import ScaledColumns
from bernbench.judging.refusals import IllPosed, Nonconvex, NoOptimum
from bernbench.numerics.arithmetic import precision
from bernbench.programs.program import svec

SDPLIB = Path(__file__).resolve().parents[3] / "shared" / "testsets" / "sdplib"
needs_sdplib = pytest.mark.skipif(not SDPLIB.is_dir(), reason="../shared/testsets is absent")


def solved(program):
    """By the method for large Programs, whatever the size."""
    return large.solve(program, Clock(60))


def assert_certified(found, optimum, share=1e-12):
    with precision(256):
        assert abs(float(found.objective - optimum)) <= found.error
    assert found.error <= share * abs(float(optimum))


def cycle_theta(n):
    """Lovász's number of an odd cycle: the least t with tI + Σ xᵢEᵢ − J ⪰ 0."""
    edges = [np.outer(*np.eye(n)[[i, i - 1]]) for i in range(n)]
    terms = svec([np.eye(n), *(edge + edge.T for edge in edges)])
    b = -svec(np.ones((n, n)))
    return bb.Program(None, np.eye(n + 1)[0], -terms.T, b, bb.Cones(psd=[n]))


def gram(cost, rows, sides):
    """min tr(cost·X) with tr(rowᵢ·X) = sideᵢ, over the entries of X ⪰ 0."""
    c = svec(cost)
    A = sparse.vstack([svec(rows), -sparse.eye(c.size)])
    cones = bb.Cones(len(sides), psd=[len(cost)])
    return bb.Program(None, c, A, np.append(sides, np.zeros(c.size)), cones)


def test_lovasz_number_of_a_cycle_and_its_recheck():
    program = cycle_theta(61)
    found = bb.reference(program)
    with precision(256):
        cosine = (arb.pi() / 61).cos()
        assert_certified(found, 61 * cosine / (1 + cosine))
    assert conic.certify(program, found.x, found.y, Clock(60)).error == pytest.approx(
        found.error, rel=1e-6, abs=0
    )
    for x, y in ((found.x * 0.999, found.y), (found.x, found.y * 0.999), (found.x, 0 * found.y)):
        with pytest.raises(bb.Uncertified, match="does not meet"):
            conic.certify(program, x, y, Clock(60))


def test_without_room_for_qr(monkeypatch):
    monkeypatch.setattr(large.factors, "_QR_ENTRIES", 0)
    with precision(256):
        assert_certified(solved(cycle_theta(5)), arb(5).sqrt())


def test_a_matrix_of_unknowns_with_a_repeated_row_is_solved_as_its_dual():
    # The least eigenvalue of the second difference. The primal has 7,260 unknowns.
    n = 120
    cost = 2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1) + np.eye(n)
    found = bb.reference(gram(cost, [np.eye(n), 2 * np.eye(n)], [1, 2]))
    with precision(256):
        assert_certified(found, 3 - 2 * (arb.pi() / (n + 1)).cos())


@pytest.mark.parametrize("seed", range(4))
def test_every_symmetric_cone_with_equalities_and_p_against_fifty_digits(seed):
    random = np.random.default_rng(seed)
    count, cones = 9, bb.Cones(2, 3, (3, 4, 3), (3, 2, 3))
    A = random.integers(-3, 4, (cones.rows, count)) * (random.random((cones.rows, count)) < 0.6)
    factor = random.integers(-2, 3, (4, count))
    inside = np.append([0, 0], ProductCone(cones).identity)
    x, w = random.integers(-3, 4, (2, count))
    P = factor.T @ factor
    program = bb.Program(P, -P @ w - inside @ A, A, A @ x + inside, cones)
    assert_certified(solved(program), bb.reference(program).objective)


def test_no_interior_gets_the_digits_that_it_has():
    # Four unit vectors that sum to 0 have X₀₁ + X₀₂ + X₀₃ = −1 and X₁₂ = X₀₃.
    cost = np.zeros((4, 4))
    cost[0, 1:3] = cost[1:3, 0] = 0.5
    cost[1, 2] = cost[2, 1] = -0.5
    rows = [*(np.diag(unit) for unit in np.eye(4)), np.ones((4, 4))]
    # So the objective is 2(X₀₁ + X₀₂) + 1, and X₀₁ = X₀₂ = −1 is feasible.
    assert_certified(solved(gram(cost, rows, [1, 1, 1, 1, 0])), arb(-3), share=1e-7)


def test_a_program_that_rounding_has_made_infeasible_gets_its_neighbours_optimum():
    # cvxpy's √2 is a little large, so that no X is left. The optimum is that of the test above.
    X = cp.Variable((4, 4), PSD=True)
    objective = cp.Minimize(X[0, 1] + X[0, 2] - X[1, 2])
    found = solved(bb.to_program(cp.Problem(objective, [cp.diag(X) == 1, cp.sum(X) == 0])))
    assert_certified(found, arb(-3), share=1e-7)


def test_log_det_entropy_and_power_cones():
    X = cp.Variable((3, 3), PSD=True)
    diagonal = cp.diag(X) == [2.0**-12, 3, 5]
    with precision(256):
        for objective, constraints, optimum in (
            (cp.log_det(X), [diagonal], (arb(15) / 2**12).log()),
            (cp.sum(cp.entr(cp.diag(X))), [cp.trace(X) == 1], arb(3).log()),
            (X[0, 1], [diagonal, cp.PowCone3D(X[0, 0], X[2, 2], 16 * X[0, 1], 0.25)], None),
        ):
            optimum = arb(5) ** 0.75 / 128 if optimum is None else optimum
            found = bb.reference(bb.to_program(cp.Problem(cp.Minimize(-objective), constraints)))
            assert_certified(found, -optimum)


@pytest.mark.parametrize(
    ("status", "rows", "sides"),
    [
        ("infeasible", [np.eye(3), np.eye(3)], [1, 2]),
        ("infeasible", [np.eye(3)], [-1]),
        ("unbounded", [np.diag([1, 0, 0])], [1]),
    ],
)
def test_rays(status, rows, sides):
    program = gram(-np.eye(3), rows, sides)
    with pytest.raises(NoOptimum, match=status) as caught:
        solved(program)
    ray = caught.value.certificate
    vanishing = program.A.T @ ray if status == "infeasible" else program.A[0] @ ray
    np.testing.assert_allclose(vanishing, 0, rtol=0, atol=1e-9)


def test_refusals():
    small = cycle_theta(5)
    with pytest.raises(Nonconvex):
        solved(bb.Program(-np.eye(6), small.c, small.A, small.b, small.cones))
    with pytest.raises(bb.Uncertified, match="time limit"):
        bb.reference(cycle_theta(61), time_limit=1e-9)
    with pytest.raises(IllPosed, match="not attained"):  # The least X₀₀ with X₀₁ = 1.
        solved(gram(np.diag([1, 0]), [[[0, 1], [1, 0]]], [2]))


@pytest.mark.parametrize("free_constant", [False, True])
def test_the_motzkin_polynomial_is_no_sum_of_squares_whatever_its_constant(free_constant):
    powers = [(i, j) for i in range(4) for j in range(4 - i)]
    rows = {}
    for (a, u), (b, v) in itertools.product(enumerate(powers), repeat=2):
        rows.setdefault((u[0] + v[0], u[1] + v[1]), np.zeros((10, 10)))[a, b] = 1
    if free_constant:  # Then it is infeasible, but no ray shows that.
        del rows[0, 0]
    motzkin = {(4, 2): 1, (2, 4): 1, (2, 2): -3, (0, 0): 1}
    program = gram(np.diag(np.eye(10)[0]), [*rows.values()], [motzkin.get(k, 0) for k in rows])
    with pytest.raises(NoOptimum, match="infeasible") as caught:
        bb.reference(program)
    y = caught.value.certificate
    np.testing.assert_allclose(np.append(program.A.T @ y, program.b @ y + 1), 0, rtol=0, atol=1e-9)


@needs_sdplib
def test_an_objective_that_only_pauses_is_no_optimum():
    """hinf1's objective stays at 2.0326 for eight digits, and then falls to 0."""
    program = bb.read_program(SDPLIB / "hinf1.dat-s")
    for method in (bb.reference, solved):
        with pytest.raises(IllPosed):
            method(program)


@needs_sdplib
@pytest.mark.parametrize(("name", "optimum"), [("control2", 8.299999985790251), ("qap5", -436)])
def test_sdplib_problems_that_need_qr(name, optimum):
    found = solved(bb.read_program(SDPLIB / f"{name}.dat-s"))
    assert found.error <= 1e-12 * abs(optimum)
    assert float(found.objective) == pytest.approx(optimum, rel=1e-12, abs=0)


def test_doubled_products_against_rational_arithmetic():
    random = np.random.default_rng(0)
    left, right = (
        Doubled(random.standard_normal(shape)) * (1 / 3) for shape in ((3, 300), (300, 1))
    )
    exact = np.vectorize(Fraction)
    wanted = (exact(left.high) + exact(left.low)) @ (exact(right.high) + exact(right.low))
    as_sparse = SparseMap(sparse.coo_matrix(left.high), left.low.ravel())
    for found in (left @ right, as_sparse(right.mT).mT):
        assert abs(exact(found.high) + exact(found.low) - wanted).max() < PRODUCT_ERROR


@pytest.mark.parametrize("least", [-1e-20, 1e-20])
def test_the_sign_of_an_eigenvalue_far_below_rounding(least):
    cone = ProductCone(bb.Cones(soc=[2], psd=[2]))
    with precision(256):  # Both have the eigenvalues ``least`` and about 2.
        one = arb(1) + least
        vector = Doubled.of(np.array([one, arb(1), one, arb(2).sqrt(), one]))
    shortfall = cone.shortfall(vector)[[0, 2]]
    assert (shortfall >= max(-least, 0)).all() and (shortfall <= max(-4 * least, 1e-24)).all()


def test_the_schur_complement_against_its_definition():
    random = np.random.default_rng(1)
    cone = ProductCone(bb.Cones(0, 3, (3, 3), (2, 2, 5)))
    rows, e = len(cone.identity), cone.identity
    G = sparse.hstack([sparse.random(rows, 6, 0.3, random_state=1), sparse.eye(rows)], "csr")
    scaling, _ = cone.scaling(*(e + random.uniform(-0.1, 0.1, (2, rows))))
    scaled = cone.apply(scaling, G.toarray().T).T
    columns, schur, tall = ScaledColumns(G, cone, Clock(60)), np.zeros((rows + 6,) * 2), 0 * scaled
    columns.add_schur(schur, scaling)
    columns.write_scaled(tall, scaling)
    for found in (schur, tall.T @ tall):
        np.testing.assert_allclose(found, scaled.T @ scaled, rtol=0, atol=1e-13)
