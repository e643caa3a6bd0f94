"""The reference on QPs and LPs that are large, degenerate, or without an optimum by a rounding."""

import csv
import time
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from flint import arb
from scipy import sparse

import bernbench as bb
from bernbench.bases.curves.polynomial import extended_conversion
from bernbench.judging.problems.reference.record import distance_to
from bernbench.judging.programs.reference import sparse as method
from bernbench.judging.programs.reference.clock import Clock
from bernbench.judging.programs.reference.sparse import factors
from bernbench.judging.programs.reference.sparse.convexity import convexity_defect
from bernbench.judging.reference import Nonconvex, NoOptimum
from bernbench.numerics.arithmetic import precision, times, to_arb

SHARED = Path(__file__).resolve().parents[3] / "shared"
needs_sets = pytest.mark.skipif(not SHARED.is_dir(), reason="../shared/testsets is absent")


def program(P, c, A=None, b=None, **cones):
    return bb.Program(P, c, A, b, bb.Cones(**cones))


def relative_error(found, value):
    with precision(400):
        value = arb(value.numerator) / value.denominator if isinstance(value, Fraction) else value
        return abs(float(found.objective - value)) / abs(float(value))


def padded(small, count=300):
    """With more variables that have the optimum 0, so that the dense method does not take it."""
    own = sparse.csr_matrix((small.c.size,) * 2) if small.P is None else small.P
    A = sparse.hstack([small.A, sparse.csr_matrix((small.b.size, count))])
    P = sparse.block_diag([own, sparse.eye(count)])
    return bb.Program(P, np.append(small.c, np.zeros(count)), A, small.b, small.cones)


BOTH_SIZES = pytest.mark.parametrize("sized", [lambda small: small, padded], ids=["tiny", "padded"])


def with_known_optimum(seed, count=150):
    """Whole numbers, degenerate on both sides and with a singular P, built around an optimum."""
    random = np.random.default_rng(seed)
    zero, nonneg = count // 4, 2 * count

    def whole(rows):
        return random.integers(-9, 10, (rows, count)) * (random.random((rows, count)) < 4 / count)

    A, root, x = whole(zero + nonneg), whole(count // 3 * (seed % 2)), random.integers(-9, 9, count)
    kind = random.integers(0, 3, nonneg)
    slack = np.append(np.zeros(zero, int), (kind == 0) * random.integers(1, 9, nonneg))
    y = np.append(random.integers(-9, 9, zero), (kind == 1) * random.integers(1, 9, nonneg))
    P = root.T @ root
    c = -P @ x - y @ A
    # Three times the variables, so that the optimum is no float64.
    given = program(9 * P, 3 * c, 3 * A, A @ x + slack, zero=zero, nonneg=nonneg)
    return given, Fraction(int(x @ P @ x), 2) + int(c @ x)


@pytest.mark.parametrize("seed", range(6))
def test_degenerate_programs_with_a_known_optimum(seed):
    given, value = with_known_optimum(seed)
    found = bb.reference(given)
    assert relative_error(found, value) <= found.error / abs(value) + 1e-90 <= 1e-24
    assert found.backward_error == 0


def test_thousands_of_variables_with_huge_multipliers():
    """The convex sequence nearest a concave one is its least-squares line."""
    count = 3000
    t = np.arange(count) - Fraction(count - 1, 2)
    target = -(np.array([float(value) for value in t]) ** 2)
    second = sparse.diags([-1.0, 2.0, -1.0], [0, 1, 2], (count - 2, count))
    found = bb.reference(
        program(sparse.eye(count), -target, second, np.zeros(count - 2), nonneg=count - 2)
    )
    assert relative_error(found, -(sum(t * t) ** 2) / (2 * count)) < 1e-24


def test_a_p_too_ill_conditioned_for_float64_steps_is_solved_as_it_stands():
    written = bb.formulate(bb.Problem("f2", 26), "bernstein", "quadratic")
    found = bb.reference(written.program)
    assert found.backward_error == 0
    floor = bb.conditioning(written.problem, "bernstein", "quadratic").rounding_floor
    with precision(512):
        legendre = times(extended_conversion("bernstein", "legendre", 1, 26), found.x)
    distance = distance_to(bb.reference(written.problem), legendre)
    assert distance == pytest.approx(floor, rel=1e-3, abs=0)


def test_scaling_by_powers_of_two_changes_no_digit():
    given, _ = with_known_optimum(1)
    rows = 2.0 ** np.random.default_rng(0).integers(-40, 40, given.b.size)
    P, c, A = given.P * 2.0**-90, given.c * 2.0**-60, sparse.diags(rows) @ given.A * 2.0**-30
    scaled = bb.reference(bb.Program(P, c, A, rows * given.b, given.cones))
    with precision(600):
        assert list(scaled.x * 2.0**-30) == list(bb.reference(given).x)


WITHIN_ROUNDING = {
    "3 × 0.1 ≠ 0.3": (program(None, [1], [[1], [3]], [0.1, 0.3], zero=2), 0.1),
    "crossed bounds": (program(None, [1], [[1], [-1]], [0.3, -(0.1 + 0.2)], nonneg=2), 0.3),
    "0 ≤ −1e-17": (program([[1]], [1], [[0]], [-1e-17], nonneg=1), -0.5),
    "cancelling terms": (
        program(None, [1, 0], [[-1, 0], [1, -0.1], [-3, 0.3]], [-1, 0, 0], zero=3),
        1,
    ),
    "indefinite": (program([[1, 1], [1, 1 - 2**-52]], [-1, -1], [[0, 1]], [0], zero=1), -0.5),
}


@BOTH_SIZES
@pytest.mark.parametrize("name", WITHIN_ROUNDING)
def test_a_neighbour_stands_in_where_rounding_leaves_no_optimum(name, sized):
    given, value = WITHIN_ROUNDING[name]
    found = bb.reference(sized(given))
    assert 0 < found.backward_error <= 1e-14
    assert float(found.objective) == pytest.approx(value, rel=1e-14, abs=0)


@BOTH_SIZES
def test_an_empty_equality_that_misses_by_a_rounding_beside_an_optimum_of_zero(sized):
    given = program(None, [1], [[0], [-1], [1]], [-5.5e-17, 0, 1], zero=1, nonneg=2)
    found = bb.reference(sized(given))
    assert 0 < found.backward_error <= 1e-16 and abs(float(found.objective)) < 1e-25


@pytest.mark.parametrize(
    ("given", "value"),
    [
        (program(None, [1], [[1], [3], [0], [-1]], [0.1, 0.3, 1, 0], zero=2, soc=[2]), 0.1),
        (program(None, [1], [[-1], [0], [-1]], [-(0.1 + 0.2), 0.3, 0], nonneg=1, soc=[2]), 0.3),
        (program([[1, 1], [1, 1 - 2**-52]], [-1, -1], [[0, 0], [0, 1]], [1, 0], soc=[2]), -0.5),
    ],
)
def test_the_same_with_a_second_order_cone(given, value):
    found = bb.reference(given)
    assert 0 < found.backward_error <= 1e-14
    assert abs(float(found.objective) - value) <= found.error <= 1e-13


NO_OPTIMUM = {
    "by 1e-12": ("infeasible", program(None, [1], [[1], [-1]], [1, -1 - 1e-12], nonneg=2)),
    "beside a large variable": (
        "infeasible",
        program(None, [1, 0], [[-1, 0], [0, 1], [0, -1]], [-1e14, -1e-1, 0], nonneg=3),
    ),
    "in tiny units": ("infeasible", program(None, [1], [[1], [-1]], [1e-30, -2e-30], nonneg=2)),
    "an empty row": ("infeasible", program([[1]], [1], [[0]], [-1e-6], nonneg=1)),
    "along P's null space": ("unbounded", program([[1, 1], [1, 1]], [1, 0])),
    "along a face": (
        "unbounded",
        program(None, [-1, 0], [[3, -7], [0, -1]], [1, 0], zero=1, nonneg=1),
    ),
}


@BOTH_SIZES
@pytest.mark.parametrize("name", NO_OPTIMUM)
def test_no_optimum_beyond_rounding_is_proved(name, sized):
    status, given = NO_OPTIMUM[name]
    with pytest.raises(NoOptimum) as caught:
        bb.reference(sized(given))
    assert caught.value.status == status


def test_a_large_infeasible_program_comes_with_its_certificate():
    given, value = with_known_optimum(0, 400)
    below = program(
        None,
        given.c,
        sparse.vstack([given.A, given.c[None]]),
        [*given.b, float(value) - 1],
        zero=given.cones.zero,
        nonneg=given.cones.nonneg + 1,
    )
    with pytest.raises(NoOptimum, match="infeasible") as caught:
        bb.reference(below)
    y = caught.value.certificate
    assert (y[below.cones.zero :] >= 0).all()
    assert below.b @ y == pytest.approx(-1, rel=1e-9, abs=0)
    assert (abs(below.A.T @ y) <= 1e-14 * (abs(below.A.T) @ abs(y))).all()


def chain(count, cone=False):
    """min xₙ with x₀ ≥ 1 and xᵢ₊₁ ≥ 2xᵢ, whose optimum is 2ⁿ."""
    A, b = 2 * np.eye(count + 1, k=-1) - np.eye(count + 1), -np.eye(count + 1)[0]
    cones = {"nonneg": count, "soc": [1]} if cone else {"nonneg": count + 1}
    return program(None, np.eye(count + 1)[-1], A, b, **cones)


def steep_chain(cone):
    """Few variables, with the optimum 2¹⁸⁰."""
    short = chain(6, cone)
    return bb.Program(None, short.c, 2.0**30 * np.eye(7, k=-1) - np.eye(7), short.b, short.cones)


@pytest.mark.parametrize(
    ("given", "power"), [(chain(170), 170), (steep_chain(False), 180), (steep_chain(True), 180)]
)
def test_an_optimum_very_far_out_is_no_proof_of_infeasibility(given, power):
    try:
        assert relative_error(bb.reference(given), Fraction(2**power)) < 1e-24
    except bb.Uncertified as error:
        assert type(error) is bb.Uncertified


def test_a_bound_very_far_out_is_no_proof_of_unboundedness():
    rows = np.eye(7) - 2.0**30 * np.eye(7, k=-1)
    try:
        found = bb.reference(program(None, -np.eye(7)[-1], rows, np.eye(7)[0], nonneg=7))
        assert relative_error(found, Fraction(-(2**180))) < 1e-24
    except bb.Uncertified as error:
        assert type(error) is bb.Uncertified


@pytest.mark.parametrize(
    ("x", "y"),
    [
        ([1 - 1e-8, 0], [1, 0, 0]),  # Infeasible.
        ([1 + 1e-8, 0], [1, 0, 0]),  # A gap.
        ([1, 0], [1, 1e-8, 0]),  # Not stationary.
        ([1, 0], [1, -1, -1]),  # Negative multipliers.
        ([1, 1e-8], [1, 0, 0]),  # Infeasible, with no gap.
        ([1 + 1e-8, 0], [1 + 1e-8, 1e12, 1e12]),  # A gap, beside multipliers that hide it.
        ([1, 0], [1 + 1e-12, 0, 0]),  # A dual residual that is small, but more than a rounding.
        ([1, np.nan], [1, 0, 0]),
    ],
)
def test_the_check_catches_each_fault(x, y):
    given = program(None, [1, 0], [[-1, 0], [0, 1], [0, -1]], [-1, 0, 0], nonneg=3)
    assert method.certify(given, to_arb([1, 0]), to_arb([1, 0, 0]), Clock(60)).backward_error == 0
    with pytest.raises(bb.Uncertified):
        method.certify(given, to_arb(x), to_arb(y), Clock(60))


def test_a_small_residual_with_a_large_multiplier_is_not_exact():
    # x₀ − x₁ ≥ 1 and x₁ ≥ 0 for a cost of x₀, where a second copy of the row is an equality.
    given = program(None, [1, 0], [[0, 1], [-1, 1], [0, -1]], [0, -1, 0], zero=1, nonneg=2)
    with precision(400):
        x = to_arb([1, 0]) + to_arb([-1e-26, -1e-26])
        plain = method.certify(given, x, to_arb([0, 1, 1]), Clock(60))
        large = method.certify(given, x, to_arb([1e12, 1, 1e12 + 1]), Clock(60))
    assert plain.backward_error == 0 < large.backward_error
    assert large.error >= 1e-14


def test_convexity_is_told_apart_from_convexity_by_rounding():
    root = np.random.default_rng(0).integers(-9, 9, (40, 60)).astype(float)
    exact, rounded = root.T @ root, (root / 7).T @ (root / 7)
    defects = [
        convexity_defect(sparse.csr_matrix(P), Clock(60))
        for P in (exact, rounded, exact - 0.5 * np.eye(60))
    ]
    assert defects[0] == 0 < defects[1] < 1e-13 and defects[2] == np.inf


@pytest.mark.parametrize(("cost", "is_global"), [(1.0, True), (1e-7, False)])
def test_a_slightly_indefinite_p_needs_bounds_that_hold_the_point(cost, is_global):
    """On the box, ½(x − y)² − 1e-5·xy + cost·(x + y) is least at 0, or else at (1, 1)."""
    P, box = [[1, -1 - 1e-5], [-1 - 1e-5, 1]], np.vstack([np.eye(2), -np.eye(2)])
    given = program(P, [cost, cost], box, [1, 1, 0, 0], nonneg=4)
    origin = to_arb([0, 0]), to_arb([0, 0, cost, cost])
    if is_global:
        assert method.certify(given, *origin, Clock(60)).objective == 0
    else:
        with pytest.raises(Nonconvex):
            method.certify(given, *origin, Clock(60))


def scattered(count):
    """Rows that link variables at random, which no ordering keeps sparse."""
    columns = np.random.default_rng(0).integers(0, count, 5 * count)
    A = sparse.csr_matrix((np.ones(5 * count), (np.arange(5 * count) // 5, columns)))
    A.resize(count, count)
    return program(sparse.eye(count), np.ones(count), A, np.ones(count), nonneg=count)


def test_a_factor_that_is_too_large_is_refused_before_it_is_made(monkeypatch):
    monkeypatch.setattr(factors, "MAX_FACTOR", 100_000)
    monkeypatch.setattr(factors.qdldl, "Solver", None)
    with pytest.raises(bb.Uncertified, match="too large"):
        bb.reference(scattered(5000))


def test_the_time_limit_counts_processor_time_alone():
    clock = Clock(0.05)
    time.sleep(0.1)
    clock.check()
    with pytest.raises(bb.Uncertified, match="time limit of 1e-09 s"):
        bb.reference(with_known_optimum(0)[0], time_limit=1e-9)


@needs_sets
@pytest.mark.parametrize(
    "name",
    [
        "QADLITTL",
        "QSCFXM1",
        "QSHARE2B",
        "QSCORPIO",
        "CVXQP1_M",
        "YAO",
        "VALUES",
        "finnis",
        "scorpion",
        "grow15",
    ],
)
def test_standard_problems_against_an_independent_table(name):
    with (SHARED / "reference" / "sparse-optima.csv").open(encoding="utf-8") as stream:
        (row,) = (row for row in csv.DictReader(stream) if f"/{name}." in row["file"])
    found = bb.reference(bb.read_program(SHARED / "testsets" / row["file"]))
    is_exact = float(row["residual"]) < 1e-25
    with precision(400):
        assert relative_error(found, arb(row["optimum"])) < (1e-22 if is_exact else 1e-14)
    assert (found.backward_error == 0) == is_exact


@needs_sets
def test_a_liswet_problem_whose_published_value_is_right_to_its_digits():
    found = bb.reference(bb.read_program(SHARED / "testsets" / "maros-more" / "LISWET10.mat"))
    assert f"{float(found.objective):.6f}" == "49.485785"


def in_other_units(given, seed, bits):
    """With each row and column scaled by a power of two of up to this many bits."""
    random = np.random.default_rng(seed)
    rows, columns = (2.0 ** random.integers(-bits, bits + 1, size) for size in given.A.shape)
    A = sparse.diags(rows) @ given.A @ sparse.diags(columns)
    return bb.Program(None, given.c * columns, A, rows * given.b, given.cones)


@pytest.mark.parametrize("bits", [0, 5, 20, 40])
def test_no_units_hide_an_infeasibility_of_1e_11(bits):
    given = in_other_units(
        bb.read_program(Path(__file__).parent / "infeasible-scaled.npz"), 0, bits
    )
    rows, count = given.A.shape
    A, b = sparse.vstack([given.A.T, -sparse.eye(rows)]), np.append(-given.c, np.zeros(rows))
    dual = program(None, given.b, A, b, zero=count, nonneg=rows)
    for posed, status in ((given, "infeasible"), (dual, "unbounded")):
        with pytest.raises(NoOptimum, match=status):
            bb.reference(posed)


def test_the_backward_error_is_a_share_of_the_rows_own_size():
    # x₀ = 1 and x₁ = 1e-6. The second row is moved by 1e-16, which is 5e-11 of its terms.
    given = program(None, [1, 1], [[1, 1], [0, 1]], [1 + 1e-6, 1e-6], zero=2)
    with precision(400):
        x = to_arb([given.b[0], given.b[1]]) - to_arb([given.b[1], 0]) + to_arb([-1e-16, 1e-16])
        found = method.certify(given, x, to_arb([-1, 0]), Clock(60))
    assert found.backward_error == pytest.approx(5e-11, rel=1e-6, abs=0)


@needs_sets
@pytest.mark.parametrize("name", ["QSCORPIO", "scorpion", "LIPMWALK4"])
def test_standard_problems_that_only_rounding_makes_infeasible_stay_certified(name):
    given = bb.read_program(next((SHARED / "testsets").glob(f"*/{name}.*")))
    found = bb.reference(given)
    x = found.x.astype(float)
    terms, excess = abs(given.b) + abs(given.A) @ abs(x), given.A @ x - given.b
    assert 0 < found.backward_error < 1e-12
    assert (excess <= (found.backward_error + 1e-15) * terms)[terms > 1e-9].all()
