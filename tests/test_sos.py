"""The sos constraint, from its Programs to its solver, reference and judge."""

import csv
import tracemalloc
from dataclasses import replace
from itertools import permutations, product
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from optima import POINTS
from typer.testing import CliRunner

import bernbench as bb
from bernbench.bases.evaluation import vandermonde
from bernbench.cli import app
from bernbench.formulations.objectives import OBJECTIVES
from bernbench.judging.problems.sos_certificate import misses

with Path(__file__).with_name("wider-optima.csv").open(newline="") as file:
    ROWS = [row for row in csv.DictReader(file) if row["constraint"] == "sos"]
WAVE = "sin(5*x - 3*y) + 0.2"
B = "(1 - x - y)", "x", "y"
SCHUR = " + ".join(f"{a}*({a} - {b})*({a} - {c})" for a, b, c in (B, B[1:] + B[:1], B[2:] + B[:2]))


def sos(target, degree, **more):
    return bb.Problem(target, degree, constraint="sos", **more)


def command(*arguments):
    assert CliRunner().invoke(app, list(map(str, arguments))).exit_code == 0


def assert_solved(problem):
    answer = bb.solve(problem)
    score = bb.judge(answer, accuracy=1e-10)
    assert (answer.backend, answer.status, score.verdict) == ("kkt:interior", "optimal", "accurate")
    assert score.violation <= 1e-13 * score.scale
    assert score.residuals.worst <= 1e-12


@pytest.mark.parametrize("row", ROWS, ids=lambda row: "-".join(list(row.values())[:8]))
def test_the_independent_optima(row):
    problem = sos(
        row["target"],
        int(row["degree"]),
        elevation=int(row["elevation"]),
        upper=float(row["upper"] or "inf"),
        preserve_mass=row["preserve_mass"] == "1",
    )
    values = [float(row[f"q{k}"]) for k in range(5)]
    assert_allclose(bb.solve(problem).polynomial(*POINTS[2]), values, rtol=0, atol=1e-9)
    if problem.size * len(problem.sides) <= 45:  # benchmarks/sos.py takes the slower ones too.
        exact = bb.reference(problem)
        assert_allclose(exact.polynomial(*POINTS[2]), values, rtol=0, atol=1e-13)
        assert exact.l2_error == pytest.approx(float(row["l2_error"]), rel=1e-13, abs=0)


@pytest.mark.parametrize(
    ("target", "degree", "more"),
    [
        ("1 + x*y", 4, {}),
        ("(x - y)^4", 5, {}),
        ("x*y*(1 - x - y)", 4, {"upper": 1 / 27}),
        ("max(0, x - y)", 5, {}),
        ("-1 - x*y", 3, {}),
        ("0*x*y", 3, {"lower": -1e-20}),
        (f"1e9*({WAVE})", 4, {}),
        (f"1e-9*({WAVE})", 4, {"upper": 1}),
        (WAVE, 3, {"lower": None, "upper": 0.5, "domain": [(0, 0), (1.5, 0), (0.5, 1)]}),
        (WAVE, 3, {"lower": -1e300, "upper": 0.5}),
        (WAVE, 3, {"lower": None}),
        (WAVE, 3, {"lower": 0.3, "upper": 0.3}),
        (WAVE, 0, {"upper": 0.1, "elevation": 1}),
        ("x - y", 3, {"preserve_mass": True}),
        ("x - y + 1e-12", 3, {"preserve_mass": True}),
        ("sin(5*x - 3*y + z) + 0.2", 3, {"upper": 0.9, "preserve_mass": True}),
        ("x1 - x4", 2, {}),
    ],
)
def test_degenerate_and_unusual_problems(target, degree, more):
    assert_solved(sos(target, degree, **more))


@pytest.mark.parametrize(
    ("target", "degree", "more"),
    [
        ("g1", 12, {}),
        ("-1 - x*y", 6, {"elevation": 2}),
        ("sign(x - 0.3) + 0*y", 6, {"elevation": 2, "upper": 0.5}),
        ("(x - y + z - 0.2)^2", 5, {"upper": 0.7, "preserve_mass": True}),
        ("max(0, x - y)", 12, {}),
        ("g2", 20, {}),
        ("sin(5*x - 3*y + z)", 8, {}),
    ],
)
def test_it_converges_when_large_and_where_the_multipliers_vanish_or_are_not_unique(
    target, degree, more
):
    problem = sos(target, degree, **more)
    answer = bb.solve(problem)
    assert answer.status == "optimal" and answer.iterations < 40
    assert (
        max(misses(problem.description, answer.polynomial, answer.certificate, problem.norm)[1:])
        < 1e-13
    )


def test_a_target_that_touches_along_a_line_comes_back_at_high_degree():
    problem = sos("(x - y)^4", 12)
    moved = bb.solve(problem).polynomial.coefficients() - problem.projection.legendre
    assert np.linalg.norm(moved) <= 1e-11 * problem.norm


@pytest.mark.parametrize(("degree", "elevation"), [(9, 0), (30, 0), (8, 3)])
def test_on_an_interval_it_is_the_cone(degree, elevation):
    posed = {"upper": 0.8, "preserve_mass": True}
    cone = bb.reference(bb.Problem("f2", degree, constraint="cone", **posed))
    problem = sos("f2", degree, elevation=elevation, **posed)
    assert cone.distance(bb.solve(problem).polynomial) < 1e-11
    assert cone.distance(bb.reference(problem).polynomial) < 1e-15
    assert cone.distance(bb.solve(problem, "direct:clarabel").polynomial) < 1e-4


def test_schur_s_cubic_is_nonnegative_but_no_sum_of_squares():
    problem = sos(SCHUR, 3)
    grid = np.array([(x, y) for x, y in product(np.linspace(0, 1, 61), repeat=2) if x + y <= 1])
    assert problem.evaluate(*grid.T).min() > -1e-15
    assert problem.projection_error < 1e-14
    assert bb.reference(problem).l2_error > 1e-3 * problem.norm
    assert_solved(problem)
    # (Σb)·Schur = ½Σ(b₀ − b₁)²(b₀ + b₁ − b₂)² + Σ b₀b₁(b₀ − b₁)².
    assert bb.solve(sos(SCHUR, 3, elevation=1)).l2_error < 1e-10 * problem.norm


@pytest.mark.parametrize("target", ["sin(5*x - 3*y)", "sin(5*x - 3*y + 2*z)"])
def test_to_degree_2_elevation_has_nothing_to_add(target):
    plain, raised = (bb.solve(sos(target, 2, elevation=elevation)) for elevation in (0, 3))
    assert_allclose(
        plain.polynomial.coefficients(), raised.polynomial.coefficients(), rtol=0, atol=1e-10
    )


@pytest.mark.parametrize("seed", range(8))
def test_errors_are_ordered_and_the_vertices_have_no_order(seed):
    random = np.random.default_rng(seed)
    dimension = 2 + seed % 4 // 3
    corners = np.vstack([np.zeros(dimension), np.eye(dimension)])
    corners += random.uniform(-0.2, 0.2, corners.shape)
    phase = " + ".join(f"{random.uniform(-6, 6):.2f}*{name}" for name in "xyz"[:dimension])
    target, degree = f"sin({phase})^3 + 0.1", int(random.integers(2, 11 - 2 * dimension))
    posed = {"upper": 0.9 if seed % 2 else None, "elevation": seed % 3, "domain": corners}
    problem = sos(target, degree, **posed)
    answer, linear = bb.solve(problem), bb.solve(bb.Problem(target, degree, **posed))
    assert problem.projection_error <= answer.l2_error <= linear.l2_error + 1e-12

    order = list(permutations(range(dimension + 1)))[random.integers(1, 6)]
    turned = bb.solve(sos(target, degree, **posed | {"domain": corners[list(order)]}))
    points = (random.dirichlet(np.ones(dimension + 1), 50) @ corners).T
    assert_allclose(turned.polynomial(*points), answer.polynomial(*points), rtol=0, atol=1e-9)


def test_the_gram_matrices_prove_the_bounds():
    answer = bb.solve(sos(WAVE, 5, upper=0.7, elevation=1))
    b = np.random.default_rng(0).dirichlet(np.ones(3), 100)
    sums = {1: 0.0, -1: 0.0}
    for sign, exponent, gram in answer.certificate.squares:
        v = vandermonde("legendre", 3, b.T[1:])[:, : len(gram)]
        sums[sign] += np.prod(b**exponent, axis=1) * ((v @ gram) * v).sum(axis=1)
        # eigvalsh itself is right only to the rounding of the largest eigenvalue.
        least, largest = np.linalg.eigvalsh(gram)[[0, -1]]
        assert least >= -len(gram) * np.finfo(float).eps * largest
    q = answer.polynomial(*b.T[1:])
    assert_allclose([sums[1], sums[-1]], [q, 0.7 - q], rtol=0, atol=1e-13)


def test_the_judge_trusts_no_certificate():
    answer, other = (bb.solve(sos(WAVE, 4, lower=lower)) for lower in (0.0, 0.1))
    score = bb.judge(replace(answer, polynomial=other.polynomial, certificate=other.certificate))
    assert (score.verdict, score.violation) == ("false-claim", 0)


def test_the_violation_is_the_excursion():
    problem = sos("(x - 0.3)^2 + (y - 0.3)^2 - 0.01", 2)
    projection = problem.polynomial(problem.projection.legendre, "legendre")
    score = bb.judge(replace(bb.solve(problem), polynomial=projection))
    assert score.violation == score.excursion == pytest.approx(0.01, rel=1e-9, abs=0)


def test_the_solver_admits_what_it_cannot_reach():
    problem = sos(WAVE, 4)
    assert bb.solve(problem, tolerance=1e-30).status == "inaccurate"
    assert bb.solve(problem, time_limit=1e-9).status == "time-limit"
    loose = bb.solve(problem, tolerance=1e-3)
    assert loose.iterations < bb.solve(problem).iterations
    assert bb.judge(loose, accuracy=1e-3).verdict == "accurate"


@pytest.mark.parametrize("formulation", ["primal", "moment"])
@pytest.mark.parametrize("basis", ["monomial", "bernstein", "legendre"])
def test_every_program_has_the_optimum(formulation, basis):
    triangle = sos(WAVE, 2, elevation=1, upper=0.7, preserve_mass=True)
    for problem, objective in product([triangle, sos("sin(5*x - 3*y + z)", 2)], OBJECTIVES):
        written = {"basis": basis, "objective": objective, "formulation": formulation}
        answer = bb.solve(problem, "direct:clarabel", tolerance=1e-10, **written)
        assert bb.reference(problem).distance(answer.polynomial) < 1e-5
    found = bb.conditioning(triangle, basis, "least-squares", formulation=formulation)
    assert found.rounding_floor < 1e-13


def test_conditioning_and_diagnosis_cover_it():
    problem = sos("g2", 4)
    legendre, monomial = (bb.conditioning(problem, basis) for basis in ("legendre", "monomial"))
    assert legendre.basis_change == pytest.approx(1, rel=1e-14, abs=0)
    assert legendre.constraints < 20 and monomial.basis_change > 1e3
    found = bb.diagnose(bb.solve(problem, "direct:scs", tolerance=1e-3))
    assert found.cause == "tolerance"
    assert bb.judge(bb.solve(problem, "direct:scs", **found.remedy)).verdict == "accurate"


def test_a_suite_has_both_sides_and_its_answers_are_judged(tmp_path):
    sweep = 'target = "g2"\ndegree = 2\nconstraint = "sos"\nformulation = ["primal", "moment"]'
    (tmp_path / "study.toml").write_text(f'name = "squares"\n[[sweep]]\n{sweep}\n')
    suite, answers, judged = (tmp_path / name for name in ("suite", "answers", "judged"))
    command("suite", tmp_path / "study.toml", "--out", suite)
    with (suite / "index.csv").open(newline="") as file:
        primal, moment = csv.DictReader(file)
    (row,) = [
        row for row in ROWS if list(row.values())[:8] == ["g2", "2", "2", "sos", "0", "0", "0", ""]
    ]
    optimum = float(row["l2_error"]) ** 2 - float(row["projection_error"]) ** 2
    found = [float(each["program_optimum"]) for each in (primal, moment)]
    assert_allclose(found, [optimum, -optimum], rtol=1e-13)

    answers.mkdir()
    for name in (primal["name"], moment["name"]):
        program = bb.read_program(suite / "programs" / f"{name}.npz")
        raw = bb.solve_program(program, "direct:scs", tolerance=1e-10)
        (answers / f"{name}.txt").write_text("\n".join(map(str, [*raw.x, "y", *raw.y])))
    command("judge", suite, answers, "--out", judged, "--no-report")
    assert list(bb.load_results(judged).verdict) == ["accurate"] * 2


def test_refusals():
    with pytest.raises(bb.InvalidProblem, match="constraint='sos'"):
        bb.Problem("g0", 4, constraint="cone")
    large = sos("g0", 4, elevation=60)
    bb.solve(sos("g0", 4))  # Imports and the projection are not what is measured.
    tracemalloc.start()
    try:
        with pytest.raises(bb.Unsupported, match="above its limit"):
            bb.solve(large)
        with pytest.raises(bb.InvalidProblem, match="Gram entries, above the limit"):
            bb.formulate(large)
        with pytest.raises(bb.Uncertified, match="SDP of g0 is too large"):
            bb.reference(large)
        assert tracemalloc.get_traced_memory()[1] < 5e6  # The SDP would take 10 GB.
    finally:
        tracemalloc.stop()
