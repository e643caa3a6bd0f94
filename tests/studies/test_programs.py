"""Studies of Programs, from files and from Python."""

import gzip
import json
import subprocess
import sys

import numpy as np
import pytest
from scipy import sparse
from studies.running.tools import assert_same_results, run, stored

import bernbench as bb
from bernbench.studies.planning.plan import plan_study

INFEASIBLE = bb.Program(c=[1], A=[[1], [-1]], b=[0, -1], cones=bb.Cones(nonneg=2))
UNBOUNDED = bb.Program(c=[1], A=[[1]], b=[0], cones=bb.Cones(nonneg=1))


def parabola(limit, size=1):
    """Σ (xᵢ − 3)² for x ≤ limit, whose optimum is size · (3 − limit)²."""
    one, unit = np.ones(size), sparse.eye(size)
    return bb.Program(2 * unit, -6 * one, unit, limit * one, bb.Cones(nonneg=size), 9 * size)


def write(folder, sweep='program = "sets/*.qps"', optima=None):
    (folder / "sets").mkdir(exist_ok=True)
    if optima is not None:
        (folder / "sets" / "optima.csv").write_bytes(optima)
        sweep += '\noptima = "sets/optima.csv"'
    (folder / "s.toml").write_text(f"[[sweep]]\n{sweep}\ntolerance = 1e-10\n")
    return folder / "s.toml"


def test_files_are_known_by_their_content(tmp_path):
    study, out = write(tmp_path), tmp_path / "out"
    bb.write_program(parabola(1), tmp_path / "sets" / "a.QPS")
    bb.write_program(parabola(2), tmp_path / "sets" / "b.qps")
    table = run(study, out)
    assert table.program.tolist() == table.target.tolist() == ["a", "b"]
    assert table.optimal_value.tolist() == [4, 1]
    assert {*table.verdict, *table.judged_against} == {"accurate", "reference"}
    assert table.degree.isna().all()
    assert_same_results(run(out / "study.toml", tmp_path / "again"), table)
    assert not bb.compare_results(out, tmp_path / "again").regressions

    script = bb.export_attempt(out, 1)
    subprocess.run([sys.executable, script], check=True, capture_output=True)

    (tmp_path / "sets" / "a.QPS").rename(tmp_path / "sets" / "c.qps")
    (tmp_path / "sets" / "b.qps").unlink()
    bb.write_program(parabola(0), tmp_path / "sets" / "b.qps")
    with pytest.warns(UserWarning, match="differs"):
        table = run(study, out)
    assert dict(zip(table.program, table.optimal_value, strict=True)) == {"b": 9, "c": 4}
    assert stored(out) == 3
    compared = bb.compare_results(tmp_path / "again", out)
    assert (compared.shared, compared.only_before, compared.only_after) == (1, 1, 1)
    bb.write_program(parabola(3), tmp_path / "sets" / "c.qps")
    with pytest.warns(UserWarning, match="differs"):
        run(study, out)
    with pytest.raises(bb.InvalidProblem, match="no attempt in common"):
        bb.compare_results(tmp_path / "again", out)


def test_a_pattern_finds_gzipped_files_in_any_case(tmp_path):
    bb.write_program(parabola(1), tmp_path / "a.QPS.GZ")
    plan = plan_study(bb.Study("s", {"program": tmp_path / "*.qps.gz"}))
    assert [str(attempt.problem) for attempt in plan.attempts] == ["a"]


def test_without_a_reference_a_row_is_judged_by_what_is_known(tmp_path, own_cache):
    (tmp_path / "optima.csv").write_text("name,optimum\nknown,4.00000000\n")
    programs = {"known": parabola(1), "unknown": parabola(2)}
    sweep = {"program": programs, "optima": tmp_path / "optima.csv", "tolerance": 1e-10}
    table = run({"sweep": sweep, "reference_time_limit": 1e-9}, tmp_path / "out")
    assert table.judged_against.tolist() == ["published", "residuals"]
    assert table.verdict.tolist() == ["accurate", "unverified"]


def test_the_reference_decides_against_a_published_optimum(tmp_path):
    (tmp_path / "optima.csv").write_text("name,optimum\nsmall,5.00\n")
    programs = {"small": parabola(1), "=none": INFEASIBLE, "down": UNBOUNDED}
    sweeps = [{"program": programs, "optima": tmp_path / "optima.csv", "tolerance": 1e-10}]
    table = run({"sweep": [*sweeps, {"target": "f2", "degree": 2}]}, tmp_path / "out")
    assert table.program.tolist() == [*programs, ""]
    assert table.judged_against.tolist()[:3] == ["reference"] * 3
    assert table.status.tolist()[1:3] == ["infeasible", "unbounded"]
    assert table.verdict.tolist() == ["accurate"] * 4
    assert table.degree[3] == 2
    with bb.open_results(tmp_path / "out") as results:
        assert "small is published as 5.0. The reference proves 4.0" in results.warnings[0]
        assert results.command.startswith("bernbench run")


@pytest.fixture
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("BERNBENCH_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache" / "optima"


def test_a_certified_optimum_is_kept_and_checked_again(tmp_path, own_cache):
    def judged_against(name, **settings):
        study = {"sweep": {"program": {name: parabola(1, 200)}}, **settings}
        (row,) = run(study, tmp_path / name).itertuples()
        return row.judged_against, row.verdict

    assert judged_against("cold", reference_time_limit=1e-9) == ("residuals", "unverified")
    assert judged_against("first") == ("reference", "accurate")
    assert judged_against("warm", reference_time_limit=1e-9) == ("reference", "accurate")
    (kept,) = own_cache.iterdir()
    wrong = bb.reference(parabola(2, 200)).to_dict()
    kept.write_bytes(gzip.compress(json.dumps(wrong).encode()))
    assert judged_against("wrong", reference_time_limit=1e-9) == ("residuals", "unverified")


def test_a_wrong_published_optimum_is_disputed_in_the_report(tmp_path, own_cache):
    (tmp_path / "optima.csv").write_text("name,optimum\ntypo,40.000000\n")
    sweep = {"program": {"typo": parabola(1)}, "optima": tmp_path / "optima.csv"}
    study = {"sweep": sweep | {"backend": "direct:highs"}, "reference_time_limit": 1e-9}
    (row,) = run(study, tmp_path / "out").itertuples()
    assert (row.verdict, row.judged_against) == ("unverified", "disputed")
    bb.write_report(tmp_path / "out")
    assert "The published optimum of typo is disputed" in (tmp_path / "out/report.md").read_text()


def test_another_rows_better_point_is_remarked_on(tmp_path, own_cache):
    # min 1e-5·x₁ + x₀ over 1 ≤ x₀ ≤ 2 and 0 ≤ x₁ ≤ 1. The small cost hides a poor x₁.
    rows, sides = [[-1, 0], [1, 0], [0, -1], [0, 1]], [-1, 2, 0, 1]
    program = bb.Program(None, [1, 1e-5], rows, sides, bb.Cones(nonneg=4))
    bb.register_backend("t:poor", cones=["nonneg"])(
        lambda *_: bb.RawSolution("optimal", [1, 1], [1, 0, 0, 0])
    )
    try:
        sweep = {"program": {"box": program}, "backend": ["t:poor", "direct:highs"]}
        table = run({"sweep": sweep, "reference_time_limit": 1e-9}, tmp_path / "out")
    finally:
        bb.unregister_backend("t:poor")
    assert table.verdict.tolist() == ["unverified"] * 2
    assert table.reason[0].endswith("Row 2 (direct:highs) has a better feasible point, at 1.")
    assert "Row" not in table.reason[1]


@pytest.mark.parametrize(
    "text",
    [
        b"name,optimum\nA,4.00\n",
        "\ufeffName;Optimum;note\r\n\r\na;4,00;é\r\n".encode(),
        "name\toptimum\na.qps\t0.400D+01\n".encode("utf-16"),
        "Optima, März 2024\n\nname  optimum\n# b 7\na     4,00\n".encode("cp1252"),
    ],
)
def test_optima_as_people_save_them(tmp_path, text):
    study = write(tmp_path, optima=text)
    bb.write_program(parabola(1), tmp_path / "sets" / "a.qps")
    published = plan_study(bb.Study.from_file(study)).attempts[0].problem.published
    assert (published["value"], published["doubt"]) == (4, 0.01)


@pytest.mark.parametrize(
    ("sweep", "optima", "message"),
    [
        ('program = "sets/*.cbf"', None, "No file is or matches"),
        ('program = "sets"', None, "is a folder"),
        ('program = "sets/a.qps"\ndegree = 3', None, "'degree' does not go with 'program'"),
        ('program = "sets/a.qps"', b"a,4\n", "must name the columns"),
        ('program = "sets/a.qps"', b"name,optimum\na,four\n", "line 2: 'four' is not a number"),
        ('program = "sets/a.qps"', b"name,optimum\na,4,5\n", "line 2: It has more cells"),
        ('program = "sets/a.qps"', b"name,optimum\nb,4\n", "names none of the programs"),
    ],
)
def test_mistakes_are_named(tmp_path, sweep, optima, message):
    study = write(tmp_path, sweep, optima)
    bb.write_program(parabola(1), tmp_path / "sets" / "a.qps")
    with pytest.raises(bb.InvalidProblem, match=message):
        plan_study(bb.Study.from_file(study))


def test_a_study_keeps_the_neighbour_of_a_program_with_a_redundant_row(tmp_path, own_cache):
    row = np.array([0.3, 0.7, 1.1])
    sides = row.sum(), 0.1 * row.sum()
    posed = bb.Program(np.eye(3), np.zeros(3), [row, 0.1 * row], sides, bb.Cones(zero=2))
    (found,) = run({"sweep": {"program": {"twice": posed}}}, tmp_path / "out").itertuples()
    assert (found.verdict, found.backward_error) == ("accurate", 1e-14)
    assert found.optimal_value == pytest.approx(row.sum() ** 2 / (2 * row @ row), rel=1e-12, abs=0)
