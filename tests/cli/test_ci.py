"""An author's loop: a plug-in whose build changes, under one version string."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from studies.running.tools import run

import bernbench as bb

pytestmark = pytest.mark.slow

PLUGIN = '''
import os
from pathlib import Path

import bernbench as bb
import tolerances


@bb.register_backend(NAME, cones={"zero", "nonneg"}, version="1.0")
def solve(program, settings):
    """Its times are made up, so that no test depends on the machine."""
    build = Path(os.environ["BUILD"]).read_text()
    raw = bb.solve_program(program, "direct:clarabel", tolerance=tolerances.TIGHT)
    return bb.RawSolution(
        raw.status,
        raw.x,
        0 * raw.y - 1000 if build == "garbage duals" else raw.y,
        raw.iterations * (100 if build == "more iterations" else 1),
        bb.Times(0.0, 0.05 if build == "slower" else 0.001),
        message=repr(settings.options),
        tolerance=1e-9,
    )
'''
STUDY = """
plugins = ["mine.py"]
repeats = 3
conditioning = false

[[sweep]]
target = "f2"
degree = [4, 6]
backend = ["mine:qp", "kkt:active-set"]
options."mine:qp".scaling = "rows"

[[sweep]]
program = "parabola.qps"
backend = "mine:qp"
"""
RUN = "-j", 1, "--no-report"


def write_plugin(folder, name):
    """With a module beside it, under a name that no other test has imported."""
    module = f"tolerances_{folder.name}"
    text = PLUGIN.replace("NAME", repr(name)).replace("tolerances", module)
    (folder / "mine.py").write_text(text)
    (folder / f"{module}.py").write_text("TIGHT = 1e-11")


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    folder = tmp_path_factory.mktemp("author")
    write_plugin(folder, "mine:qp")
    (folder / "study.toml").write_text(STUDY)
    parabola = bb.Program([[2]], [-6], [[1]], [1], bb.Cones(nonneg=1))
    bb.write_program(parabola, folder / "parabola.qps")
    (folder / "build").write_text("sound")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("BUILD", str(folder / "build"))
        run(folder / "study.toml", folder / "before")
        yield folder


def printed_by(script, *arguments, cwd):
    command = [sys.executable, script, *arguments]
    return subprocess.check_output(command, text=True, cwd=cwd)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        ("garbage duals", "duals"),
        ("more iterations", r"iterations (\d+) -> (\1)00$"),
        ("slower", "time 0.001 s -> 0.05 s"),
        ("sound", None),
    ],
)
def test_each_fault_alone_is_a_regression(command, home, tmp_path, build, words):
    before, after = home / "before", shutil.copytree(home / "before", tmp_path / "after")
    (home / "build").write_text(build)
    assert "5 already stored" in command("run", home / "study.toml", "--out", after, *RUN)[2]
    code, _, errors = command("run", home / "study.toml", "--out", after, "--rerun", "mine:*", *RUN)
    assert code == 0 and "2 already stored" in errors

    found = bb.compare_results(before, after, times=True).regressions
    assert [change.row for change in found] == ([1, 3, 5] if words else [])
    assert all(re.search(words, change.what) for change in found)
    assert command("compare", before, after)[0] == int(build not in ("sound", "slower"))
    code, printed, _ = command("compare", before, after, "--times", "--markdown")
    title = "### bernbench: 3 regressions" if words else "### bernbench: no regressions"
    assert (code, printed.splitlines()[0]) == (int(bool(words)), title)


def test_two_routes_need_only_one_folder(command, home):
    code, printed, _ = command("compare", home / "before", "--routes", "kkt:active-set", "mine:qp")
    assert code == 0 and "From kkt:active-set to mine:qp" in printed
    assert "2 attempts compared" in printed and "1 only in the second" in printed
    code, _, errors = command("compare", home / "before")
    assert code == 2 and "second folder" in errors


@pytest.mark.parametrize("more", [[], ["--dry-run"]])
def test_a_pattern_that_matches_nothing_writes_nothing(command, home, tmp_path, more):
    out = tmp_path / "out"
    code, _, errors = command("run", home / "study.toml", "--out", out, "--rerun", "my*", *more)
    assert code == 2 and "mine:qp" in errors and not out.exists()


@pytest.mark.parametrize("row", [1, 5])
def test_a_plug_ins_row_is_repeated_away_from_its_folder(command, home, tmp_path, row):
    (home / "build").write_text("sound")
    copy = shutil.copytree(home / "before", tmp_path / "copy")
    assert command("export", copy, row, "--out", tmp_path / "sent")[0] == 0
    shutil.rmtree(copy)
    script = tmp_path / "sent" / "reproduce.py"
    record = json.loads(script.with_name("attempt.json").read_text())
    printed = printed_by(script, cwd=tmp_path)
    assert all(f"{key}: {record[key]}\n" in printed for key in ("x", "y", "message", "iterations"))

    write_plugin(tmp_path, "mine:qp")
    text = (tmp_path / "mine.py").read_text()
    (tmp_path / "mine.py").write_text(text.replace("repr(settings.options)", "'mended'"))
    assert "message: mended" in printed_by(script, "mine.py", cwd=tmp_path)


def test_a_lost_copy_of_the_plug_in_is_named(command, home, tmp_path):
    copy = shutil.copytree(home / "before", tmp_path / "copy")
    shutil.rmtree(copy / "plugins")
    code, _, errors = command("export", copy, 1)
    assert code == 2 and "has lost plugins/" in errors and not (copy / "row-1").exists()


def test_a_plug_in_with_a_built_in_name_is_exported_as_itself(home, tmp_path):
    (home / "build").write_text("sound")
    write_plugin(tmp_path, "qpsolvers:scs")
    sweep = {"target": "f2", "degree": 4, "backend": "qpsolvers:scs"}
    run({"plugins": [str(tmp_path / "mine.py")], "sweep": sweep}, tmp_path / "out")
    assert "message: {}" in printed_by(bb.export_attempt(tmp_path / "out", 1), cwd=tmp_path)


def test_a_backend_from_a_script_is_exported_by_that_script(command, tmp_path):
    (tmp_path / "script.py").write_text(
        "import bernbench as bb\n"
        "level = 0.25\n"
        "@bb.register_backend('mine:flat', cones={'nonneg'})\n"
        "def flat(program, settings):\n"
        "    return bb.RawSolution('optimal', [level] * program.c.size)\n"
        "sweep = {'target': 'f2', 'degree': 1, 'backend': 'mine:flat'}\n"
        "bb.run_study({'sweep': sweep}, 'out', jobs=1, report=False, progress=False)\n"
        "bb.export_attempt('out', 1, 'sent')\n"
    )
    printed_by("script.py", cwd=tmp_path)
    os.remove(tmp_path / "script.py")
    assert "x: [0.25, 0.25]" in printed_by(Path("sent", "reproduce.py"), cwd=tmp_path)
    code, _, errors = command("export", tmp_path / "out", 1)
    assert code == 2 and "lacks the code of mine:flat" in errors


def test_the_pytest_example_of_the_manual_passes():
    page = (Path(__file__).parents[2] / "docs" / "ci.md").read_text(encoding="utf-8")
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], example := {})
    test = example["test_the_answer_is_right"]
    degrees = test.pytestmark[0].args[1]
    assert degrees
    for degree in degrees:
        test(degree)
