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
