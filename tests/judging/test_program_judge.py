"""Verdicts on answers to bare Programs."""

import pytest

import bernbench as bb
from bernbench.judging.programs.judge import judge_program
from bernbench.judging.programs.known import KnownOptimum, find_known
from bernbench.judging.refusals import IllPosed

NONNEG = bb.Cones(nonneg=1)
# (x − 3)² for x ≤ 1: the optimum is 4 at x = 1, with the multiplier 4.
PARABOLA = bb.Program([[2.0]], [-6.0], [[1.0]], [1.0], NONNEG, 9.0)
INFEASIBLE = bb.Program(c=[1], A=[[1], [-1]], b=[0, -1], cones=bb.Cones(nonneg=2))
UNBOUNDED = bb.Program(c=[1], A=[[1]], b=[0], cones=NONNEG)
BOTH = bb.Program(c=[0, 1], A=[[1, 0], [-1, 0]], b=[0, -1], cones=bb.Cones(nonneg=2))


def verdict(program, known, status, x=None, y=None):
    raw = bb.solve_program(program, "t:says", options={"reply": (status, x, y)})
    return judge_program(program, raw, "t:says", known, 1e-6).verdict


@pytest.fixture(autouse=True)
def says():
    bb.register_backend("t:says", cones=["nonneg"])(
        lambda _, s: bb.RawSolution(*s.options["reply"])
    )
    yield
    bb.unregister_backend("t:says")


@pytest.mark.parametrize(
    ("program", "reply", "expected"),
    [
        (PARABOLA, ("optimal", [1.0]), "accurate"),
        (PARABOLA, ("iteration-limit", [1.0]), "accurate"),
        (PARABOLA, ("iteration-limit", [0.5]), "not-converged"),
        (PARABOLA, ("optimal", [0.5]), "false-claim"),
        (PARABOLA, ("optimal", [5.0]), "false-claim"),  # The optimal value, at an infeasible point.
        (PARABOLA, ("infeasible",), "false-claim"),
        (PARABOLA, ("failed",), "failed"),
        (INFEASIBLE, ("infeasible",), "accurate"),
        (INFEASIBLE, ("unbounded",), "false-claim"),
        (INFEASIBLE, ("optimal", [0.5]), "false-claim"),
        (INFEASIBLE, ("iteration-limit", [0.5]), "not-converged"),
        (UNBOUNDED, ("unbounded",), "accurate"),
        (UNBOUNDED, ("infeasible",), "false-claim"),
        (UNBOUNDED, ("optimal", [-1e3]), "false-claim"),
        (UNBOUNDED, ("optimal", [0.0], [0.0]), "false-claim"),
        (BOTH, ("infeasible",), "accurate"),
        (BOTH, ("unbounded",), "accurate"),
    ],
)
def test_against_the_reference(program, reply, expected):
    known = find_known(program, KnownOptimum("published", 17.0))
    assert known.source == "reference"
    assert verdict(program, known, *reply) == expected


def test_a_published_optimum_counts_to_its_digits():
    point = [1 - 1e-7]  # Its objective is 4.0000004.
    doubts = 1e-9, 1e-3
    found = [verdict(PARABOLA, KnownOptimum("published", 4.0, d), "optimal", point) for d in doubts]
    assert found == ["accurate", "not-judged"]
    coarse = KnownOptimum("published", 4.0, 1e-5)
    assert verdict(PARABOLA, coarse, "optimal", [1 - 1e-4]) == "off-target"


def test_an_ill_posed_program_is_not_judged_against_its_published_optimum():
    def refuse(*_):
        raise IllPosed("Its optimum is not attained.")

    known = find_known(PARABOLA, KnownOptimum("published", 4.0), reference=refuse)
    assert (known.source, known.value) == ("ill-posed", None)
    for reply in ("optimal", [1.0], [4.0]), ("optimal", [0.9]), ("infeasible",):
        assert verdict(PARABOLA, known, *reply) == "not-judged"
    assert verdict(PARABOLA, known, "optimal", [5.0]) == "false-claim"


def test_residuals_alone_prove_only_what_they_can():
    assert verdict(PARABOLA, KnownOptimum(), "optimal", [1.0], [4.0]) == "unverified"
    assert verdict(PARABOLA, KnownOptimum(), "optimal", [0.0], [6.0]) == "false-claim"
    assert verdict(PARABOLA, KnownOptimum(), "optimal", [3.0]) == "false-claim"
    assert verdict(PARABOLA, KnownOptimum(), "optimal", [1.0]) == "not-judged"
    assert verdict(PARABOLA, KnownOptimum(), "infeasible") == "not-judged"


def test_a_saddle_point_is_not_called_accurate():
    saddle = bb.Program([[1, 0], [0, -1]], [0, 0], [[0, 1]], [1], NONNEG)
    assert verdict(saddle, find_known(saddle, None), "optimal", [0, 0], [0]) == "not-judged"


def test_a_large_variable_hides_no_dual_residual():
    # min −x₁ for x₀ ≥ 1e9 and 0 ≤ x₁ ≤ 1. At x₁ = 0 and y = 0 the gap vanishes.
    A, cones = [[-1, 0], [0, -1], [0, 1]], bb.Cones(nonneg=3)
    program = bb.Program(c=[0, -1], A=A, b=[-1e9, 0, 1], cones=cones)
    assert verdict(program, KnownOptimum(), "optimal", [1e9, 0], [0, 0, 0]) == "off-target"
    assert verdict(program, KnownOptimum(), "optimal", [1e9, 1], [0, 0, 1]) == "unverified"


def test_the_gap_is_measured_without_the_objectives_constant():
    program = bb.Program(c=[1], A=[[-1]], b=[-1], cones=NONNEG, offset=1e9)
    for known in (KnownOptimum(), find_known(program, None)):
        assert verdict(program, known, "optimal", [1.001], [1]) == "off-target"


def test_unbounded_is_false_of_an_infeasible_program_only_where_it_is_refuted():
    assert verdict(
        INFEASIBLE, KnownOptimum("reference", statuses=("infeasible",)), "unbounded"
    ) == ("not-judged")
