"""Comparisons of stores whose cells are set by hand, so that nothing here is timed."""

import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from markdown_it import MarkdownIt
from studies.running.tools import run

import bernbench as bb
from bernbench.studies.planning.attempt import Method
from bernbench.studies.planning.problem_subject import ProblemSubject
from bernbench.studies.results.compare import Change, Comparison

OSQP = "backend = 'direct:osqp'"
FIRST = "key = (SELECT attempt FROM plan WHERE row = 1)"
PLAIN = (
    "verdict = 'accurate', status = 'optimal', distance = 0, violation = 0, iterations = 20, "
    "primal_residual = 0, dual_residual = 1e-12, cone_residual = 0, wrong_duals = 0, "
    "solve_time = 0.001, total_time = 0.002, formulate_time = 0, time_spread = 0.1, own_clock = 1"
)


@pytest.fixture(scope="module")
def two_solvers(tmp_path_factory):
    """Rows 1, 3, ... 11 are OSQP's at degrees 1 to 6, and the others Clarabel's."""
    folder = tmp_path_factory.mktemp("two")
    run(
        {
            "sweep": {
                "target": "f2",
                "degree": "1..6",
                "backend": ["direct:osqp", "direct:clarabel"],
            }
        },
        folder,
    )
    return folder


@pytest.fixture(scope="module")
def tuned(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tuned")
    problems = {"target": "f2", "degree": [6, 8], "tolerance": 1e-10}
    osqp = {"backend": "direct:osqp", "basis": ["bernstein", "legendre"]}
    osqp["options"] = {"osqp": [{}, {"max_iter": 2}]}
    run({"sweep": [problems | osqp, problems | {"backend": "direct:clarabel"}]}, folder)
    return folder


@pytest.fixture
def compare(two_solvers, tmp_path):
    """Each side is a list of SQL assignments, which apply to row 1 unless they have a WHERE."""

    def compare(old, new, **how):
        for name, edits in (("old", old), ("new", new)):
            shutil.copytree(two_solvers, tmp_path / name, dirs_exist_ok=True)
            with closing(sqlite3.connect(tmp_path / name / "store.sqlite")) as sql, sql:
                sql.execute(f"UPDATE attempts SET {PLAIN}")
                for edit in filter(None, [edits] if isinstance(edits, str) else edits):
                    where = "" if "WHERE" in edit else f" WHERE {FIRST}"
                    sql.execute(f"UPDATE attempts SET {edit}{where}")
        return bb.compare_results(tmp_path / "old", tmp_path / "new", **how)

    return compare


def outcome(comparison):
    kinds = ("regressions", "improvements", "others")
    return {kind: [c.row for c in found] for kind in kinds if (found := getattr(comparison, kind))}


def at(row):
    return f"WHERE key = (SELECT attempt FROM plan WHERE row = {row})"


NO_DUALS = "wrong_duals = NULL, dual_residual = NULL"
MISS = "verdict = 'off-target'"


@pytest.mark.parametrize(
    ("old", "new", "kind"),
    [
        ("", "wrong_duals = 1, dual_residual = 1", "regressions"),
        ("wrong_duals = 1, dual_residual = 1", "", "improvements"),
        (
            "wrong_duals = 1, dual_residual = 1e-4",
            "wrong_duals = 1, dual_residual = 1",
            "regressions",
        ),
        ("wrong_duals = 1, dual_residual = 1", "wrong_duals = 1, dual_residual = 2", None),
        ("", "dual_residual = 1e-4", None),
        ("", NO_DUALS, "regressions"),
        (NO_DUALS, "", None),
        (NO_DUALS, "wrong_duals = 1, dual_residual = 1", "regressions"),
        ("verdict = 'off-target'", "wrong_duals = 1, dual_residual = 1", "regressions"),
        ("wrong_duals = NULL", "wrong_duals = NULL, dual_residual = 0.5", "regressions"),
        ("wrong_duals = NULL", "wrong_duals = NULL, cone_residual = 0.5", "regressions"),
        ("wrong_duals = NULL", "wrong_duals = NULL, dual_residual = 1e-8", None),
        ("wrong_duals = NULL, dual_residual = 1", "wrong_duals = 1, dual_residual = 1", None),
        ("", "iterations = 41", "regressions"),
        ("", "iterations = 40", None),
        ("", "iterations = 9", "improvements"),
        ("iterations = 1", "iterations = 6", None),
        ("iterations = 0", "iterations = 100", "regressions"),
        ("", "iterations = NULL", None),
        ("verdict = 'off-target'", "iterations = 2000", "improvements"),
        ("", "verdict = 'off-target', iterations = 2", "regressions"),
        ("status = 'time-limit'", "status = 'time-limit', iterations = 2000", None),
        ("verdict = 'unverified'", "verdict = 'not-converged'", "regressions"),
        ("verdict = 'unverified'", "verdict = 'crashed'", "regressions"),
        ("verdict = 'unverified'", "verdict = 'unavailable'", "regressions"),
        ("verdict = 'failed'", "verdict = 'unverified'", "improvements"),
        ("", "verdict = 'unverified'", "others"),
        ("verdict = 'not-judged'", "verdict = 'crashed'", "regressions"),
        ("verdict = 'not-judged'", "verdict = 'off-target'", "others"),
        ("verdict = 'skipped', status = NULL", "", "improvements"),
        ("verdict = 'skipped', status = NULL", "verdict = 'failed'", "others"),
        ("", "verdict = 'skipped', status = NULL", "others"),
        ("", "solve_time = 1, total_time = 1", None),
        (f"{MISS}, l2_error = 2", f"{MISS}, l2_error = 2.001", "regressions"),
        (f"{MISS}, l2_error = 2.001", f"{MISS}, l2_error = 2, iterations = 99", "improvements"),
        (f"{MISS}, l2_error = 2", f"{MISS}, l2_error = 2 + 1e-9", None),
        (f"{MISS}, l2_error = 2, violation = 1", f"{MISS}, l2_error = 3, violation = 1", None),
        ("verdict = 'failed', l2_error = 2", f"{MISS}, l2_error = 3", "regressions"),
        ("verdict = NULL, l2_error = 2", "verdict = NULL, l2_error = 3", "regressions"),
        ("verdict = 'not-judged'", f"{MISS}, violation = 1", "regressions"),
        ("verdict = 'not-judged'", "verdict = 'false-claim', violation = NULL", "regressions"),
    ],
)
def test_what_counts_in_one_row(compare, old, new, kind):
    assert outcome(compare(old, new)) == ({kind: [1]} if kind else {})


POINTS = """
import bernbench as bb

@bb.register_backend("t:point", cones={"zero", "nonneg"})
def point(program, settings):
    y = settings.options.get("y")
    return bb.RawSolution("optimal", x=[settings.options.get("x", 1.0)], y=y and [y])
"""


def test_a_worse_objective_at_a_feasible_point_is_a_regression(tmp_path):
    """Each Program is of one x, and the backend answers with the x and the dual that it is told."""
    (tmp_path / "points.py").write_text(POINTS)
    at_most = {"A": [[1.0]], "cones": bb.Cones(nonneg=1)}
    # An indefinite P has no reference. In 'edge', a violation pays for the lead.
    programs = {
        "unknown": bb.Program([[-1e-30]], [-1.0], b=[0.18], **at_most),
        "constant": bb.Program([[-1e-30]], [-1.0], b=[0.18], offset=1e9, **at_most),
        "known": bb.Program(None, [-1.0], b=[0.25], **at_most),
    }
    edge = {"edge": bb.Program([[-1e-30]], [-1.0], b=[0.0], **at_most)}
    sweeps = [
        {"program": programs, "options": {"x": [0.18, 0.08, 0.18 - 1e-9, 0.3]}},
        {"program": edge, "options": [{"x": 9e-7, "y": 1.0}, {"x": -2e-7, "y": 1.0}]},
    ]
    study = {"plugins": [str(tmp_path / "points.py")]}
    table = run(
        study | {"sweep": [s | {"backend": "t:point"} for s in sweeps]}, out := tmp_path / "o"
    )
    assert list(table.judged_against[::4]) == ["residuals", "residuals", "reference", "residuals"]

    def changes(before, after):
        found = bb.compare_results(out, out, routes=[f"x={before}", f"x={after}"])
        return [[c.what for c in kind] for kind in (found.regressions, found.improvements)]

    worse = ["objective -0.18 -> -0.08", "objective 999999999.8 -> 999999999.9"]
    assert changes(0.18, 0.08) == [[*worse, f"off-target -> false-claim, {worse[0]}"], []]
    assert [len(kind) for kind in changes(0.08, 0.18)] == [0, 3]
    assert changes(0.18, 0.18 - 1e-9) == [[], []]
    assert "objective" not in str(changes(0.3, 0.08)[0])  # The first is infeasible.
    assert len(changes(0.18, 0.3)[0]) == 3
    assert "objective" not in str(changes(9e-7, -2e-7))


def test_an_answer_without_a_reference_still_shows_whether_it_is_feasible():
    problem = bb.Problem("x - 0.5", 1)
    unbounded = bb.solve(bb.Problem("x - 0.5", 1, lower=None))
    subject = ProblemSubject.of(problem, "x - 0.5", None)
    values = subject.score(problem, Method("auto", ""), unbounded, None, 1e-6)
    assert "verdict" not in values
    assert values["violation"] == pytest.approx(0.5, abs=1e-14)


def test_rows_that_a_regression_kept_from_running_are_regressions(compare):
    missed = [f"verdict = 'off-target' {at(row)}" for row in (5, 7)]
    skipped = [f"verdict = 'skipped', status = NULL {at(row)}" for row in (9, 11)]
    found = compare(f"verdict = 'failed' {at(11)}", missed + skipped)
    assert outcome(found) == {"regressions": [5, 7, 9], "others": [11]}


def test_a_route_that_stops_climbing_loses_the_degrees_above(tmp_path):
    sweep = {"target": "f2", "degree": "4..7", "backend": "direct:osqp", "tolerance": 1e-10}
    run({"stop_after_misses": 2, "sweep": sweep | {"options": [{}, {"max_iter": 2}]}}, tmp_path)
    found = bb.compare_results(tmp_path, tmp_path, routes=["direct:osqp", "max_iter=2"])
    assert [change.what for change in found.regressions[2:]] == ["accurate -> skipped"] * 2
    assert outcome(bb.compare_results(tmp_path, tmp_path)) == {}
    with pytest.raises(bb.Unsupported, match=r"never ran.*had missed"):
        bb.export_attempt(tmp_path, found.regressions[-1].row)


EVERY_OSQP_ROW = [1, 3, 5, 7, 9, 11]


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("", f"solve_time = 0.05 WHERE {OSQP}", {"regressions": EVERY_OSQP_ROW}),
        ("", f"solve_time = 0.0025 WHERE {OSQP}", {"regressions": EVERY_OSQP_ROW}),
        ("", f"solve_time = 0.0025, time_spread = 0.5 WHERE {OSQP}", {}),
        ("", f"solve_time = 0.05, time_spread = 3 WHERE {OSQP}", {"regressions": EVERY_OSQP_ROW}),
        (f"solve_time = 0.05 WHERE {OSQP}", "", {"improvements": EVERY_OSQP_ROW}),
        ("", "solve_time = 0.005 WHERE 1", {}),  # The machine was slower, for both solvers.
        ("", "solve_time = 0.05", {"regressions": [1]}),
        ("", "solve_time = 0.008", {}),  # A pause.
        ("", "solve_time = 0.05, time_spread = 0.98", {}),  # One repeat was as quick as before.
        ("solve_time = 1", "solve_time = 3", {"regressions": [1]}),
        ("solve_time = 1", "solve_time = 1.9", {}),
        ("solve_time = 1e-5", "own_clock = 0", {}),  # The whole call took as long as before.
        ("", "solve_time = 9, time_spread = NULL", {}),
    ],
)
def test_times_count_beyond_the_noise(compare, old, new, expected):
    assert outcome(compare(old, new, times=True)) == expected


def test_a_new_version_is_no_yardstick_for_the_machine(compare):
    slower = ["solve_time = 0.005 WHERE 1", f"solver_version = 'new' WHERE NOT {OSQP}"]
    assert outcome(compare("", slower, times=True)) == {"regressions": EVERY_OSQP_ROW}


@pytest.mark.parametrize("seed", range(20))
def test_a_busy_machine_raises_no_alarm(compare, seed):
    """Five repeats at up to twice the time, each paused for 4 ms in a third of its 3 ms slices."""
    random = np.random.default_rng(seed)
    work = 10 ** random.uniform(-5, 0, 12)

    def measured(load, pauses):
        for row, seconds in enumerate(work * load, 1):
            repeats = seconds + 0.004 * random.poisson(pauses * seconds / 0.003, 5)
            middle = np.median(repeats)
            yield f"solve_time = {middle}, time_spread = {np.ptp(repeats) / middle} {at(row)}"

    found = compare(measured(1, 0), measured(random.uniform(1, 2), 1 / 3), times=True)
    assert found.regressions == [] and "times as long" in found.notes[0]


def test_times_without_repeats_say_what_to_do(compare):
    with pytest.raises(bb.InvalidProblem, match="repeats = 5"):
        compare("time_spread = NULL WHERE 1", "", times=True)
    assert "Times not compared: 1," in compare("time_spread = NULL", "", times=True).describe()


def test_different_solvers_count_iterations_differently(compare):
    routes = ["direct:clarabel", "direct:osqp"]
    found = compare("", f"iterations = 2000 WHERE {OSQP}", routes=routes)
    assert (found.shared, outcome(found)) == (6, {}) and "not compared" in found.notes[0]


@pytest.mark.parametrize(
    ("first", "second", "shared"),
    [
        ("direct:osqp", "direct:osqp max_iter=2", 4),
        ("DIRECT:OSQP max_iter=default", "max_iter=2.0", 4),
        ("direct:osqp basis=legendre", "basis=Legendre max_iter=2 tolerance=1e-10", 2),
        ("direct:clarabel", "basis=legendre max_iter=2", 2),
    ],
)
def test_two_routes_of_one_folder(tuned, first, second, shared):
    worse = bb.compare_results(tuned, tuned, routes=(first, second))
    assert (worse.shared, len(worse.regressions), worse.only_after) == (shared, shared, 0)
    assert all('"max_iter": 2' in change.attempt for change in worse.regressions)
    better = bb.compare_results(tuned, tuned, routes=(second, first))
    assert (len(better.improvements), better.regressions) == (shared, [])


@pytest.mark.parametrize(
    ("routes", "message"),
    [
        (["direct:clarabel", "max_iter=2"], "Add basis=bernstein or basis=legendre"),
        (["direct:scs", "direct:osqp"], "There are: 'direct:osqp', 'direct:clarabel'"),
        (["direct:osqp", "direct:osqp maxiter=2"], "'direct:osqp basis=bernstein .*max_iter=2'"),
        (["direct:osqp", "direct:osqp rho=default"], "No row has the route"),
        (["direct:osqp", "direct:osqp"], "are the same rows"),
        (["direct:osqp", "direct:osqp max_iter 2"], "Cannot read the route"),
        (["direct:osqp", ""], "Cannot read the route"),
        ("ab", "must be two texts"),
    ],
)
def test_an_unclear_route_is_refused_with_the_choices(tuned, routes, message):
    with pytest.raises(bb.InvalidProblem, match=message):
        bb.compare_results(tuned, tuned, routes=routes)


def test_names_stay_text_in_markdown():
    name = "`a`` <b>x</b> *y* [z](u) | @you\n# 1 -> 2"
    changes = [Change(row, name, "accurate -> failed") for row in (1, 2, 3)]
    text = Comparison(3, 0, 0, [name], changes, [], [], routes=(name, "b")).markdown(2)
    assert text.startswith("### bernbench: 3 regressions\n") and "and 1 more" in text
    shown = "<code>`a`` &lt;b&gt;x&lt;/b&gt; *y* [z](u) | @you # 1 -&gt; 2</code>"
    assert MarkdownIt().render(text).count(shown) == 4
