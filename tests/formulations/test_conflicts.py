"""Contradictions: which conditions are named, and what happens when time runs out."""

from dataclasses import replace

import pytest

import bernbench as bb
from bernbench.formulations import explanation
from bernbench.formulations.conflicts import find_conflict, is_feasible
from bernbench.formulations.reduction.search import Search

PAIR = ["q(0.2) >= 3", "q(0.2) <= 1"]


@pytest.mark.parametrize(
    ("degree", "constraint", "idle"),
    [(12, "linear", "q({x}) <= 2"), (12, "cone", "q({x}) <= 50"), (3, "linear", "q({x}) = {x}")],
)
def test_two_conditions_are_named_among_a_hundred(degree, constraint, idle):
    """The first and last kinds also conflict with q(0.2) ≥ 3, though only many at a time."""
    others = [idle.format(x=(k + 0.5) / 100) for k in range(98)]
    problem = bb.Problem("f2", degree, constraint=constraint, conditions=others + PAIR)
    assert find_conflict(problem.description) == (PAIR, True)


def test_a_large_conflict_has_no_spare_member():
    idle = [f"q({k / 10}) <= 9000" for k in range(11)]
    needed = [f"q({k / 5}) {'>= 1' if k % 2 else '<= -1'}" for k in range(6)]  # Five sign changes.
    problem = bb.Problem("f2", 4, lower=None, conditions=idle[:5] + needed + idle[5:])
    assert find_conflict(problem.description) == (needed, True)


@pytest.mark.parametrize("constraint", ["linear", "cone"])
def test_a_contradiction_across_many_pieces_needs_no_slow_search(constraint, monkeypatch):
    monkeypatch.setattr(Search, "exactly", None)
    fields = {"pieces": 40, "shape": "increasing", "constraint": constraint}
    problem = bb.Problem("f2", 3, conditions="q(0.2) = 1; q(0.8) = 0.5", **fields)
    assert not is_feasible(problem.description)
    assert is_feasible(replace(problem, conditions="q(0.2) = 1; q(0.8) = 1.5").description)


def test_an_explanation_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(explanation, "_CONFLICT_SECONDS", -1.0)
    conditions = [f"q({k / 30}) <= 7" for k in range(28)] + PAIR
    answer = bb.solve(bb.Problem("f2", 3, conditions=conditions), "kkt:active-set")
    assert answer.status == "infeasible"
    assert "and 11 more. The search was cut short" in answer.message


def test_running_out_of_time_decides_nothing_and_is_not_remembered():
    problem = bb.Problem("f2", 6, conditions="q(0.123) >= 3; q(0.123) <= 1")
    hurried = bb.solve(problem, "kkt:active-set", time_limit=1e-9)
    assert (hurried.status, hurried.polynomial) == ("time-limit", None)
    assert bb.solve(problem, "kkt:active-set").status == "infeasible"


def test_too_many_conditions_are_refused_before_any_is_read():
    with pytest.raises(bb.InvalidProblem, match="2,000 conditions, above the limit of 500"):
        bb.Problem("f2", 3, conditions=["unreadable"] * 2000)
