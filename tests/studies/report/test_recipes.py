"""A recipe is chosen without the held-out targets, and holds up to its frontier."""

import math
import tarfile
from pathlib import Path

import pytest
from studies.report.tools import NASTY, attempt, rows_of, run

import bernbench as bb
from bernbench.studies.report.leagues import leagues
from bernbench.studies.report.recipes import as_python

RELEASED = Path(__file__).parents[2] / "released"


def route(tolerance, reach, degrees=(2, 4, 8), backend="direct:osqp"):
    """Rows that are accurate on each target up to its degree in ``reach``."""
    return [
        attempt(backend, m, 1e-9 if m <= top else 1e-2, target=target, tolerance=tolerance)
        for target, top in reach.items()
        for m in degrees
    ]


def entry_of(*attempts):
    ((entry,),) = (league.entries for league in leagues(rows_of(*attempts)))
    return entry


def test_a_held_out_target_scores_the_recipe_and_does_not_choose_it():
    entry = entry_of(*route(1e-9, {"a": 4, "b": 4}), *route(1e-12, {"a": 8, "b": 2}))
    assert entry.arguments["tolerance"] == 1e-12
    assert (entry.frontier, entry.held_out, entry.recipe, entry.best) == (2, (1, 3), (4, 6), (5, 6))


def test_the_frontier_ends_at_the_first_miss_gap_or_stop_by_the_clock():
    low, middle, high = route(1e-9, {"a": 8})
    assert entry_of(low, middle, high).frontier == 8
    for broken in ({"verdict": "off-target"}, {"verdict": "not-judged"}, {"status": "time-limit"}):
        assert entry_of(low, middle | broken, high).frontier == 2
    assert entry_of(low, high, *route(1e-3, {"a": 0})).frontier == 2


def test_where_every_route_misses_the_recipe_is_the_nearest():
    misses = [attempt("direct:osqp", 2, 100 * own, tolerance=own) for own in (1e-3, 1e-7, 1e-5)]
    assert entry_of(*misses).arguments["tolerance"] == 1e-7


def test_equal_routes_go_to_the_thinnest_layer():
    layers = [
        row for name in ("pyomo", "direct") for row in route(1e-9, {"a": 8}, [2], f"{name}:scs")
    ]
    assert entry_of(*layers).arguments["backend"] == "direct:scs"


def test_a_recipe_is_python_whatever_its_values():
    arguments = {"backend": NASTY, "options": {"a\n'": True, "b": [math.inf, 1e-12, "\u2028"]}}
    assert eval(f"dict({as_python(arguments)})") == arguments


def test_a_pasted_recipe_is_accurate_up_to_its_frontier(tmp_path):
    sweep = {"target": ["f0", "f3"], "degree": [4, 8, 45], "backend": "direct:osqp"}
    sweep |= {"basis": "bernstein", "objective": "quadratic", "tolerance": [1e-2, 1e-11]}
    sweep["options"] = {"osqp": {"max_iter": 50_000}}
    (row,) = bb.league(run({"sweep": sweep, "conditioning": False}, tmp_path)).itertuples()
    assert (row.solver, row.frontier, row.top_degree) == ("osqp", 8, 45)
    for problem in (bb.Problem(target, m) for target in ("f0", "f3") for m in (4, 8)):
        answer = eval(f"bb.solve(problem, {row.recipe})", {"bb": bb, "problem": problem})
        assert bb.judge(answer).verdict == "accurate"


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_a_released_folder_has_a_league(release, tmp_path):
    with tarfile.open(RELEASED / release / "folder.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    (store,) = tmp_path.rglob("store.sqlite")
    table = bb.league(store.parent)
    ran = set(bb.load_results(store.parent).backend)
    assert table.frontier.notna().any()
    assert {arguments["backend"] for arguments in table.arguments} <= ran


def test_a_study_of_baselines_has_an_empty_league(tmp_path):
    table = bb.league(run({"sweep": {"target": "f2", "degree": 2, "baseline": "p1"}}, tmp_path))
    assert table.empty and {"solver", "recipe", "frontier"} <= set(table)
