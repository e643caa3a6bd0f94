"""``bernbench run``, ``init``, ``compare`` and ``export``."""

import json
import os
import re
import shutil
import sqlite3
import subprocess
import sys
import warnings
from contextlib import closing, suppress

import numpy as np
import pytest
from studies.running.tools import run, start_command

import bernbench as bb
from bernbench.cli import main

SWEEP = {"target": "f2", "degree": [2, 4], "backend": ["direct:clarabel", "kkt:active-set"]}


@pytest.fixture
def command(monkeypatch, capsys, tmp_path):
    """Runs the command in an empty folder, and returns its exit code, output and errors."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("warnings.formatwarning", warnings.formatwarning)

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["bernbench", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capsys.readouterr()

    return call


@pytest.fixture(scope="module")
def before(tmp_path_factory):
    folder = tmp_path_factory.mktemp("before")
    run({"sweep": SWEEP | {"tolerance": 1e-10}}, folder)
    return folder


def edited(folder, copy, assignments):
    """A copy of an output folder in which row 1 came out otherwise."""
    shutil.copytree(folder, copy)
    with closing(sqlite3.connect(copy / "store.sqlite")) as sql, sql:
        first = "SELECT attempt FROM plan WHERE row = 1"
        sql.execute(f"UPDATE attempts SET {assignments} WHERE key = ({first})")
    return copy


def test_the_starter_is_counted_and_runs(command, tmp_path):
    assert command("init", "mine.toml")[0] == 0
    code, printed, _ = command("run", "mine.toml", "--dry-run")
    assert (code, printed.splitlines()[0]) == (0, "mine: 48 attempts on 12 problems")
    assert os.listdir() == ["mine.toml"]

    code, printed, errors = command("run", "mine.toml", "--no-report")
    assert code == 0 and "48/48 attempts" in errors and "\x1b" not in errors + printed
    assert re.search(r"\n  kkt:exchange +6/6 +12 ", printed)
    assert "monomial cone SDP" in printed and len(printed.splitlines()) < 25
    assert printed.splitlines()[-1] == f"Results: {os.path.join('results', 'mine', 'results.csv')}"
    assert len(bb.load_results("results/mine")) == 48
    assert "48 already stored" in command("run", "mine.toml", "--no-report")[2]


def test_a_whole_run_names_its_report_and_warns_of_nothing(tmp_path):
    """Pyomo holds process-wide locks, which Python reports as leaked when a worker is killed."""
    (tmp_path / "s.toml").write_text(
        '[[sweep]]\ntarget = "f2"\ndegree = 2\nbackend = "pyomo:highs"'
    )
    with start_command("run", "s.toml", cwd=tmp_path) as running:
        printed, errors = running.communicate()
    assert running.returncode == 0
    assert "pyomo:highs" in (tmp_path / printed.split("Report:")[1].strip()).read_text("utf-8")
    assert "warning" not in errors.lower()


def test_every_line_of_the_starter_may_be_uncommented(command, tmp_path):
    command("init")
    text = (tmp_path / "study.toml").read_text(encoding="utf-8")
    (tmp_path / "study.toml").write_text(re.sub(r"(?m)^# (?!plugins)(?=[\w.]+ = )", "", text))
    code, printed, _ = command("run", "study.toml", "--dry-run")
    assert code == 0 and printed.startswith("my-study: ")


def test_init_replaces_nothing(command, tmp_path):
    (tmp_path / "mine.toml").write_text("mine")
    code, _, errors = command("init", "mine.toml")
    assert (code, (tmp_path / "mine.toml").read_text()) == (2, "mine") and "exists" in errors


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run studie.toml", "Did you mean 'study.toml'"),
        ("run study.toml --jobs 0", "jobs must be 1 or more"),
        ("run study.toml --jobs 2 --scheduler tcp://127.0.0.1:1", "not both"),
        ("run study.toml --out study.toml", "it is a file"),
        ("compare . .", "has no store.sqlite"),
        ("export nowhere 1", "has no store.sqlite"),
    ],
)
def test_bad_input_gets_one_line(command, arguments, message):
    command("init")
    code, _, errors = command(*arguments.split())
    assert code == 2 and message in errors and len(errors.splitlines()) == 1
    assert os.listdir() == ["study.toml"]


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_terminal_gets_a_bar_with_the_time_left(tmp_path):
    (tmp_path / "s.toml").write_text('[[sweep]]\ntarget = "f2"\ndegree = [1, 2]')
    ours, theirs = os.openpty()
    arguments = [sys.executable, "-m", "bernbench", "run", "s.toml", "-j1", "--no-report"]
    environment = os.environ | {"TERM": "xterm", "NO_COLOR": "1"}
    shown = b""
    with subprocess.Popen(arguments, cwd=tmp_path, stdout=-3, stderr=theirs, env=environment):
        os.close(theirs)
        with open(ours, "rb", 0) as screen, suppress(OSError):
            while chunk := screen.read(4096):
                shown += chunk
    assert re.search(r"━.*2/2.* attempts.*0:00:00.* left", shown.decode())


def test_a_second_run_compares_as_unchanged(command, before, tmp_path):
    sweep = SWEEP | {"degree": [5, 4, 2], "tolerance": 1e-10}
    run({"time_limit": 30, "sweep": sweep}, tmp_path / "after")
    code, printed, _ = command("compare", before, "after")
    assert code == 0
    assert printed.startswith("4 attempts compared. Regressions: 0, improvements: 0, other")
    assert "2 only in the second" in printed


@pytest.mark.parametrize(
    ("old", "new", "code", "line"),
    [
        ("", "verdict = 'false-claim'", 1, "Regressions:\n  row 1: direct:clarabel bernstein"),
        ("", "verdict = 'timeout', total_time = NULL", 1, "accurate -> timeout"),
        ("", "verdict = 'unavailable'", 1, "accurate -> unavailable"),
        ("verdict = 'crashed'", "", 0, "Improvements:"),
        ("verdict = 'off-target'", "verdict = 'not-converged'", 0, "Other changes:"),
        ("total_time = 59", "verdict = 'timeout'", 0, "near the time limit"),
        ("", "total_time = 20, solve_time = 20", 0, "other changes: 0"),
        ("distance = 1e-4", "distance = 1e-2", 1, "distance 1.0e-04 -> 1.0e-02"),
        ("distance = 1e-4", "distance = 2e-4", 0, "other changes: 0"),
        ("distance = 1e-11", "distance = 1e-8", 0, "other changes: 1"),
        ("distance = 0", "distance = 1e-15", 0, "other changes: 0"),
        ("", "solver_version = 'clarabel 99'", 0, "clarabel 99"),
    ],
)
def test_compare_tells_regressions_from_noise(command, before, tmp_path, old, new, code, line):
    first = edited(before, tmp_path / "a", old or "repeats = 1")
    second = edited(before, tmp_path / "b", new or "repeats = 1")
    found, printed, _ = command("compare", first, second)
    assert found == code and line in printed


def test_compare_refuses_an_unfinished_run(command, before, tmp_path):
    code, _, errors = command("compare", before, edited(before, tmp_path / "b", "key = 'gone'"))
    assert code == 2 and "only 3 of its 4 attempts" in errors


@pytest.mark.parametrize("target", ["f2", lambda x: np.cos(5 * x)], ids=["named", "callable"])
def test_an_exported_row_repeats_without_bernbench(command, tmp_path, target):
    sweep = {"target": target, "degree": 4, "constraint": "cone", "backend": "direct:scs"}
    run({"sweep": sweep | {"tolerance": 1e-7, "options": {"max_iters": 30}}}, "out")
    assert command("export", "out", 1)[0] == 0
    folder = shutil.move(tmp_path / "out" / "row-1", tmp_path / "sent")
    without = "import runpy, sys; sys.modules['bernbench'] = None; "
    script = f"{without}runpy.run_path({str(folder / 'reproduce.py')!r}, run_name='__main__')"
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    record = json.loads((folder / "attempt.json").read_text())
    assert f"x: {record['x']}" in printed and "iterations: 30" in printed
    exact = bb.reference(bb.Problem(target, 4, constraint="cone")).polynomial
    assert record["first_entries_of_true_x"] == pytest.approx(exact.coefficients(record["basis"]))


@pytest.mark.parametrize(
    ("row", "message"), [(0, "rows are 1 to 4"), (10**30, "rows are 1 to 4"), (2, "kkt:active-set")]
)
def test_export_explains_a_row_that_it_cannot_write(command, before, row, message):
    code, _, errors = command("export", before, row, "--out", "sent")
    assert code == 2 and message in errors and os.listdir() == []
