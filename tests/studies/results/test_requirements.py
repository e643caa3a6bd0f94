"""requirements.txt and the report's command repeat a study, with no index for what is local."""

import json
import os
import shlex
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest
from studies.running.tools import assert_same_results

import bernbench as bb
from bernbench.studies.planning.plan import plan_study
from bernbench.studies.results.folder import write_recipe
from bernbench.studies.results.requirements import joined

pytest.importorskip("pip")

PROJECT = """
[build-system]
requires = ["hatchling"]
build-backend = "hatchling.build"
[project]
name = "my-solver"
version = "1.2"
[project.entry-points."bernbench.backends"]
mine = "my_solver"
"""
SOLVER = """
import bernbench as bb

@bb.register_backend("mine:edited", cones={"zero", "nonneg"})
def solve(program, settings):
    return bb.solve_program(program, tolerance=1e-11)
"""
STUDY = 'sweep = {target = "f2", degree = 2, backend = "mine:edited"}'


LAZY = """
import bernbench as bb

@bb.register_backend("mine:lazy", cones={"zero", "nonneg"})
def solve(program, settings):
    import json, yaml
    from parts import step
    try:
        import no_such_accelerator
    except ImportError:
        pass
"""
STEP = """
from . import constants
def step():
    import importlib
    return importlib.import_module("markdown_it.token")
"""


def test_what_a_plugin_imports_inside_a_function_is_listed_copied_and_tracked(tmp_path):
    (tmp_path / "parts").mkdir()
    sources = {"lazy.py": LAZY, "parts/step.py": STEP}
    sources |= {"parts/__init__.py": "", "parts/constants.py": "RHO = 1"}
    for name, text in (sources | {"unused.py": "import pytest"}).items():
        (tmp_path / name).write_text(text)
    sweep = {"target": "f2", "degree": 2, "backend": "mine:lazy"}
    study = bb.Study("s", sweep, plugins=[tmp_path / "lazy.py"])
    write_recipe(plan := plan_study(study), out := tmp_path / "out")
    lines = (out / "requirements.txt").read_text().splitlines()
    pinned = {line.partition("==")[0] for line in lines}
    assert {"pyyaml", "markdown-it-py"} <= pinned and "pytest" not in pinned
    assert "# Named in an import, but not installed for this run: no_such_accelerator." in lines
    assert "local path" in lines[1] and "bernbench" in lines[1]
    assert all(line.endswith("a local path") == ("file:/" in line) for line in lines)
    (copy,) = (out / "plugins").iterdir()
    assert {path.relative_to(copy).as_posix() for path in copy.rglob("*.py")} == set(sources)
    (tmp_path / "parts" / "constants.py").write_text("RHO = 2")
    assert plan_study(study).attempts[0].key != plan.attempts[0].key


def test_joined_requirements_pin_each_package_once():
    lines = joined(["# Head\nA_b==1\nc==1\n", "# Head\na-b==2\nc==1\nd==1\n"]).splitlines()
    assert lines == ["# Head", "# Some rows ran with a-b==2", "A_b==1", "c==1", "d==1"]


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="the scripts lie elsewhere")
def test_a_study_of_an_editable_plugin_repeats_in_a_new_environment(tmp_path):
    def call(*command, cwd=tmp_path, **variables):
        done = subprocess.run(command, cwd=cwd, env=os.environ | variables, capture_output=True)
        assert done.returncode == 0, done.stderr.decode()

    # What pip install -e leaves behind.
    project, site = tmp_path / "project", tmp_path / "site"
    info = site / "my_solver-1.2.dist-info"
    origin = {"url": project.as_uri(), "dir_info": {"editable": True}}
    for path, text in {
        project / "pyproject.toml": PROJECT,
        project / "my_solver.py": SOLVER,
        info / "METADATA": "Metadata-Version: 2.1\nName: my-solver\nVersion: 1.2\n",
        info / "entry_points.txt": "[bernbench.backends]\nmine = my_solver\n",
        info / "direct_url.json": json.dumps(origin),
        tmp_path / "s.toml": STUDY,
    }.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    first = sys.executable, "-m", "bernbench", "run", "s.toml", "--out", "out", "--no-report", "-j1"
    call(*first, PYTHONPATH=f"{site}{os.pathsep}{project}")
    out = tmp_path / "out"
    pins = (out / "requirements.txt").read_text()
    assert f"my-solver @ {project.as_uri()}" in pins and "\nbernbench @ file:" in pins

    # The new environment borrows the pinned packages, and has to install the other two itself.
    venv.create(fresh := tmp_path / "fresh", symlinks=True)
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": fresh}))
    borrowed = (entry for entry in sys.path if entry.endswith("-packages"))
    (packages / "borrowed.pth").write_text("\n".join(borrowed))
    offline = "--no-index", "--no-build-isolation", "--no-compile", "--disable-pip-version-check"
    call(fresh / "bin/python", "-m", "pip", "install", *offline, "-r", "requirements.txt", cwd=out)
    assert (packages / "bernbench").is_dir() and (packages / "my_solver.py").is_file()
    with bb.open_results(out) as results:
        name, *arguments = shlex.split(results.command)
    call(fresh / "bin" / name, *arguments, "--no-report", "-j1", cwd=out)
    again = bb.load_results(out / "again")
    assert list(again.verdict) == ["accurate"]
    assert_same_results(bb.load_results(out), again)
