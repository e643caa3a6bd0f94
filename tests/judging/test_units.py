"""``bb.judge`` and ``bb.diagnose`` on Programs, in any units."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import bernbench as bb
from bernbench.judging.programs.judge import judge_program
from bernbench.judging.programs.known import KnownOptimum
from bernbench.programs.program import svec


def program(P, c, A=None, b=None, offset=0.0, **cones):
    return bb.Program(P, c, A, b, bb.Cones(**cones), offset)


def judged(posed, x, y=None, status="optimal"):
    return bb.judge(bb.RawSolution(status, x, y), program=posed)


def on_simplex(P, c):
    rows = np.vstack([np.ones(len(c)), -np.eye(len(c))])
    return program(P, c, rows, np.eye(len(c) + 1)[0], zero=1, nonneg=len(c))


VARIANCES = np.array([1e-8, 5e-8, 2e-7, 6e-7])
WEIGHTS = 1 / VARIANCES / (1 / VARIANCES).sum()
BOX = [[1, 0], [0, 1], [-1, 0], [0, -1]]
# Each Program with its optimum.
CASES = [
    (on_simplex(None, [-1e-9, -2e-9]), [0, 1]),
    (on_simplex(np.diag(2 * VARIANCES), np.zeros(4)), WEIGHTS),
    (program(None, [1, 0], BOX, [1, 1, 0, 0], nonneg=4), [0, 0.5]),
    (program([[2, -2], [-2, 2]], [0, 0], [[1, 1]], [1], zero=1), [0.5, 0.5]),
    (program([[2]], [-6], [[1]], [5], offset=9, nonneg=1), [3]),
    (program(None, [1, 1], [[-1, 0], [0, -1], [0, 1]], [-1e9, 0, 1], nonneg=3), [1e9, 0]),
    (program(None, [0.6, 0.8], [[0, 0], [-1, 0], [0, -1]], [1, 0, 0], soc=[3]), [-0.6, -0.8]),
    (program(None, [1], -svec([np.eye(2)]).T, svec([[0, 1], [1, 0]]), psd=[2]), [1]),
]
POWERS = st.integers(-60, 60).map(lambda power: 2.0**power)


@pytest.mark.parametrize("case", range(len(CASES)))
@settings(max_examples=8, phases=[Phase.generate])
@given(st.integers(0, 999), st.integers(-12, -2), POWERS, POWERS, POWERS)
def test_only_large_units_of_x_change_a_score_and_they_only_raise_it(
    case, seed, digits, of_objective, of_row, of_x
):
    posed, optimum = CASES[case]
    random = np.random.default_rng(seed)
    x = optimum + 10.0**digits * random.standard_normal(len(optimum))
    rows = np.ones(posed.b.size)
    rows[slice(None) if posed.cones.soc or posed.cones.psd else random.integers(rows.size)] = of_row
    scaled = bb.Program(
        None if posed.P is None else posed.P * (of_objective / of_x**2),
        posed.c * (of_objective / of_x),
        posed.A.multiply(rows[:, None] / of_x),
        posed.b * rows,
        posed.cones,
        posed.offset * of_objective,
    )
    before, after = judged(posed, x), judged(scaled, x * of_x)
    for then, now in (before.violation, after.violation), (before.distance, after.distance):
        if np.abs(optimum).max() * max(of_x, 1) <= 1:
            assert now == pytest.approx(then, rel=1e-6, abs=1e-15)
        elif of_x >= 1:
            assert now >= then * (1 - 1e-6) - 1e-15
        else:
            assert now <= then * (1 + 1e-6) + 1e-15


@pytest.mark.parametrize(("posed", "optimum"), CASES)
def test_the_optimum_and_a_solvers_answer_are_accurate(posed, optimum):
    assert judged(posed, optimum).verdict == "accurate"
    raw = bb.solve_program(posed, "direct:clarabel", tolerance=1e-10)
    if abs(posed.objective(optimum)) > 1e-3 or not posed.objective(optimum):
        assert bb.judge(raw, program=posed).verdict == "accurate"


def test_a_small_objective_hides_no_error():
    assert judged(CASES[0][0], [1, 0]).distance == pytest.approx(0.5, rel=1e-12, abs=0)
    equal = judged(CASES[1][0], np.full(4, 0.25))
    assert (equal.verdict, round(equal.distance, 2)) == ("off-target", 5.81)


def beside(large):
    """y ≥ 1 beside a large constant: as rows, on a diagonal, rotated, and in other cones."""
    turn = np.array([[0.6, 0.8], [-0.8, 0.6]])
    yield program(None, [0], [[0], [-1]], [large, -1], nonneg=2)
    for Q in (np.eye(2), turn):
        constant, term = (Q @ np.diag(d) @ Q.T for d in ([large, -1], [0, 1]))
        yield program(None, [0], -svec([term]).T, svec(constant), psd=[2])
    yield program(None, [0], [[-1], [1]], [large - 1, large + 1], soc=[2])
    yield program(None, [0], [[-1], [0], [0]], [large - 1, large, 0], soc=[3])


@pytest.mark.parametrize("posed", list(beside(1e7)))
def test_a_large_entry_hides_no_violation(posed):
    broken = judged(posed, [0.0])
    assert broken.verdict == "off-target"  # It meets the usual rules, which scale by ‖b‖.
    assert broken.violation == pytest.approx(0.5, rel=1e-6, abs=0)
    assert judged(posed, [1.0]).verdict == judged(posed, [1 - 1e-8]).verdict == "accurate"


@pytest.mark.parametrize("large", [1e6, 1e12])
def test_a_large_variable_hides_no_violation(large):
    posed = program(None, [1, 0], [[-1, 0], [0, -1], [0, 1]], [-large, 0, 1], nonneg=3)
    for wrong in (-1e-3, 1.001):
        assert judged(posed, [large, wrong]).verdict != "accurate"


def test_an_answer_cannot_hide_a_violation_in_its_own_size():
    posed = program(None, [0, 0], [[1, -1]], [1], nonneg=1)
    raw = bb.RawSolution("optimal", np.array([1e12 + 2, 1e12]))
    assert bb.judge(raw, program=posed).violation > 0.1
    assert judge_program(posed, raw, "", KnownOptimum("published", 0.0), 1e-6).violation > 0.1


def test_infeasibility_within_rounding_decides_nothing():
    posed = program([[1]], [1], [[0]], [-1e-17], nonneg=1)
    assert judged(posed, [-1.0], [0.0]).verdict == "accurate"
    refusal = judged(posed, None, status="infeasible")
    assert refusal.verdict == "false-claim" and "within rounding" in refusal.reason


PARABOLA = program([[2]], [-6], [[1], [-1]], [1, 4], offset=9, nonneg=2)


@pytest.mark.parametrize(
    ("y", "fault"),
    [([-1000, -1000], "their signs"), ([0, 0], "Px + c"), ([5, 1], "a closed gap"), ([4, 0], None)],
)
def test_wrong_duals_are_told_beside_a_right_x(y, fault):
    score = judged(PARABOLA, [1.0], y)
    assert (score.verdict, score.wrong_duals) == ("accurate", bool(fault))
    assert ("Its duals are wrong" in score.reason) == bool(fault)
    assert (fault or "") in score.reason
    assert judged(PARABOLA, [1.0]).wrong_duals is None


def test_wrong_duals_are_told_for_a_problem_too():
    def garbage(posed, _):
        x = bb.solve_program(posed, tolerance=1e-12).x
        return bb.RawSolution("optimal", x, np.full(posed.b.size, -1000.0))

    bb.register_backend("t:garbage", cones=["zero", "nonneg"])(garbage)
    try:
        score = bb.judge(bb.solve(bb.Problem("f2", 4), "t:garbage"))
    finally:
        bb.unregister_backend("t:garbage")
    assert (score.verdict, score.wrong_duals) == ("accurate", True)
    assert "Its duals are wrong" in score.reason


def test_only_a_feasible_point_disputes_a_published_optimum():
    def against(published, x, y):
        raw = bb.RawSolution("optimal", np.array(x), np.array(y))
        score = judge_program(PARABOLA, raw, "", KnownOptimum("published", published), 1e-6)
        return score.verdict, score.judged_against

    assert against(40.0, [1.0], [4.0, 0]) == ("unverified", "disputed")
    assert against(0.4, [1.0], [4.0, 0]) == ("off-target", "published")
    assert against(40.0, [1 + 1e-8], [4.0, 0]) == ("off-target", "published")
    assert against(40.0, [0.0], [6.0, 0]) == ("false-claim", "published")


def test_a_remedy_for_a_program_is_one_that_works():
    raw = bb.solve_program(PARABOLA, "direct:clarabel", tolerance=1e-2)
    found = bb.diagnose(raw, program=PARABOLA)
    assert found.cause == "tolerance"
    again = bb.solve_program(PARABOLA, "direct:clarabel", **found.remedy)
    assert bb.judge(again, program=PARABOLA).verdict == "accurate"
    assert bb.diagnose(again, program=PARABOLA).cause == "none"
    by_hand = bb.diagnose(bb.RawSolution("optimal", [0.0]), program=PARABOLA)
    assert by_hand.cause == "unknown" and "backend=" in by_hand.reason


def test_a_program_that_was_written_to_is_judged_anew():
    posed = program([[2]], [-6], [[1]], [1], nonneg=1)
    assert judged(posed, [1.0]).verdict == "accurate"
    posed.b[0] = 2
    assert judged(posed, [1.0]).verdict != "accurate"


def test_mistakes_are_named():
    short = judged(PARABOLA, [1.0, 2.0])
    assert short.verdict == "failed" and "x of shape (2,), not (1,)" in short.reason
    raw = bb.RawSolution("optimal", [1.0])
    for call in (bb.judge, bb.diagnose):
        with pytest.raises(bb.InvalidProblem, match="program=program"):
            call(raw)
        with pytest.raises(bb.InvalidProblem, match="is not the reference of"):
            call(raw, program=PARABOLA, reference=bb.reference(CASES[0][0]))


@pytest.mark.parametrize("seed", range(6))
def test_a_row_that_is_redundant_but_for_rounding_changes_no_verdict(seed):
    random = np.random.default_rng(seed)
    rows, inside, c = random.normal(size=(2, 6)).round(2), *random.random((2, 6))
    P, sides, shares = np.eye(6) if seed % 2 else None, rows @ inside, np.array([0.3, 0.7])

    def posed(rows, sides):
        A, b = np.vstack([rows, -np.eye(6)]), np.append(sides, np.zeros(6))
        return program(P, c, A, b, zero=len(sides), nonneg=6)

    longer = posed(np.vstack([rows, shares @ rows]), np.append(sides, shares @ sides))
    intended, exact = (bb.reference(each).x.astype(float) for each in (posed(rows, sides), longer))
    assert judged(longer, intended).verdict == judged(longer, exact).verdict == "accurate"
    assert judged(longer, inside).verdict != "accurate"


@pytest.mark.parametrize("seed", range(6))
def test_a_column_that_is_redundant_but_for_rounding_changes_no_verdict(seed):
    random = np.random.default_rng(seed)
    A, inside = random.normal(size=(9, 3)).round(2), random.random(3)
    b, c = A @ inside + random.random(9), -A.T @ random.random(9)
    spread = np.column_stack([np.eye(3), [0.3, 0.7, 0.1]])
    wider = program(None, c @ spread, A @ spread, b, nonneg=9)
    intended = bb.reference(program(None, c, A, b, nonneg=9)).x.astype(float)
    assert judged(wider, [*intended, 0]).verdict == "accurate"
    assert judged(wider, [*inside, 0]).verdict == "false-claim"


@pytest.mark.parametrize("seed", range(40))
def test_a_redundant_column_changes_no_verdict_where_the_optimum_is_zero(seed):
    # The objective weighs the slacks of three rows through the origin, which is optimal.
    random = np.random.default_rng(seed)
    A, b = random.normal(size=(6, 4)), np.append(np.zeros(3), random.random(3))
    c = -random.random(3) @ A[:3]
    spread = np.column_stack([np.eye(4), random.normal(size=4)])
    posed = program(None, c @ spread, A @ spread, b, nonneg=6)
    assert judged(posed, np.zeros(5)).verdict == "accurate"
    assert judged(posed, np.append(1e-2 * c, 0)).verdict != "accurate"
