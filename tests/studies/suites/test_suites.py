"""A suite is written, answered elsewhere, and judged."""

import csv
import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import bernbench as bb
from bernbench.cli import app
from bernbench.studies.suites.answers import read_answer
from bernbench.studies.suites.judging import plan_judging
from bernbench.studies.suites.writing import write_suite

pytestmark = pytest.mark.slow

EXAMPLES = Path(__file__).resolve().parents[3] / "examples"
STUDY = """
name = "small"
plugins = ["mine.py"]
diagnose = true
try_remedies = 1
stop_after_misses = 1

[[sweep]]
target = "x - 1/3"
degree = [0, 1, 2]
upper = 0.25
basis = "legendre"
objective = ["quadratic", "norm"]
backend = ["direct:osqp", "kkt:active-set"]
tolerance = ["default"]

[[sweep]]
target = "f2"
degree = 3
constraint = "cone"
formulation = "mine:dual"

[[sweep]]
program = "empty.qps"
"""
PLUGIN = """
import bernbench as bb

@bb.register_formulation("mine:dual", constraints={"cone"})
def dual(problem, basis, objective):
    written = bb.formulate(problem, basis, objective, formulation="moment")
    return written.program, written.decode
"""


def command(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


def index(folder):
    with open(folder / "index.csv", newline="") as file:
        return list(csv.DictReader(file))


def numbers(vector):
    return "\n".join(map(repr, vector.tolist()))


@pytest.fixture(scope="module")
def suite(tmp_path_factory):
    """Moved away from its study, plug-in and inputs, as it is when it is sent to somebody."""
    home = tmp_path_factory.mktemp("home")
    (home / "study.toml").write_text(STUDY)
    (home / "mine.py").write_text(PLUGIN)
    empty = bb.Program(None, [1], [[1], [-1]], [0, -1], bb.Cones(nonneg=2))
    bb.write_program(empty, home / "empty.qps")
    assert "Wrote 8 programs" in command("suite", home / "study.toml", "--out", home / "suite")
    moved = shutil.move(home / "suite", tmp_path_factory.mktemp("away"))
    shutil.rmtree(home)
    return Path(moved)


def test_the_index_has_exact_optima_and_each_format_that_fits(suite):
    rows = index(suite)
    # The nearest constant in [0, 1/4] is the mean. The nearest line is x/4, at a squared
    # distance of ∫(3x/4 − 1/3)² = 7/144.
    assert rows[0]["problem_optimum"] == "0"
    assert rows[2]["name"] == "003-x-1-3-linear-1-legendre-quadratic"
    exact, rounded = (Fraction(rows[2][f"{part}_optimum"]) for part in ("problem", "program"))
    assert abs(exact - Fraction(7, 144)) < 1e-26 < abs(rounded - exact) < 1e-16
    assert abs(Fraction(rows[3]["problem_optimum"]) ** 2 - Fraction(7, 144)) < 1e-25
    assert float(rows[2]["objective_condition"]) == pytest.approx(1, rel=1e-12, abs=0)
    assert [bool(row["qps"]) for row in rows] == [True, False] * 3 + [False, True]
    assert (rows[-2]["needs_duals"], rows[-1]["program_status"]) == ("True", "infeasible")
    for row in rows[:-1]:
        for path in filter(None, map(row.get, ("qps", "sdpa", "cbf", "mat", "npz"))):
            found = bb.solve_program(bb.read_program(suite / path)).objective
            assert found == pytest.approx(float(row["program_optimum"]), rel=0, abs=1e-7), path


def test_answers_in_any_format_become_rows_that_compare(suite, tmp_path):
    rows, answers = index(suite), tmp_path / "answers"
    answers.mkdir()

    def answer(number, text):
        (answers / f"{rows[number]['name']}.txt").write_text(text)

    answer(0, "1 2 3 4 5 6 7")
    answer(2, numbers(bb.solve_program(bb.read_program(suite / rows[2]["qps"]), "direct:highs").x))
    longer = bb.read_program(suite / rows[4]["sdpa"])
    assert longer.c.size > int(rows[4]["variables"])
    answer(3, "status optimal\ntime 0.5\niterations 7\n0 0 0")
    answer(4, numbers(bb.reference(longer).x.astype(float)))
    answer(5, "status infeasible")
    dual = bb.reference(bb.read_program(suite / rows[6]["npz"]))
    answer(6, f"{numbers(dual.x.astype(float))}\ny\n{numbers(dual.y.astype(float))}")
    answer(7, "status infeasible")
    command("judge", suite, answers, "--out", tmp_path / "first", "-j", 1)
    table = bb.load_results(tmp_path / "first")
    good, bad, false = "accurate", "failed", "false-claim"
    assert table.verdict.tolist() == [bad, bad, good, "off-target", good, false, good, good]
    assert set(table.backend) == {"external"} and (tmp_path / "first" / "report.html").is_file()
    assert (
        "7 numbers, for 1 or 2 or 3 variables" in table.message[0] and "no file" in table.message[1]
    )
    assert (table.solve_time[3], table.formulate_time[3], table.iterations[3]) == (0.5, 0, 7)

    answer(2, "tolerance 1e-9\n0 0")  # A row matches whatever its answer says.
    shutil.copytree(tmp_path / "first", tmp_path / "second")
    command("judge", suite, answers, "--out", tmp_path / "second", "-j", 1, "--no-report")
    comparison = bb.compare_results(tmp_path / "first", tmp_path / "second")
    assert (comparison.shared, [change.row for change in comparison.regressions]) == (8, [3])


@pytest.mark.parametrize(
    ("data", "fault"),
    [
        (b"0.5 -2", None),
        (b"x = [5D-1, -2.0, 9];  % with the file's own variable\r\n", None),
        ("Status: Optimal\n0.5\n−2\n".encode("utf-16"), None),
        (b"", "0 numbers"),
        (b"0.5", "1 numbers, for 2 or 3"),
        (b"0,5\n-2,0", "with a point"),
        (b"0.5\nnan", "line 2: 'nan' is not a finite"),
        (b"cost 0.5\nX2 -2", "line 1: expected a number"),
        (b"0.5 -2\nstatus sorted", "line 2: Unknown status"),
        (b"0.5 -2\ny 1", "y has 1 numbers"),
        (b"0.5 -2\ntolerance 0", "line 2: tolerance must be"),
        (b"\0\1", "not text"),
        pytest.param(b"1 " * 600_000, "bytes", id="huge"),
    ],
)
def test_an_answer_is_read_or_is_a_failure_with_its_reason(data, fault, tmp_path):
    (path := tmp_path / "a.sol").write_bytes(data)
    raw = read_answer("a", [path], bb.Program(c=[1, 1]), [2, 3])
    if fault is None:
        assert raw.status == "optimal" and np.array_equal(raw.x, [0.5, -2])
    else:
        assert (raw.status, raw.x) == ("failed", None) and fault in raw.message


def test_a_second_name_joins_the_first_and_a_name_replaces_itself(suite, tmp_path):
    row, out = index(suite)[2], tmp_path / "out"
    exact = bb.reference(bb.read_program(suite / row["npz"])).x.astype(float)

    def judge(name, text):
        (answers := tmp_path / "answers").mkdir()
        (answers / f"{row['name']}.txt").write_text(text)
        command("judge", suite, answers, "--out", out, "--name", name, "-j", 1, "--no-report")
        shutil.rmtree(answers)
        return bb.load_results(out)

    series = pd.Series(exact).to_csv(index=False)
    first = judge("one", f"status Solved\ntime 0.5\ntolerance 1e-9\niterations 4\n{series}")
    assert first.verdict[2] == "accurate"
    both = judge("the other", "9 9")
    pd.testing.assert_frame_equal(both[:8], first)
    assert (both.backend[10], both.verdict[10]) == ("the other", "false-claim")
    with closing(sqlite3.connect(out / "store.sqlite")) as sql:  # None was judged twice.
        assert sql.execute("SELECT count(*) FROM attempts").fetchone() == (16,)
    comparison = bb.compare_results(out, out, routes=["one", "the other"])
    assert [change.row for change in comparison.regressions] == [11]

    again = judge("one", "status infeasible")
    assert again.backend.value_counts().to_dict() == {"one": 8, "the other": 8}
    assert again.status[again.backend == "one"].tolist()[2] == "infeasible"
    with bb.open_results(out) as results:
        assert results.command.count("bernbench judge") == 2
    with pytest.raises(bb.Unsupported, match="computed elsewhere"):
        bb.export_attempt(out, 3)


def test_what_cannot_be_judged_is_refused_at_once(suite, tmp_path):
    first, second = (row["npz"] for row in index(suite)[2:4])
    with pytest.raises(bb.InvalidProblem, match="has no answer to this suite"):
        plan_judging(suite, suite / "programs")
    with pytest.raises(bb.InvalidProblem, match="not a finished suite"):
        plan_judging(tmp_path, suite)
    with pytest.raises(bb.InvalidProblem, match="--name"):
        plan_judging(suite, tmp_path, "direct:osqp")
    copy = Path(shutil.copytree(suite, tmp_path / "copy"))
    shutil.copy(copy / second, copy / first)
    (tmp_path / f"{Path(first).stem}.txt").write_text("0 0")
    with pytest.raises(bb.InvalidProblem, match="is not what its study gives"):
        plan_judging(copy, tmp_path)


def test_writing_again_removes_only_our_own_files(tmp_path):
    def write(degree):
        study = bb.Study("s", {"target": "x", "degree": degree}, conditioning=False)
        return write_suite(study, tmp_path, progress=False)

    old = write(1)[0]
    (tmp_path / old["qps"]).write_text("edited")
    new = write(2)[0]
    assert not (tmp_path / old["cbf"]).exists() and (tmp_path / new["cbf"]).exists()
    with pytest.raises(bb.Error, match="was edited"):
        write(1)
    assert (tmp_path / old["qps"]).read_text() == "edited" and index(tmp_path)[0]["degree"] == "2"


@pytest.mark.skipif(
    not shutil.which("csdp") and os.environ.get("CI") != "true", reason="csdp is not installed"
)
def test_csdp_answers_the_example(tmp_path):
    suite, answers, out = (tmp_path / name for name in ("suite", "answers", "judged"))
    command("suite", EXAMPLES / "csdp_suite.toml", "--out", suite)
    subprocess.run([sys.executable, EXAMPLES / "csdp_suite.py", suite, answers], check=True)
    command("judge", suite, answers, "--name", "csdp", "--out", out, "-j", 1, "--no-report")
    table = bb.load_results(out)
    assert len(table) == 8 and set(table.backend) == {"csdp"} and table.distance.notna().all()
    assert set(table[table.basis == "chebyshev"].verdict) <= {"accurate", "off-target"}
    assert (table[table.degree == 4].distance < 1e-4).all()  # The root of its gap of 1e-8.
