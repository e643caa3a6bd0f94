"""Merged folders. Another machine is a copy of a folder, with its environment and times edited."""

import getpass
import shutil
import socket
import sqlite3
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from studies.running.tools import run, stored

import bernbench as bb
from bernbench.cli import app
from bernbench.studies.planning.plan import plan_study
from bernbench.studies.report.document import compose, read_attempts
from bernbench.studies.report.machines import alerts
from bernbench.studies.report.terminal import summarize
from bernbench.studies.results.citing import citation
from bernbench.studies.results.environment import describe_environment, machine_label

RELEASED = Path(__file__).parents[2] / "released"
BACKENDS = ["direct:clarabel", "direct:daqp"]
SWEEP = {"target": "f2", "degree": [2, 4, 6], "backend": BACKENDS}
STUDY = {"name": "s", "repeats": 2, "conditioning": False, "sweep": SWEEP}
ELSEWHERE = "UPDATE environments SET description = json_set(description, '$.cpu', 'Slow chip')"
CLARABEL, DAQP = (f"backend = '{name}'" for name in BACKENDS)


def took(seconds):
    return (
        f"UPDATE attempts SET total_time = {seconds}, solve_time = {seconds}, formulate_time = 0, "
        "time_spread = 0, own_clock = 1, verdict = 'accurate'"
    )


def at(row):
    return f"key = (SELECT attempt FROM plan WHERE row = {row})"


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """Odd rows are Clarabel's and even ones DAQP's."""
    run(STUDY, folder := tmp_path_factory.mktemp("original"))
    return folder


@pytest.fixture
def copy(original, tmp_path):
    def copy(name, *edits):
        shutil.copytree(original, tmp_path / name)
        with closing(sqlite3.connect(tmp_path / name / "store.sqlite")) as sql, sql:
            for edit in edits:
                sql.execute(edit)
            sql.execute("UPDATE plan SET row = -row")
            for row, (old,) in enumerate(sql.execute("SELECT row FROM plan").fetchall()[::-1], 1):
                sql.execute("UPDATE plan SET row = ? WHERE row = ?", (row, old))
        return tmp_path / name

    return copy


@pytest.fixture
def quick(copy):
    return copy("quick", took(0.001))


@pytest.fixture
def slow(copy):
    return copy("slow", took(1), ELSEWHERE)


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def merge(folders, out):
    return bb.merge_results(folders, out, report=False)


def report(folder):
    with bb.open_results(folder) as results:
        return compose(results)


def fact(folder, name):
    with bb.open_results(folder) as results:
        return getattr(results, name)


def cited(folder):
    with bb.open_results(folder) as results:
        return citation(results)


def content(*folders):
    return {p: p.read_bytes() for folder in folders for p in folder.rglob("*") if p.is_file()}


def test_a_machine_is_its_hardware_or_the_name_that_it_was_given(monkeypatch):
    monkeypatch.delenv("BERNBENCH_MACHINE", raising=False)
    here = describe_environment()
    words = set(map(str, here.values())) | set(machine_label(here).split())
    assert not words & {socket.gethostname(), getpass.getuser()}
    name, *_, architecture = here["system"].split()
    upgraded = {"python": "CPython 4", "system": f"{name} 99 {architecture}", "packages": {}}
    assert machine_label(here | upgraded) == machine_label(here)
    for other in ({"cores": 999}, {"cpu": "Other"}, {"blas": ["openblas 0.3.30 Other"]}):
        assert machine_label(here | other) != machine_label(here)
    monkeypatch.setenv("BERNBENCH_MACHINE", " lab\n3 ")
    assert machine_label(describe_environment()) == "lab 3"
    assert machine_label({}) is None


def test_two_machines_keep_their_rows_and_the_inputs_stay_as_they_are(quick, slow, out):
    before = content(quick, slow)
    table = merge([quick, slow], out)
    assert content(quick, slow) == before
    apart = pd.concat(map(bb.load_results, (quick, slow)), ignore_index=True)
    assert_frame_equal(table, apart.assign(row=range(1, 13)))
    assert table.columns[-1] == "machine" and table.machine[11].startswith("Slow chip (")
    assert cited(out).digest == cited(quick).digest

    league = bb.league(out)
    assert (list(league.problems), list(league.time)) == ([3, 3], [0.001, 0.001])
    document = report(out)
    (speed,) = (section for section in document.sections if section.name == "speed")
    titles = [group.title for group in speed.groups]
    assert titles == [f"Linear QP, on {machine}" for machine in table.machine.unique()]
    assert [group.tables[0].rows[0][3].text for group in speed.groups] == ["1 ms", "1 s"]
    assert speed.groups[1].figures[0].subtitle.endswith(f"; on {table.machine[11]}")
    assert f"Only {table.machine[0]} is timed" in document.league.caption
    assert "2 machines" in document.alerts[0] and "agree" in document.alerts[1]


@pytest.mark.filterwarnings("error")
def test_a_folder_that_was_extended_elsewhere_times_one_machine(copy):
    moved = f"UPDATE attempts SET environment = 2 WHERE {DAQP}"
    second = (
        "INSERT INTO environments SELECT 2, json_set(description, '$.cpu', 'X') FROM environments"
    )
    miss = f"UPDATE attempts SET verdict = 'off-target' WHERE {at(6)}"
    folder = copy("extended", took(1), f"{took(0.001)} WHERE {DAQP}", second, moved, miss)
    league = bb.league(folder).set_index("solver")
    assert dict(league.accurate) == {"clarabel": 3, "daqp": 2}
    assert league.time["clarabel"] == league.slowdown["clarabel"] == 1
    assert league.loc["daqp", ["time", "solve_time", "slowdown"]].isna().all()
    with bb.open_results(folder) as results:
        text = summarize(results)
    assert "2 machines" in text and "1 ms" not in text


def test_verdicts_are_pooled_over_the_degrees_that_each_machine_ran(copy, out):
    low = copy("low", took(0.001), "DELETE FROM plan WHERE row > 4")
    high = copy("high", took(1), ELSEWHERE, "DELETE FROM plan WHERE row < 3")
    assert list(merge([low, high], out).problem) == [1, 1, 2, 2, 2, 2, 3, 3]
    league = bb.league(out)
    assert [*league.frontier, *league.accurate, *league.time] == [6, 6, 3, 3, 0.001, 0.001]


def test_one_attempt_has_a_row_for_each_verdict_and_the_worst_counts(copy, quick, out):
    again = copy("again", took(0.002), f"UPDATE attempts SET verdict = 'crashed' WHERE {at(3)}")
    table = merge([quick, again, quick], out)
    assert list(table.verdict) == ["accurate"] * 6 + ["crashed"] and stored(out) == 12
    assert dict(bb.league(out).set_index("solver").frontier) == {"clarabel": 2, "daqp": 6}
    with bb.open_results(out) as results:
        assert "differ in rows 3 and 7" in alerts(read_attempts(results))[0]


def test_the_command_says_what_it_pooled(quick, slow, out, capsys):
    arguments = ["merge", quick, slow, "--out", out, "--no-report"]
    app(list(map(str, arguments)), standalone_mode=False)
    printed = capsys.readouterr().out
    assert "12 attempts: 12 accurate" in printed and "ran on 2 machines" in printed
    assert list(pd.read_csv(out / "results.csv").machine) == list(bb.load_results(out).machine)


def test_what_did_not_run_gives_way_to_what_did(copy, quick, out, tmp_path):
    absent = f"UPDATE attempts SET verdict = 'unavailable', solver_version = '' WHERE {DAQP}"
    lacking = copy("lacking", took(1), ELSEWHERE, absent, f"DELETE FROM attempts WHERE {at(1)}")
    assert list(merge([lacking, quick], out).verdict) == ["accurate"] * 8
    assert fact(out, "planned") == 8
    assert len(merge([lacking, lacking], still := tmp_path / "still")) == 5
    assert fact(still, "planned") == 6


def test_merging_again_adds_only_what_is_new(copy, quick, slow, out, tmp_path):
    third = copy("third", took(2), ELSEWHERE.replace("Slow", "Third"))
    merge([quick, slow], out)
    at_once = merge([quick, slow, third], tmp_path / "at-once")
    assert at_once.machine.nunique() == 3
    assert_frame_equal(merge([out, third, slow], tmp_path / "in-turn"), at_once)
    assert stored(tmp_path / "in-turn") == 18
    assert_frame_equal(merge([quick, slow, third], out), at_once)  # It had nothing of its own.


def test_a_merge_that_would_lose_something_is_refused(copy, quick, slow, out, tmp_path):
    merge([quick, slow], out)
    finer = copy("finer", "UPDATE study SET value = '1e-9' WHERE key = 'accuracy'")
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / "results.csv").write_text("mine")
    before = content(tmp_path)
    for folders, target, message in [
        ([quick, slow], slow, "would change"),
        ([quick, slow / "store.sqlite"], slow / "all", "would change"),
        ([quick, slow], finer, "results of its own"),
        ([quick, quick], out, "results of its own"),
        ([quick, slow], tmp_path / "mine", "not from bernbench"),
        ([quick, slow], tmp_path / "mine" / "results.csv", "it is a file"),
        ([quick, finer], tmp_path / "new", "different accuracies"),
        ([quick, tmp_path / "mine"], tmp_path / "new", "has no store"),
        (quick, tmp_path / "new", "two folders or more"),
    ]:
        with pytest.raises(bb.Error, match=message):
            merge(folders, target)
    with pytest.raises(bb.InvalidProblem, match="accuracy of 1e-06"):
        run(STUDY | {"accuracy": 1e-3}, out)
    assert content(tmp_path) == before and not (tmp_path / "new").exists()


def test_a_run_adds_to_a_merged_folder(quick, slow, out):
    merged = merge([slow, quick], out)
    assert_frame_equal(run(out / "study.toml", out), merged)
    more = {"name": "more", "time_limit": 5, "conditioning": False}
    table = run(more | {"sweep": SWEEP | {"degree": 8, "backend": BACKENDS[0]}}, out)
    assert_frame_equal(table[:12], merged)
    assert list(table.loc[12, ["problem", "degree", "machine"]]) == [4, 8, merged.machine[6]]

    def keys(file):
        return {attempt.key for attempt in plan_study(bb.Study.from_file(out / file)).attempts}

    assert keys("study.toml") == keys("study.part-1.toml") | keys("study.part-2.toml")
    assert len(keys("study.toml")) == 7 and fact(out, "name") == "s + more"
    redone = run(STUDY, out, rerun=BACKENDS[1])
    assert dict(redone.backend.value_counts()) == {BACKENDS[0]: 7, BACKENDS[1]: 3}


def test_times_are_compared_only_within_a_machine(copy, quick, slow, out):
    found = bb.compare_results(quick, slow, times=True)
    assert (found.shared, found.regressions) == (6, [])
    assert "6, which ran on different machines" in found.notes[0]
    assert any(line.startswith("machine: ") and "-> Slow chip" in line for line in found.versions)

    table = merge([slow, quick], out)
    worse = bb.compare_results(out, copy("worse", took(0.5)), times=True)
    assert (len(worse.regressions), worse.only_before) == (6, 6)
    assert bb.compare_results(out, out, routes=BACKENDS, times=True).shared == 6
    machines = [f"machine='{name}'" for name in table.machine.unique()]
    assert bb.compare_results(out, out, routes=machines).shared == 6


@pytest.fixture
def released(tmp_path):
    for version in ("0.1.0", "0.2.0", "0.3.0"):
        shutil.unpack_archive(RELEASED / version / "folder.tar.gz", tmp_path / version)
    return sorted(tmp_path.glob("0.*/folder"))


def test_the_folders_of_every_release_merge_whole(released, out):
    before = content(*released)
    table = merge(released, out)
    assert content(*released) == before
    start = 0
    for own in map(bb.load_results, released):
        own = own.drop(columns=["row", "problem"])
        part = table.loc[start : start + len(own) - 1, own.columns].reset_index(drop=True)
        assert_frame_equal(part, own, check_dtype=False)
        start += len(own)
    assert start == len(table) and table.machine.nunique() == 2
    assert table[table.program == "parabola"].problem.nunique() == 1
    with bb.open_results(out) as results, bb.open_results(released[1]) as second:
        assert list(results.trials.verdict[: len(second.trials)]) == list(second.trials.verdict)
    assert cited(out).line.startswith("bernbench 0.1.0, 0.2.0 and 0.3.0, study “released”, ")
    assert cited(out).dates == "2026-12-20 to 2026-12-25"
    assert "bernbench merge again-1 again-2 again-3" in fact(out, "command")
    assert plan_study(bb.Study.from_file(out / "study.toml")).attempts
    assert "\nbernbench==" not in (out / "requirements.txt").read_text()
    assert bb.export_attempt(out, table.row[table.program == "parabola"].max()).is_file()


def test_inputs_are_known_by_content_and_not_by_name(released, out):
    with closing(sqlite3.connect(released[2] / "store.sqlite")) as sql, sql:
        for old, change in (
            ("parabola", "'$.function', 'x'"),
            ("contradiction", "'$.target', 'y'"),
        ):
            sql.execute(
                f"UPDATE problems SET description = json_set(description, {change}) "
                f"WHERE json_extract(description, '$.target') = '{old}'"
            )
    with pytest.warns(UserWarning, match="now 'parabola #2'"):
        table = merge(released[1:], out)
    assert {*table.program} == {"", "parabola", "parabola #2", "contradiction"}


def test_the_digest_follows_the_study_and_its_inputs(copy, quick, slow):
    def with_function(digest):
        return f"UPDATE problems SET description = json_set(description, '$.function', '{digest}')"

    edited = "UPDATE study SET value = replace(value, 'f2', 'f3') WHERE key = 'resolved'"
    others = [copy(str(n), e) for n, e in enumerate([edited, *map(with_function, "ab")])]
    assert cited(slow).digest == cited(quick).digest
    assert len({cited(folder).digest for folder in (quick, *others)}) == 4
