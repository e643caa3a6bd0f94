"""Whatever a backend does costs one honest row."""

import os
import subprocess
import sys
import textwrap
import time

import pytest
from studies.running.tools import (
    assert_same_results,
    calls,
    has_ended,
    run,
    wait_until,
    write_study,
)

import bernbench as bb
from bernbench.studies.planning.plan import plan_study
from bernbench.studies.running.runner import run_plan

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform == "win32", reason="the plug-ins use POSIX calls"),
]

MISCHIEF = {
    "t:hangs": ("timeout", "t:hangs was killed for passing the time limit of 2 s"),
    "t:segfaults": ("crashed", "died of SIGSEGV while solving"),
    "t:raises": ("failed", "ZeroDivisionError"),
    "t:exits": ("crashed", "exited with code 0 while solving"),
    "t:quits": ("failed", "SystemExit: enough"),
    "t:no-memory": ("crashed", "MemoryError"),
}


def test_each_kind_of_failure_leaves_one_row_among_good_ones(tmp_path):
    table = run(write_study(tmp_path, MISCHIEF, top="time_limit = 2"), tmp_path / "out", jobs=2)
    assert list(table.verdict[table.degree != 2]) == ["accurate"] * 2 * len(MISCHIEF)
    bad = table[table.degree == 2].set_index("backend")
    for name, (verdict, message) in MISCHIEF.items():
        assert (name, bad.verdict[name]) == (name, verdict)
        assert message in bad.message[name]
    assert bad.l2_error.isna().all() and bad.distance.isna().all()
    assert bad.reference_error.tolist() == [bb.reference(bb.Problem("f2", 2)).l2_error] * len(bad)
    with bb.open_results(tmp_path / "out") as results:
        crash = results.attempt(bad.row["t:segfaults"])
    assert "last words" in crash.output and "solvers.py" in crash.output
    assert crash.environment["threads"] == 1

    workers = {line.split()[2] for line in (tmp_path / "calls").read_text().splitlines()}
    assert len(workers) <= 2 + 3, "a worker is replaced only when it is lost"
    assert all(map(has_ended, workers))
    wait_until(lambda: all(map(has_ended, (tmp_path / "pids").read_text().split())), 10)


@pytest.mark.parametrize("backend", ["t:hoards", "t:child-hoards"])
def test_a_worker_over_the_memory_limit_is_a_crash(tmp_path, backend):
    study = write_study(tmp_path, [backend], top="memory_limit = 0.5")
    table = run(study, tmp_path / "out")
    assert list(table.verdict) == ["accurate", "crashed", "accurate"]
    assert "over its memory_limit of 0.5 GB while solving" in table.message[1]


def test_a_crash_in_the_warm_up_is_not_held_against_the_attempt(tmp_path):
    table = run(write_study(tmp_path, ["t:always-segfaults"], degree=[1]), tmp_path / "out")
    assert calls(tmp_path) == [("t:always-segfaults", 1)]
    assert list(table.message) == ["The worker died of SIGSEGV while solving."]


def test_one_job_and_two_agree(tmp_path):
    sweep = {
        "target": ["f0", "f2", "g1"],
        "degree": [2, 5],
        "constraint": ["linear", "cone"],
        "backend": ["direct:osqp", "direct:scs", "direct:clarabel", "auto"],
        "baseline": "zhang-shu",
    }
    one, two = (run({"sweep": sweep}, tmp_path / str(jobs), jobs=jobs) for jobs in (1, 2))
    assert_same_results(one, two)
    assert list(one.row) == list(range(1, 10 * 5 + 1))
    refused = one[one.verdict == "unsupported"]
    assert set(zip(refused.backend, refused.constraint, strict=True)) >= {("direct:osqp", "cone")}
    assert set(one.verdict[one.backend.str.startswith("kkt")]) == {"accurate"}


def test_results_do_not_depend_on_the_order_of_the_attempts(tmp_path):
    def rows(step):
        highs = ["direct:highs", "cvxpy:highs", "pyomo:highs"][::step]
        others = ["direct:osqp", "cvxpy:scs", "direct:clarabel", "auto"][::step]
        common = {"target": ["f2", "f0"][::step], "degree": [6, 2][::step]}
        sweeps = [
            common | {"backend": highs, "options": {"highs": {"threads": [1, 2][::step]}}},
            common | {"backend": others, "tolerance": [1e-9, None][::step]},
        ]
        table = run({"sweep": sweeps[::step]}, tmp_path / str(step)).drop(
            columns=["row", "problem"]
        )
        keys = ["target", "degree", "backend", "tolerance", "options"]
        return table.sort_values(keys, ignore_index=True)

    forward = rows(1)
    assert list(forward.status) == ["optimal"] * 56
    assert_same_results(forward, rows(-1))


def test_a_script_with_no_guard_sends_its_own_backend_and_target(tmp_path):
    script = """
        import numpy as np, bernbench as bb
        print("started")
        SHIFT = 0.25

        @bb.register_backend("mine:local", cones={"zero", "nonneg"})
        def local(program, settings):
            return bb.solve_program(program, tolerance=1e-11)

        sweep = dict(target=lambda x: x - SHIFT, degree=0, backend="mine:local")
        table = bb.run_study(bb.Study("s", sweep), report=False, progress=False)
        print(table.verdict[0], round(12 * table.l2_error[0] ** 2, 9))
    """
    (tmp_path / "script.py").write_text(textwrap.dedent(script))
    printed = subprocess.check_output([sys.executable, "script.py"], cwd=tmp_path, text=True)
    assert printed == "started\naccurate 1.0\n"
    with bb.open_results(tmp_path / "results" / "s") as results:
        assert results.command == "python script.py"


def test_a_plugin_that_cannot_be_pickled_is_loaded_in_the_worker(tmp_path):
    study = write_study(tmp_path, ["t:locked"], degree=[1])
    with (tmp_path / "solvers.py").open("a") as plugin:
        plugin.write("import threading\nLOCK = threading.Lock()\n")
        plugin.write("backend('t:locked')(lambda: LOCK.locked())\n")
    assert list(run(study, tmp_path / "out").verdict) == ["accurate"]


def test_what_a_plugin_does_on_loading_happens_in_the_worker_too(tmp_path):
    study = write_study(tmp_path, ["t:configured"], degree=[1])
    with (tmp_path / "solvers.py").open("a") as plugin:
        plugin.write("import colorsys\ncolorsys.configured = True\n")
        plugin.write("backend('t:configured')(lambda: colorsys.configured)\n")
    assert list(run(study, tmp_path / "out").verdict) == ["accurate"]


def test_a_plugin_edited_during_the_run_runs_as_it_was_planned(tmp_path):
    plan = plan_study(bb.Study.from_file(write_study(tmp_path, ["t:good"], degree=[1])))
    edited = (tmp_path / "solvers.py").read_text().replace("lambda: None", "lambda: 1 / 0")
    (tmp_path / "solvers.py").write_text(edited)
    run_plan(plan, tmp_path / "out", jobs=1, progress=False)
    assert list(bb.load_results(tmp_path / "out").verdict) == ["accurate"]
    copy = next((tmp_path / "out" / "plugins").glob("*/solvers.py"))
    assert "lambda: None" in copy.read_text()


def test_a_target_that_cannot_be_sent_is_refused_before_anything_is_written(tmp_path):
    endless = (n for n in range(3))
    with pytest.raises(bb.InvalidProblem, match="cannot be sent to a worker"):
        run({"sweep": {"target": lambda x: x if endless else 0, "degree": 1}}, tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.fixture
def scripted():
    """A backend whose n-th solve in a worker reports the n-th of these times."""
    times = iter([1000.0, 8.0, 3.0, 1.0])

    @bb.register_backend("t:scripted", cones={"zero", "nonneg"})
    def solve(program, settings):
        from bernbench.backends.contract import Times

        x = bb.solve_program(program, tolerance=1e-11).x
        seconds = next(times)
        return bb.RawSolution("optimal", x=x, times=Times(0.0, seconds))

    yield "t:scripted"
    bb.unregister_backend("t:scripted")


def test_times_are_medians_and_leave_out_the_warm_up(tmp_path, scripted):
    sweep = {"target": "f2", "degree": 2, "backend": scripted}
    table = run({"repeats": 3, "sweep": sweep}, tmp_path)
    assert table.solve_time[0] == 3.0


def test_a_slow_target_does_not_use_up_the_time_limit(tmp_path):
    parent, marker = os.getpid(), tmp_path / "slept"

    def slow(x):
        if os.getpid() != parent and not marker.exists():
            marker.touch()
            time.sleep(2.5)
        return x - 0.25

    sweep = {"target": slow, "degree": 2, "backend": "kkt:active-set"}
    table = run({"time_limit": 1, "sweep": sweep}, tmp_path / "out")
    assert marker.exists() and table.verdict[0] == "accurate"


def test_a_solver_that_keeps_its_limit_keeps_its_message(tmp_path):
    sweep = {"target": "f2", "degree": 60, "backend": "kkt:enumerate"}
    table = run({"time_limit": 0.2, "sweep": sweep}, tmp_path)
    assert (table.status[0], table.verdict[0]) == ("time-limit", "timeout")
    assert table.iterations[0] > 0


@pytest.fixture
def sabotage(tmp_path):
    """A target that breaks the worker's reference for degree 2, and logs each one computed."""
    parent, log = os.getpid(), tmp_path / "references"

    def target(x):
        home = sys.modules.get("bernbench.studies.planning.problem_subject")
        if os.getpid() != parent and home.reference.__name__ == "reference":

            def logged(problem, real=home.reference):
                with log.open("a") as stream:
                    print(problem.degree, file=stream)
                if problem.degree == 2:
                    raise bb.Error("Not certified.")
                return real(problem)

            home.reference = logged
        return x * x - 0.1

    return target


def test_each_reference_is_sought_once_and_a_missing_one_leaves_unjudged_rows(tmp_path, sabotage):
    sweep = {"target": sabotage, "degree": [1, 2], "backend": ["auto", "direct:scs"]}
    run({"sweep": sweep}, tmp_path, jobs=2)
    table = run({"sweep": sweep | {"tolerance": [None, 1e-9]}}, tmp_path)
    assert sorted((tmp_path / "references").read_text().split()) == ["1", "2"]
    unjudged = table[table.degree == 2]
    assert set(unjudged.verdict) == {""} and set(unjudged.status) == {"optimal"}
    assert unjudged.l2_error.notna().all() and unjudged.reference_error.isna().all()
    assert all(table.verdict[table.degree == 1])
    with bb.open_results(tmp_path) as results:
        assert results.warnings == ["Not certified."]
