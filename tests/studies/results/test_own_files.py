"""No command replaces a file that it did not write, or that was edited since."""

import hashlib
import os
import shutil
import warnings
from pathlib import Path
from unittest.mock import Mock

import pytest
from studies.running.tools import run

import bernbench as bb
from bernbench.cli.solving import outputs
from bernbench.own_files import LEDGER, OwnFiles

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::UserWarning")]

RELEASED = Path(__file__).parents[2] / "released" / "0.1.0" / "folder.tar.gz"
SWEEP = {"target": "f2", "degree": 2, "backend": "direct:scs"}
STUDY = {"name": "first", "conditioning": False, "sweep": SWEEP}


def contents(folder):
    files = (path for path in folder.rglob("[!.]*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def append(path, text=b"my notes\n"):
    path.write_bytes(path.read_bytes() + text)
    return path.read_bytes()


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    run(STUDY, folder)
    bb.write_report(folder)
    bb.export_attempt(folder, 1)
    return folder


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "copy")


@pytest.fixture
def old(tmp_path):
    shutil.unpack_archive(RELEASED, tmp_path)
    return tmp_path / "folder"


def test_a_set_of_files_is_written_whole_or_not_at_all(tmp_path):
    OwnFiles(tmp_path).write({"a.txt": "one", "deep/b.txt": b"two"})
    OwnFiles(tmp_path).write({"a.txt": "three", "deep/b.txt": b"four"})
    append(tmp_path / "deep" / "b.txt", b"!")
    (tmp_path / "c.txt").write_text("mine")
    with pytest.raises(bb.Error, match=r"b\.txt' was edited"):
        OwnFiles(tmp_path).write({"a.txt": "five", "deep/b.txt": "six"})
    with pytest.raises(bb.Error, match=r"c\.txt' is not from bernbench"):
        OwnFiles(tmp_path).write({"a.txt": "five", "c.txt": "six"})
    assert contents(tmp_path) == {"a.txt": b"three", "deep/b.txt": b"four!", "c.txt": b"mine"}


@pytest.mark.skipif(os.name == "nt", reason="links need a privilege")
def test_a_link_is_the_users_even_if_it_leads_nowhere(tmp_path):
    (tmp_path / "a.txt").symlink_to(tmp_path / "absent")
    with pytest.raises(bb.Error, match="not from bernbench"):
        OwnFiles(tmp_path).write({"a.txt": "one"})


def test_a_torn_ledger_and_a_failed_write_disown_nothing(tmp_path, monkeypatch):
    OwnFiles(tmp_path).write({"a.txt": "one"})
    append(tmp_path / LEDGER, b'\n["a.txt", "12')
    OwnFiles(tmp_path).write({"a.txt": "two"})
    monkeypatch.setattr(os, "replace", Mock(side_effect=OSError(28, "No space left on device")))
    with pytest.raises(bb.Error, match="No space left"):
        OwnFiles(tmp_path).place("a.txt", "three")
    assert OwnFiles(tmp_path).is_ours("a.txt") and (tmp_path / "a.txt").read_text() == "two"
    assert sorted(os.listdir(tmp_path)) == [LEDGER, "a.txt"]


def test_a_saved_curve_is_ours_until_it_is_edited_and_leaves_no_ledger(tmp_path):
    bb.Polynomial([0, 0.25]).save(path := tmp_path / "q.json")
    assert OwnFiles(tmp_path).is_ours("q.json") and os.listdir(tmp_path) == ["q.json"]
    path.write_bytes(path.read_bytes().replace(b"0.25", b"0.75"))
    assert bb.load_polynomial(path)(1.0) == 0.75
    with pytest.raises(bb.Error, match="was edited"):
        outputs.check(bb.Problem("f2", 1), None, path)


def test_a_curve_and_a_picture_of_the_third_release_may_be_replaced(tmp_path):
    (curve := tmp_path / "q.json").write_bytes(bb.Polynomial([0, 1]).as_bytes(".json"))
    digest = hashlib.sha256(b"<svg/>\n").hexdigest()
    (picture := tmp_path / "q.svg").write_bytes(
        f"<svg/>\n<!-- bernbench-sha256 {digest} -->\n".encode()
    )
    outputs.check(bb.Problem("f2", 1), picture, curve)
    append(picture)
    with pytest.raises(bb.Error, match="was edited"):
        outputs.check(bb.Problem("f2", 1), picture, curve)


def test_repeating_every_command_changes_nothing(folder):
    before = contents(folder)
    run(STUDY, folder)
    assert (folder / "report.html").exists(), "the report still shows these rows"
    bb.write_report(folder)
    bb.export_attempt(folder, 1)
    assert contents(folder) | {"store.sqlite": b""} == before | {"store.sqlite": b""}


def test_every_edited_file_stays_and_ours_goes_beside_it(folder):
    before = contents(folder)
    del before["store.sqlite"]
    edited = {name: append(folder / name) for name in before}
    with pytest.warns(UserWarning, match="was edited") as caught:
        bb.run_study(STUDY, folder, progress=False)
    with pytest.raises(bb.Error, match="was edited"):
        bb.export_attempt(folder, 1)
    after = contents(folder)
    assert {name: after[name] for name in edited} == edited
    assert after["results.new.csv"] == before["results.csv"]
    assert {"report.new.html", "study.resolved.toml", "requirements.resolved.txt"} < set(after)
    assert b".new.svg)" in after["report.new.md"]
    assert any("Ours is report.new.md" in str(warning.message) for warning in caught)

    for name in edited:
        (folder / name).unlink()
    bb.run_study(STUDY, folder, progress=False)
    assert [name for name in contents(folder) if ".new" in name or ".resolved" in name] == []


@pytest.mark.parametrize("name", ["results.csv", ".lock"])
def test_a_run_does_not_start_beside_anothers_file(tmp_path, name):
    (tmp_path / name).write_text("row,problem,target,mine")
    with pytest.raises(bb.Error, match="not from bernbench"):
        run(STUDY, tmp_path)
    assert os.listdir(tmp_path) == [name]


def test_another_study_keeps_the_earlier_file_and_leaves_no_stale_report(folder):
    table = (folder / "results.csv").read_bytes()
    notes = append(folder / "report.md")
    other = {"name": "second", "sweep": {"target": "f0", "degree": 1}}
    with pytest.warns(UserWarning, match=r"\(first\).*study\.earlier-1\.toml"):
        run(other, folder)
    assert not (folder / "report.html").exists() and not list(folder.glob("figures/*"))
    assert (folder / "report.md").read_bytes() == notes
    assert bb.Study.from_file(folder / "study.toml").name == "second"

    with pytest.warns(UserWarning, match=r"\(second\).*study\.earlier-2\.toml"):
        run(folder / "study.earlier-1.toml", folder)
    assert (folder / "results.csv").read_bytes() == table, "even the times: nothing ran again"
    with pytest.warns(UserWarning, match=r"study\.earlier-1\.toml"):
        run(other, folder)


def test_new_rows_of_the_same_study_outdate_its_report(tmp_path):
    def study(shift):
        return {"sweep": {"target": lambda x: x - shift, "degree": 0}}

    run(study(0.25), tmp_path)
    OwnFiles(tmp_path).write({"report.html": "of the first rows"})
    run(study(0.125), tmp_path)
    assert not (tmp_path / "report.html").exists()


def test_an_edited_copy_of_a_plugin_stays(tmp_path):
    plugin = tmp_path / "idle.py"
    plugin.write_text("import bernbench as bb\nbb.register_backend('t:idle', cones=[])(print)\n")
    study = {"plugins": [str(plugin)], "sweep": {"target": "f0", "degree": 0}}
    run(study, tmp_path / "out")
    (copy,) = (tmp_path / "out").glob("plugins/*/idle.py")
    edited = append(copy, b"# mine\n")
    with warnings.catch_warnings(action="ignore"):
        run(study, tmp_path / "out")
    (named,) = bb.Study.from_file(tmp_path / "out" / "study.toml").plugins
    assert copy.read_bytes() == edited
    assert (tmp_path / "out" / named).read_bytes() == plugin.read_bytes()


def test_a_folder_of_the_first_release_resumes_under_the_usual_names(old):
    before = contents(old)
    bb.export_attempt(old, 1)
    bb.run_study(old / "study.toml", old, jobs=1, progress=False)
    after = contents(old)
    assert [name for name in after if ".new" in name or ".resolved" in name or "-1.t" in name] == []
    assert bb.__version__.encode() in after["report.md"]
    for name in set(before) - {"store.sqlite", "study.toml", "results.csv"}:
        copy = name.replace("/", "/earlier/") if name.startswith("row-") else f"earlier/{name}"
        assert after[copy] == before[name], "an edit inside it could not be seen"


def test_edits_in_a_folder_of_the_first_release_stay(old):
    def change(name, one, other):
        (old / name).write_bytes((old / name).read_bytes().replace(one, other))

    change("results.csv", b"off-target", b"fine")
    change("study.toml", b"\nname = ", b"\n# Mine.\nname = ")
    append(old / "report.md")
    append(old / "requirements.txt", b"my-package==1.0\n")
    change("row-1/reproduce.py", b"500", b"900")  # These two are known by their dates.
    change("report.html", b"released", b"mine")
    names = "results.csv", "study.toml", "report.md", "report.html", "requirements.txt"
    edited = {name: (old / name).read_bytes() for name in (*names, "row-1/reproduce.py")}
    with pytest.raises(bb.Error, match=r"reproduce\.py"):
        bb.export_attempt(old, 1)
    with pytest.warns(UserWarning, match="so it stays"):
        bb.run_study(old / "study.toml", old, jobs=1, progress=False)
    assert {name: (old / name).read_bytes() for name in edited} == edited


def test_a_resumed_run_removes_what_a_killed_one_half_wrote(folder):
    ours = [folder / place / f".{'a1' * 16}.partial" for place in (".", "figures")]
    theirs = [folder / "notes.partial", folder / ".download.partial"]
    for path in [*ours, *theirs]:
        path.write_text("half")
    run(STUDY, folder)
    assert sorted(folder.rglob("*.partial")) == sorted(theirs)
