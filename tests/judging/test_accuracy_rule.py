"""The rule for an accurate answer to a Program: what it must catch, and what must not sway it."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import sparse

import bernbench as bb
from bernbench.judging.programs.judge import judge_program
from bernbench.judging.programs.known import KnownOptimum
from bernbench.programs.program import svec

TESTSETS = Path(__file__).parents[3] / "shared" / "testsets"
REAL_ANSWERS = np.load(Path(__file__).with_name("real-answers.npz"))


def program(P, c, A=None, b=None, offset=0.0, **cones):
    return bb.Program(P, c, A, b, bb.Cones(**cones), offset)


def judged(posed, x, **arguments):
    return bb.judge(bb.RawSolution("optimal", x), program=posed, **arguments)


@pytest.mark.skipif(not TESTSETS.is_dir(), reason="The standard test sets are not here.")
@pytest.mark.parametrize("file", sorted({key.split()[0] for key in REAL_ANSWERS}))
def test_solvers_answers_to_standard_problems(file):
    # Another rule, that of 0.3.0, measured each within 1e-7 or beyond 1e-4.
    posed = bb.read_program(TESTSETS / file.replace("+", "/"))
    for key in (key for key in REAL_ANSWERS if key.startswith(file)):
        score = judged(posed, REAL_ANSWERS[key])
        assert (score.verdict == "accurate") == key.endswith("accurate"), (key, score)


BOX = [[1, 0], [0, 1], [-1, 0], [0, -1]]


@pytest.mark.parametrize(
    ("posed", "wrong", "right"),
    [
        (program(None, [1], [[-1], [1]], [0, 1e9], nonneg=2), [-10], [-1e-8]),
        (program(2 * np.eye(2), [0, 0], BOX, [1e6] * 4, nonneg=4), [100, -100], [1e-5, 0]),
        (program(None, [1], [[0], [0], [-1]], [1e8, 0, 0], psd=[2]), [-0.5], [-1e-8]),
        (program([[2]], [-6], offset=9 + 1e7), [4], [3 + 1e-4]),
        (program(None, [1], -svec([np.eye(2)]).T, svec([[1, -1], [-1, 1]]), psd=[2]), [1e-4], [0]),
    ],
)
def test_no_idle_bound_or_constant_lends_its_size(posed, wrong, right):
    assert judged(posed, wrong).verdict != "accurate"
    assert judged(posed, right).verdict == "accurate"


@pytest.mark.parametrize("level", [1e-6, 1, 1e6])
@pytest.mark.parametrize("norm", ["max", "euclidean", "squared"])
def test_a_fit_to_points_on_a_line_has_an_optimum_of_zero(norm, level):
    at = np.array([0.1, 0.2, 0.3, 0.7, 1.3])
    line, values = np.c_[np.ones(5), at], (level * (0.3 + 0.7 * at)).round(14)
    if norm == "max":
        A = np.c_[np.vstack([line, -line]), -np.ones(10)]
        posed = program(None, [0, 0, 1], A, np.r_[values, -values], nonneg=10)
    elif norm == "euclidean":
        A = sparse.bmat([[None, [[-1]]], [line, None]])
        posed = program(None, [0, 0, 1], A, np.r_[0, values], soc=[6])
    else:
        P = np.diag([0, 0, 2, 2, 2, 2, 2])
        posed = program(P, np.zeros(7), np.c_[line, np.eye(5)], values, zero=5)
    x = np.zeros(posed.c.size)
    x[:2] = 0.3 * level, 0.7 * level
    assert judged(posed, x).verdict == "accurate"
    raw = bb.solve_program(posed, "direct:clarabel", tolerance=1e-13)
    assert bb.judge(raw, program=posed).verdict == "accurate"
    x[0] *= 1.001
    assert judged(posed, x).verdict != "accurate"


@cache
def random_case(seed):
    """A Program built round its optimum, which has zeros, and a binding cone for some seeds."""
    random = np.random.default_rng(seed)
    x = random.uniform(0.5, 2, 5) * (np.arange(5) < 3) * 10.0 ** random.integers(-4, 3)
    A = np.vstack([random.normal(size=(3, 5)) * (random.random((3, 5)) < 0.7), -np.eye(5)[3:]])
    A[:3, :3] += 3 * np.eye(3)
    slack, y, cones = np.zeros(5), random.uniform(0.5, 2, 5), {"zero": 1, "nonneg": 4}
    if seed % 3:
        kind, inside, normal = [
            ({"soc": [3]}, [5, 3, 4], [5, -3, -4]),
            ({"psd": [2]}, svec([[1, 2], [2, 4]]), svec([[4, -2], [-2, 1]])),
        ][seed % 3 - 1]
        A, cones = np.vstack([A, random.normal(size=(3, 5))]), cones | kind
        slack, y = np.append(slack, x[0] * np.array(inside)), np.append(y, normal)
    P = np.diag(random.random(5)) / x[0] if seed % 2 else np.zeros((5, 5))
    return program(P, -P @ x - A.T @ y, A, A @ x + slack, **cones), x


def with_rows(posed, rows, sides):
    """``posed`` with more inequalities, which go after its equalities."""
    A, zero = posed.A.toarray(), posed.cones.zero
    cones = replace(posed.cones, nonneg=posed.cones.nonneg + len(sides))
    A, b = np.insert(A, zero, rows, axis=0), np.insert(posed.b, zero, sides)
    return bb.Program(posed.P, posed.c, A, b, cones, posed.offset)


def assert_same_score(before, after):
    assert (before.verdict == "accurate") == (after.verdict == "accurate")
    assert after.violation == pytest.approx(before.violation, rel=1e-4, abs=1e-13)
    assert after.distance == pytest.approx(before.distance, rel=1e-4, abs=1e-13)


def nearby(x, digits):
    return x + x[0] * 10.0**digits * np.random.default_rng(-digits).normal(size=x.size)


SEEDS, DIGITS = st.integers(0, 11), st.integers(-9, -3)
FACTORS = st.floats(-9, 9).map(lambda power: 10.0**power)
quickly = settings(max_examples=12, phases=[Phase.generate])


@quickly
@given(SEEDS, DIGITS, st.floats(0, 12))
def test_a_slack_row_changes_no_verdict(seed, digits, far):
    posed, x = random_case(seed)
    row = np.random.default_rng(seed).normal(size=5)
    longer = with_rows(posed, [row], [row @ x + x[0] * 10.0**far])
    assert_same_score(judged(posed, nearby(x, digits)), judged(longer, nearby(x, digits)))


@quickly
@given(SEEDS, DIGITS, st.sampled_from([0, 1e-9, -1e-3, 1e7, -1e15]))
def test_a_constant_changes_no_verdict(seed, digits, optimum):
    posed, x = random_case(seed)
    offset = optimum - posed.objective(x)
    shifted = bb.Program(posed.P, posed.c, posed.A, posed.b, posed.cones, offset)
    assert_same_score(judged(posed, nearby(x, digits)), judged(shifted, nearby(x, digits)))


@quickly
@given(SEEDS, DIGITS, st.integers(0, 5), FACTORS, FACTORS)
def test_scaling_a_row_or_the_objective_changes_no_verdict(seed, digits, row, of_row, of_objective):
    posed, x = random_case(seed)
    rows = np.where(np.minimum(np.arange(posed.b.size), 5) == row, of_row, 1.0)
    P, c, A = posed.P * of_objective, posed.c * of_objective, sparse.diags(rows) @ posed.A
    scaled = bb.Program(P, c, A, posed.b * rows, posed.cones)
    assert_same_score(judged(posed, nearby(x, digits)), judged(scaled, nearby(x, digits)))


@quickly
@given(SEEDS, DIGITS, FACTORS, st.integers(1, 12))
def test_an_unrelated_block_hides_no_broken_row(seed, digits, level, count):
    posed, x = random_case(seed)
    P, A = (
        sparse.block_diag([M, np.zeros((k, count))]) for M, k in ((posed.P, count), (posed.A, 0))
    )
    wider = bb.Program(P, np.r_[posed.c, np.ones(count)], A, posed.b, posed.cones)
    wider = with_rows(wider, -np.eye(5 + count)[5:], np.full(count, -level))
    alone, beside = judged(posed, nearby(x, digits)), np.r_[nearby(x, digits), [level] * count]
    assert judged(wider, beside).violation >= 0.999 * alone.violation


@pytest.mark.parametrize(
    ("x", "expected"),
    [(0.997, "not-judged"), (1.0, "not-judged"), (0.9, "missed"), (1.001, "missed")],
)
def test_three_published_digits_decide_only_what_they_can(x, expected):
    posed = program(None, [-2.03], [[1]], [1], nonneg=1)
    raw, known = bb.RawSolution("optimal", np.array([x])), KnownOptimum("published", -2.03, 0.01)
    verdict = judge_program(posed, raw, "", known, 1e-6).verdict
    assert expected == ("missed" if verdict in ("off-target", "false-claim") else verdict)
    assert judge_program(posed, raw, "", known, 0.2).verdict == "accurate"


@pytest.mark.parametrize("change", ["P", "c", "A", "b", "offset"])
def test_the_reference_of_another_program_is_refused(change):
    data = {"P": [[2]], "c": [-6], "A": [[1]], "b": [1], "offset": 0}
    exact = bb.reference(program(**data, nonneg=1))
    assert judged(program(**data, nonneg=1), [1], reference=exact).verdict == "accurate"
    other = program(**data | {change: np.add(data[change], 1e-3)}, nonneg=1)
    stored = type(exact).from_dict(exact.to_dict())
    for given_reference in (exact, stored, *[replace(exact, digest="")] * (change != "A")):
        with pytest.raises(bb.InvalidProblem, match="is not the reference of"):
            judged(other, [1], reference=given_reference)


@pytest.mark.parametrize("backend", ["direct:clarabel", "direct:osqp", "direct:highs"])
def test_a_nonconvex_program_is_called_so(backend):
    posed = program([[0, -1], [-1, 0]], [0, 0], BOX, [1, 1, 0, 0], nonneg=4)
    found = bb.diagnose(bb.solve_program(posed, backend), program=posed)
    assert (found.cause, found.trials) == ("nonconvex", ())
    assert "nonconvex" in found.reason


@pytest.mark.parametrize("seed", range(4))
def test_a_plug_in_with_scss_answer_gets_scss_verdict(seed):
    posed = with_rows(random_case(seed)[0], [np.ones(5)], [1e6])
    raw = bb.solve_program(posed, "direct:scs")
    anonymous = bb.judge(bb.RawSolution("optimal", raw.x, raw.y), program=posed)
    assert anonymous.verdict == bb.judge(raw, program=posed).verdict
    assert anonymous.overshoot <= 1
