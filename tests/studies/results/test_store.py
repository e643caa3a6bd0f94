"""What the store keeps, and that nothing destroys it."""

import csv
import math
import shutil
import sqlite3
import sys
from contextlib import closing
from pathlib import Path, PureWindowsPath

import numpy as np
import pytest
from studies.running.tools import run, start_command, stored

import bernbench as bb
from bernbench.studies.results import schema
from bernbench.studies.results.columns import COLUMNS
from bernbench.studies.results.store import sqlite_uri


def dip(x):
    return np.abs(x - 1.5) - 0.1


STUDY = {
    "name": "kept'); DROP TABLE attempts; --",
    "description": "[bold]all[/bold] of it",
    "sweep": [
        {
            "target": dip,
            "degree": 4,
            "domain": [1, 2],
            "backend": "direct:clarabel",
            "tolerance": 1e-10,
            "baseline": "p1",
        },
        {"target": ["-x + 0.75", "-1", "g2"], "degree": 2, "lower": -0.125},
    ],
}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    run(STUDY, folder)
    return folder


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "copy")


def execute(folder, script):
    with closing(sqlite3.connect(folder / "store.sqlite")) as sql:
        sql.executescript(script)


def test_a_row_holds_what_solving_and_judging_by_hand_gives(finished):
    problem = bb.Problem(dip, 4, domain=(1, 2))
    answer = bb.solve(problem, "direct:clarabel", tolerance=1e-10, time_limit=60)
    score, exact = bb.judge(answer), bb.reference(problem)
    conditioning = bb.conditioning(problem, answer.basis, answer.objective)
    with bb.open_results(finished) as results:
        attempt, kept, interpolant = results.attempt(1), results.problem(1), results.attempt(2)
        assert (results.name, results.description) == (STUDY["name"], STUDY["description"])
        assert results.environments == [attempt.environment]
        assert (results.program(1).A != answer.formulation.program.A).nnz == 0
        triangle = results.problem(5)
    assert attempt.x.tolist() == answer.raw.x.tolist()
    assert attempt.y.tolist() == answer.raw.y.tolist()
    assert attempt.settings == answer.settings
    assert attempt.polynomial(1.3) == answer.polynomial(1.3)
    assert attempt.environment["packages"]["numpy"] == np.__version__
    assert attempt.environment["blas"] and attempt.environment["cpu"]
    for name in ("verdict", "l2_error", "reference_error", "distance", "violation", "excursion"):
        assert attempt.columns[name] == getattr(score, name)
    assert attempt.columns["dual_residual"] == score.residuals.dual
    assert attempt.columns["constraint_condition"] == conditioning.constraints
    assert kept.polynomial(1.3) == exact.polynomial(1.3)
    assert kept.projection_error == exact.projection_error
    assert (kept.points.min(), kept.points.max()) == (1, 2)
    assert kept.samples == pytest.approx(dip(*kept.points))
    assert triangle.samples == pytest.approx(bb.Problem("g2", 2).evaluate(*triangle.points))

    assert interpolant.polynomial is None
    assert interpolant.samples == pytest.approx(bb.baseline(problem, "p1").function(*kept.points))
    assert [interpolant.columns[name] for name in ("verdict", "status")] == [None, None]


def test_conditioning_can_be_turned_off(folder, tmp_path):
    assert bb.load_results(folder).constraint_condition.notna().tolist() == [1, 0, 0, 0, 0]
    assert run(STUDY | {"conditioning": False}, folder).constraint_condition.isna().all()


def test_the_csv_keeps_text_as_text_and_numbers_whole(finished):
    with (finished / "results.csv").open(newline="") as stream:
        rows = list(csv.DictReader(stream))
    table = bb.load_results(finished)
    assert list(rows[0]) == list(table.columns)
    assert [row["target"] for row in rows] == ["dip", "dip", "'-x + 0.75", "-1", "g2"]
    assert table.target[2] == "-x + 0.75"
    assert rows[2]["lower"] == "-0.125" and rows[2]["upper"] == "" and math.isnan(table.upper[2])
    assert [float(row["l2_error"]) for row in rows] == list(table.l2_error)


def test_the_manual_lists_every_column():
    manual = (Path(__file__).parents[3] / "docs" / "studies.md").read_text(encoding="utf-8")
    assert [name for name in COLUMNS if f"`{name}`" not in manual] == []


@pytest.mark.parametrize(
    ("path", "uri"),
    [
        (r"\\host\share\a b\s", "file:////host/share/a%20b/s"),
        (r"\\?\UNC\host\share\s", "file:////host/share/s"),
        (r"\\?\C:\runs\s", "file:///C:/runs/s"),
        (r"C:\runs\50%\s", "file:///C:/runs/50%25/s"),
    ],
)
def test_a_windows_path_gets_no_authority(path, uri):
    assert sqlite_uri(PureWindowsPath(path)) == uri


def test_sqlite_takes_the_uri_of_a_share_and_not_the_one_with_an_authority(finished):
    store = finished / "store.sqlite"
    with pytest.raises(sqlite3.OperationalError, match="authority"):
        sqlite3.connect(PureWindowsPath(f"/{store}").as_uri(), uri=True)
    with closing(sqlite3.connect(sqlite_uri(PureWindowsPath(f"/{store}")), uri=True)) as sql:
        assert sql.execute("SELECT count(*) FROM attempts").fetchone() == (5,)


def truncate(folder):
    data = (folder / "store.sqlite").read_bytes()
    (folder / "store.sqlite").write_bytes(data[: len(data) // 2])


def scribble(folder):
    with (folder / "store.sqlite").open("r+b") as store:
        store.seek(3 * 4096)
        store.write(b"\xff" * 8192)


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (truncate, "is damaged"),
        (scribble, "is damaged"),
        (lambda folder: (folder / "store.sqlite").write_text("no database " * 50), "is damaged"),
        (lambda folder: execute(folder, "PRAGMA user_version = 99"), "format 99.*Upgrade"),
        (lambda folder: execute(folder, "PRAGMA application_id = 0"), "not a bernbench store"),
    ],
)
def test_an_unusable_store_is_explained_and_the_folder_untouched(folder, harm, message):
    harm(folder)
    before = {path: path.read_bytes() for path in folder.glob("[!.]*")}
    for use in (bb.load_results, lambda out: run(STUDY | {"name": "other"}, out)):
        with pytest.raises(bb.Error, match=message):
            use(folder)
    assert {path: path.read_bytes() for path in folder.glob("[!.]*")} == before


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on file size")
def test_a_full_disk_stops_the_run_and_loses_nothing(folder, tmp_path):
    import resource

    study = tmp_path / "more.toml"
    study.write_text('[[sweep]]\ntarget = "f2"\ndegree = "1..12"\nupper = [0.5, 0.6, 0.7]')
    room = (folder / "store.sqlite").stat().st_size + 24_000
    with start_command(
        *("run", study, "--out", folder, "--jobs", 1, "--no-report"),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
    ) as command:
        errors = command.communicate()[1]
    assert command.returncode == 2 and "disk may be full" in errors and "Traceback" not in errors
    assert 5 <= stored(folder) < 5 + 36
    assert list(run(study, folder).verdict) == ["accurate"] * 36
    assert stored(folder) == 5 + 36


@pytest.fixture
def format_1(tmp_path):
    fixture = Path(__file__).parents[2] / "released" / "0.1.0" / "format-1.sql"
    execute(tmp_path, fixture.read_text(encoding="utf-8"))
    return tmp_path


def test_format_1_opens_whole(format_1):
    """The fixture is a released store: never regenerate it. Its problems have known optima."""
    with bb.open_results(format_1) as results:
        table = results.table
        attempts = [results.attempt(row) for row in table.row]
        problems = [results.problem(row) for row in table.row]
        program = results.program(4)
        assert (results.name, results.accuracy, results.planned) == ("format-1", 1e-6, 5)
        assert results.description == "A store in format 1"
        assert "[[sweep]]" in results.resolved and results.command == "python fixture.py"
        assert list(results.dropped.values()) == [1]
        assert results.environments[0]["packages"]["bernbench"] == "0.1.0"
    assert list(table.columns)[: len(COLUMNS)] == list(COLUMNS)
    assert list(zip(table.target, table.backend, table.verdict, strict=True)) == [
        ("x - 0.75", "direct:clarabel", "accurate"),
        ("x - 0.75", "kkt:exchange", "unsupported"),
        ("x - 0.75", "baseline:p1", ""),
        ("square", "direct:clarabel", "accurate"),
        ("square", "kkt:exchange", "unsupported"),
    ]
    # The best nonnegative line is 0 for x − 3/4, and 3x/4 for x².
    assert table.reference_error[0] == pytest.approx(math.sqrt(7 / 48), rel=1e-14, abs=0)
    assert table.reference_error[3] == pytest.approx(math.sqrt(1 / 80), rel=1e-14, abs=0)
    assert problems[3].polynomial(1.0) == pytest.approx(0.75, rel=1e-14, abs=0)
    assert attempts[3].polynomial(1.0) == pytest.approx(0.75, rel=1e-6, abs=0)
    assert problems[3].samples == pytest.approx(problems[3].points[0] ** 2)
    assert attempts[2].samples.shape == problems[2].samples.shape
    assert (attempts[3].x.shape, attempts[3].y.shape) == (program.c.shape, program.b.shape)
    assert attempts[3].settings["tol_feas"] == 1e-10
    assert table.objective_condition[0] == pytest.approx(3)
    assert bb.export_attempt(format_1, 4).is_file()


def test_migration_keeps_a_bound_to_the_last_bit_and_a_name_as_text(format_1):
    name, upper = 'a "b" \\ %s \u6f22', 1e300 / 3
    with closing(sqlite3.connect(format_1 / "store.sqlite")) as sql, sql:
        sql.execute(
            "UPDATE problems SET lower = ?, upper = ?, target = ?", (0.1 + 0.2, upper, name)
        )
    table = bb.load_results(format_1)
    assert (table.lower[0], table.upper[0], table.target[0]) == (0.1 + 0.2, upper, name)


def test_an_older_store_is_migrated_by_a_run_and_not_by_reading(format_1):
    before = (format_1 / "store.sqlite").read_bytes()
    schema.MIGRATIONS.append("ALTER TABLE attempts ADD COLUMN later TEXT")
    try:
        assert len(bb.load_results(format_1)) == 5
        assert (format_1 / "store.sqlite").read_bytes() == before
        run({"sweep": {"target": "f0", "degree": 1}}, format_1)
        with closing(sqlite3.connect(format_1 / "store.sqlite")) as sql:
            assert sql.execute("PRAGMA user_version").fetchone() == (len(schema.MIGRATIONS),)
            assert sql.execute("SELECT count(*), count(later) FROM attempts").fetchone() == (6, 0)
    finally:
        schema.MIGRATIONS.pop()


def test_a_failing_report_loses_no_results(folder, monkeypatch):
    monkeypatch.setitem(sys.modules, "bernbench.studies.report", None)
    with pytest.warns(RuntimeWarning, match="report could not be written"):
        assert len(bb.run_study(STUDY, folder, progress=False)) == 5
