import json
import pickle
import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from flint import arb, fmpq, fmpq_mat
from scipy import sparse

import bernbench as bb
from bernbench.judging.programs.reference import conic
from bernbench.judging.programs.reference.clock import Clock
from bernbench.judging.programs.reference.conic.certificate import Certifier
from bernbench.judging.reference import Nonconvex, NoOptimum, ProgramReference
from bernbench.judging.refusals import IllPosed
from bernbench.numerics.arithmetic import norm, precision, to_arb
from bernbench.programs.program import svec

SCRIPT = Path(__file__).resolve().parents[2] / "benchmarks" / "testsets.py"
testsets = SimpleNamespace(**runpy.run_path(str(SCRIPT)))


def program(P, c, A=None, b=None, **cones):
    return bb.Program(P, c, A, b, bb.Cones(**cones))


def pencil(c, constant, *terms):
    """min cᵀx with constant + Σ xᵢ termsᵢ ⪰ 0."""
    return program(None, c, -svec(terms).T, svec(constant), psd=[len(constant)])


def gram(cost, traces):
    """A 3×3 PSD matrix as the variables, with its trace given once or more. Solved as its dual."""
    A = np.vstack([[svec(np.eye(3))] * len(traces), -np.eye(6)])
    return program(None, svec(cost), A, [*traces, *[0] * 6], zero=len(traces), psd=[3])


CORNER, ACROSS, FAR_CORNER = [[1, 0], [0, 0]], [[0, 1], [1, 0]], [[0, 0], [0, 1]]
DISC = [[0, 0], [-1, 0], [0, -1]]
CHAIN = np.eye(4, k=-1) * 1e10 - np.eye(4)

OPTIMA = {
    "no constraint": (program([[2, 1], [1, 2]], [1, 0]), lambda: arb(-1) / 3),
    "nothing at all": (program(None, [0, 0]), lambda: 0),
    "singular P": (program([[3, 3], [3, 3]], [1, 1]), lambda: arb(-1) / 6),
    "equalities fix x": (
        program(None, [1, 1], [[1, 0], [0, 3]], [1, 1], zero=2),
        lambda: arb(4) / 3,
    ),
    "dependent equalities": (
        program(np.eye(2), [0, 0], [[1, 3], [3, 9], [0, 0]], [1, 3, 0], zero=3),
        lambda: arb(1) / 20,
    ),
    "a variable that occurs nowhere": (
        program(None, [1, 0], [[-3, 0]], [1], nonneg=1),
        lambda: arb(-1) / 3,
    ),
    "no interior": (program(None, [1], [[3], [-3]], [1, -1], nonneg=2), lambda: arb(1) / 3),
    "no strict complementarity": (program([[1]], [0], [[-1]], [0], nonneg=1), lambda: 0),
    "a disc": (program(None, [1, 1], DISC, [1, 0, 0], soc=[3]), lambda: -arb(2).sqrt()),
    "a disc that is a point": (program(None, [1, 1], DISC, [0, 0, 0], soc=[3]), lambda: 0),
    "no dual optimum": (pencil([1], CORNER, ACROSS), lambda: 0),
    "an eigenvalue": (gram(np.diag([3, 2, 5]), [1, 1]), lambda: 2),
    "a loose row": (program(None, [1], [[-3], [1]], [-1, 1e25], nonneg=2), lambda: arb(1) / 3),
    "tiny data": (program([[1]], [0], [[1]], [-1e-40], nonneg=1), lambda: arb(1e-40) ** 2 / 2),
    "a huge optimum": (program(None, [0, 0, 0, 1], CHAIN, [-1, 0, 0, 0], nonneg=4), lambda: 10**30),
}


@pytest.mark.parametrize("name", OPTIMA)
def test_optima_in_closed_form(name):
    given, value = OPTIMA[name]
    found = bb.reference(given)
    with precision(400):
        assert float(abs(found.objective - value())) <= 1e-45 * (abs(float(value())) or 1)


def test_x_y_and_the_offset_against_rational_arithmetic():
    hilbert = 1 / (np.arange(11) + np.arange(11)[:, None] + 1)
    given = bb.Program(hilbert, np.ones(11), np.ones((1, 11)), [1], bb.Cones(zero=1), offset=0.1)
    system = np.block([[hilbert, np.ones((11, 1))], [np.ones(11), 0]])
    exact = fmpq_mat([[fmpq(*entry.as_integer_ratio()) for entry in row] for row in system])
    solution = exact.solve(fmpq_mat([[-1]] * 11 + [[1]])).entries()
    found = bb.reference(given)
    with precision(400):
        assert norm(np.append(found.x, found.y) - [arb(entry) for entry in solution]) < 1e-25
        assert abs(float(found.objective - (1 - arb(solution[-1])) / 2 - 0.1)) < 1e-45


def random_program(seed):
    """All four cones, with a singular P, built around a primal and a dual feasible point."""
    random = np.random.default_rng(seed)
    count, cones = random.integers(2, 14), bb.Cones(2, 3, (3, 1), (3, 2))
    A = random.integers(-3, 4, (cones.rows, count)) * (random.random((cones.rows, count)) < 0.6)
    factor = random.integers(-2, 3, (count // 2, count))
    inside = np.concatenate([[0, 0, 1, 2, 1, 3, 1, -1, 1], svec(np.eye(3)), svec(np.eye(2))])
    x, w = random.integers(-3, 4, (2, count))
    P = factor.T @ factor
    return bb.Program(P, -P @ w - inside @ A, A, A @ x + inside, cones)


@pytest.mark.parametrize("seed", range(8))
def test_random_programs_against_clarabel_and_the_optimality_conditions(seed):
    given = random_program(seed)
    found, raw = bb.reference(given), bb.solve_program(given, "direct:clarabel")
    assert float(found.objective) == pytest.approx(raw.objective, rel=1e-7, abs=1e-7)
    with precision(400):
        P, A = to_arb(given.P.toarray()), to_arb(given.A.toarray())
        slack = given.b - A @ found.x
        assert norm(P @ found.x + given.c + found.y @ A) < 1e-45
        assert norm(np.append(slack[:2], slack @ found.y)) < 1e-45


@pytest.mark.parametrize("objective", ["quadratic", "least-squares", "norm"])
@pytest.mark.parametrize("constraint", ["linear", "cone"])
def test_agrees_with_the_reference_of_the_problem(constraint, objective):
    problem = bb.Problem("f2", 7, constraint=constraint, upper=0.5, preserve_mass=True)
    written = bb.formulate(problem, "legendre", objective)
    x = bb.reference(written.program).x.astype(float)
    assert bb.reference(problem).distance(written.decode(x)) < 1e-15


def test_takes_data_in_extended_precision():
    # The least x with [[x, π], [π, 1]] ⪰ 0.
    with precision(400):
        b = to_arb(np.array([0, arb.pi() * arb(2).sqrt(), 1]))
        A, P = to_arb(-np.eye(3, 1)), to_arb(np.zeros((1, 1)))
        found = conic.solve(conic.DenseProgram(P, to_arb(np.ones(1)), A, b, bb.Cones(psd=[2])))
        assert abs(float(found.x[0] - arb.pi() ** 2)) < 1e-45


NO_OPTIMUM = [
    ("infeasible", program(np.eye(2), [0, 0], [[1, 1], [2, 2]], [1, 3], zero=2)),
    ("infeasible", program(np.eye(2), [1, 1], [[1, 1], [-1, -1]], [-1, -1], nonneg=2)),
    ("infeasible", program(None, [-1, -1], [[1, -1], [-1, 1]], [-1, -1], nonneg=2)),
    ("infeasible", program(None, [1, 1], DISC, [-1, 0, 0], soc=[3])),
    ("infeasible", gram(np.eye(3), [-1])),
    ("infeasible", gram(np.eye(3), [1, 2])),
    ("unbounded", program([[1, 1], [1, 1]], [1, 0])),
    ("unbounded", program(np.diag([1, 0]), [1, -1], [[1, -1]], [1], nonneg=1)),
    ("unbounded", pencil([-1, 1], np.eye(2), np.eye(2), ACROSS)),
]


@pytest.mark.parametrize(("status", "given"), NO_OPTIMUM)
def test_no_optimum_comes_with_its_certificate(status, given):
    with pytest.raises(NoOptimum, match=status) as caught:
        bb.reference(given)
    error = pickle.loads(pickle.dumps(caught.value))
    assert error.status == status
    if status == "infeasible":
        vanishing, fall = given.A.T @ error.certificate, given.b @ error.certificate
    else:
        vanishing = 0 if given.P is None else given.P @ error.certificate
        fall = given.c @ error.certificate
    np.testing.assert_allclose(np.append(vanishing, fall + 1), 0, rtol=0, atol=1e-14)


ILL_POSED = {
    "bounded, with near-rays": (pencil([0, 1], np.zeros((2, 2)), CORNER, ACROSS), "did not bring"),
    "not attained": (pencil([1, 0], ACROSS, CORNER, FAR_CORNER), "attain no optimum"),
}


@pytest.mark.parametrize("name", ILL_POSED)
def test_an_ill_posed_program_is_called_so(name):
    given, message = ILL_POSED[name]
    with pytest.raises(IllPosed, match=message):
        bb.reference(given)


@pytest.mark.parametrize(
    ("x", "y"),
    [
        ([-1e-22, 0], [1, 0, 0]),  # Infeasible.
        ([1e-22, 0], [1, 0, 0]),  # A gap.
        ([0, 0], [1, 1e-22, 0]),  # Not stationary.
        ([0, 0], [1, -1e-22, -1e-22]),  # Negative multipliers.
        ([0, 1e-22], [1, 0, 0]),  # Infeasible, with no gap.
        ([0, np.nan], [1, 0, 0]),
    ],
)
def test_the_certificate_catches_each_fault(x, y):
    given = program(None, [1, 0], [[-1, 0], [0, 1], [0, -1]], [0, 0, 0], nonneg=3)
    with precision(256):
        certifier = Certifier(conic.DenseProgram.of(given), Clock(60))
        assert certifier.is_optimal(to_arb([0, 0]), to_arb([1, 0, 0]), 1e-25)
        assert not certifier.is_optimal(to_arb(x), to_arb(y), 1e-25)


@pytest.mark.parametrize(
    "P",
    [
        [[-1]],
        ACROSS,
        [[1, 1], [1, 1 - 1e-9]],
        np.diag([1e12, -1e-12]),
        [[1, 1, 1], [1, 1, 0], [1, 0, 1]],
    ],
)
def test_a_nonconvex_p_is_refused_as_such(P):
    with pytest.raises(Nonconvex, match="not convex"):
        bb.reference(program(P, np.zeros(len(P))))


def test_the_size_is_checked_before_anything_is_allocated():
    count = 200_000
    A = sparse.vstack([sparse.eye(count), -sparse.eye(count), sparse.eye(3, count)])
    with pytest.raises(bb.Uncertified, match="too large"):
        bb.reference(
            program(None, np.ones(count), A, np.ones(A.shape[0]), nonneg=2 * count, psd=[2])
        )


def test_the_time_limit():
    with pytest.raises(bb.Uncertified, match="time limit of 1e-09 s"):
        bb.reference(random_program(0), time_limit=1e-9)
    for given, seconds in ((random_program(0), 0), (bb.Problem("x", 1), 1)):
        with pytest.raises(bb.InvalidProblem, match="time_limit"):
            bb.reference(given, time_limit=seconds)


@pytest.mark.parametrize("name", ["a disc", "no constraint"])
def test_survives_storage(name):
    found = bb.reference(OPTIMA[name][0])
    stored = ProgramReference.from_dict(json.loads(json.dumps(found.to_dict())))
    for copy in (stored, pickle.loads(pickle.dumps(found))):
        assert [*copy.x, *copy.y, copy.objective] == [*found.x, *found.y, found.objective]
        assert (copy.tolerance, copy.bits) == (1e-50, found.bits)


@pytest.mark.skipif(not testsets.FOLDER.is_dir(), reason="../shared/testsets is absent")
@pytest.mark.parametrize(
    ("collection", "digits", "names"),
    [
        ("maros", 8, "HS118 LOTSCHD DUALC1 DPKLO1 QAFIRO"),
        ("sdplib", 7, "truss1 control1 infp1 infd1"),
    ],
)
def test_published_results(collection, digits, names):
    entries = testsets.entries(collection)
    for name in names.split():
        program, published = entries[name].program, entries[name].published
        if published.statuses:
            with pytest.raises(NoOptimum, match=published.statuses[0]):
                bb.reference(program)
        else:
            found = float(bb.reference(program).objective)
            assert float(f"{found:.{digits}g}") == published.value, name


@pytest.mark.skipif(not testsets.FOLDER.is_dir(), reason="../shared/testsets is absent")
def test_a_published_optimum_whose_last_digits_are_noise():
    """QPCBLEND is published as −7.8425409e-3. Clarabel at 1e-13 sides with the reference."""
    program = bb.read_program(testsets.FOLDER / "maros" / "QPCBLEND.mat")
    found = float(bb.reference(program).objective)
    assert found == pytest.approx(-7.8425409e-3, rel=0, abs=3e-9)
    other = bb.solve_program(program, tolerance=1e-13).objective
    assert found == pytest.approx(other, rel=0, abs=1e-11)
