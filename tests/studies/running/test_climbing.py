"""A route stops after misses at degrees running, and remedies climb as routes of their own."""

import pytest
from studies.running.tools import assert_same_results, calls, run, stored, write_study

import bernbench as bb
from bernbench.studies.planning.plan import plan_study
from bernbench.studies.report.terminal import summarize

pytestmark = pytest.mark.slow

DEGREES = [8, 1, 2, 4, 5, 6, 7]
PATCHY = 'backend("t:patchy")(lambda: sys._getframe(1).f_locals["degree"] in (2, 5, 6) and 1 / 0)\n'


def patchy(folder, top):
    study = write_study(folder, ["t:patchy"], DEGREES, f"conditioning = false\n{top}")
    if PATCHY not in (text := (folder / "solvers.py").read_text()):
        (folder / "solvers.py").write_text(text + PATCHY)
    return study


def test_a_route_stops_in_the_same_place_however_the_study_is_run(tmp_path):
    study, out = patchy(tmp_path, "stop_after_misses = 2"), tmp_path / "out"
    table = run(study, out)
    assert [degree for _, degree in calls(tmp_path)] == [1, 2, 4, 5, 6]
    skipped = table[table.verdict == "skipped"]
    assert list(skipped.degree) == [8, 7] and skipped.total_time.isna().all()
    assert all(why.startswith("Not run") and "degrees 5 and 6" in why for why in skipped.reason)
    (row,) = bb.league(out).itertuples()
    assert (row.frontier, row.accurate, row.problems, row.best_accurate) == (1, 2, 7, 2)
    with bb.open_results(out) as results:
        assert "2 accurate, 3 failed, 2 skipped" in summarize(results)

    assert_same_results(run(study, out), table)
    assert calls(tmp_path) == []
    assert_same_results(run(study, tmp_path / "two", jobs=2), table)


def test_stored_results_do_not_move_the_stop(tmp_path):
    everything = run(patchy(tmp_path, ""), tmp_path / "out")
    assert "skipped" not in set(everything.verdict)
    calls(tmp_path)
    with pytest.warns(UserWarning, match="differs"):
        stopped = run(patchy(tmp_path, "stop_after_misses = 2"), tmp_path / "out")
    assert list(stopped.degree[stopped.verdict == "skipped"]) == [8, 7]
    with pytest.warns(UserWarning, match="differs"):
        assert_same_results(run(patchy(tmp_path, ""), tmp_path / "out"), everything)
    assert calls(tmp_path) == []


def test_a_remedy_becomes_a_recipe(tmp_path):
    form = {"backend": "direct:highs", "basis": "bernstein", "objective": "quadratic"}
    sweeps = [
        form | {"target": "f2", "degree": 8},
        form | {"target": ["f2", "f3"], "degree": [8, 12], "diagnose": False},
    ]
    study = {"sweep": sweeps, "diagnose": True, "try_remedies": 1, "conditioning": False}
    table = run(study, tmp_path)
    assert list(table.cause) == ["settings", *[""] * 7]
    assert list(table.verdict) == ["off-target"] * 4 + ["accurate"] * 4
    (row,) = bb.league(tmp_path).itertuples()
    assert row.arguments["options"]["qp_regularization_value"] == 0
    assert (row.frontier, row.default_accurate, row.default_problems) == (12, 0, 4)
    assert_same_results(run(study, tmp_path), table)


TUNABLE = """
import bernbench as bb

remedies = {"idle": True}, {"careful": True}


@bb.register_backend("t:tunable", cones={"nonneg"}, traits=bb.Traits(alternatives=remedies))
def solve(program, settings):
    # Above degree 1 it needs both a tolerance and the second remedy.
    is_right = program.c.size <= 2 or (settings.options.get("careful") and settings.tolerance)
    raw = bb.solve_program(program, "direct:clarabel", tolerance=1e-12)
    return raw if is_right else bb.RawSolution("failed")
"""


def test_each_known_remedy_is_tried_on_each_good_route_and_only_a_cure_gets_rows(tmp_path):
    (tmp_path / "tunable.py").write_text(TUNABLE)
    sweep = {"target": ["f2", "f3"], "degree": [1, 2, 4], "backend": "t:tunable"}
    sweep |= {"objective": "quadratic", "tolerance": ["default", 1e-9]}
    study = {"sweep": sweep, "try_remedies": "known", "conditioning": False}
    study["plugins"] = [str(tmp_path / "tunable.py")]
    table = run(study, tmp_path / "out")
    assert list(table.options) == [""] * 12 + ['{"careful": true}'] * 6
    (row,) = bb.league(tmp_path / "out").itertuples()
    assert (row.frontier, row.arguments["tolerance"], row.default_accurate) == (4, 1e-9, 2)
    before = stored(tmp_path / "out")
    assert_same_results(run(study, tmp_path / "out"), table)
    assert stored(tmp_path / "out") == before


def test_thinnest_layer_keeps_one_backend_for_each_solver():
    sweep = {"target": "f2", "degree": 2, "backend": ["*:osqp", "pyomo:scs", "cvxpy:scs"]}
    plan = plan_study(bb.Study("thin", sweep | {"thinnest_layer": True}))
    assert [attempt.method.backend for attempt in plan.attempts] == ["direct:osqp", "cvxpy:scs"]


@pytest.mark.parametrize(
    ("top", "sweep", "message"),
    [
        ({"stop_after_misses": -1}, {}, "stop_after_misses"),
        ({"try_remedies": 2}, {}, "Add diagnose = true"),
        ({"try_remedies": "all"}, {}, 'must be "known" or a whole number'),
        ({"opening": "frontier"}, {}, "Did you mean 'frontiers'"),
        ({}, {"diagnose": True}, "belongs at the top"),
        ({}, {"stop_after_misses": [1, 2]}, "takes one value"),
    ],
)
def test_a_bad_key_says_how_to_mend_it(top, sweep, message):
    with pytest.raises(bb.InvalidProblem, match=message):
        bb.Study("bad", {"target": "f2", "degree": 2} | sweep, **top)
