"""Loading plug-in files and modules, and carrying their backends to another process."""

import inspect
import subprocess
import sys

import cloudpickle
import pytest

import bernbench as bb
from bernbench.backends.plugins import load_plugin
from bernbench.backends.registry import get_backend

pytestmark = pytest.mark.usefixtures("own_registry")

PLUGIN = """\
from dataclasses import dataclass
import bernbench as bb

@dataclass
class Guess:
    value: "int" = {value}

@bb.register_backend("{name}", cones={{"zero", "nonneg"}})
def guess(program, settings):
    return bb.RawSolution("optimal", x=[Guess().value] * program.c.size)  # {value}
"""


def write(path, name="mine:guess", value=1, tail=""):
    path.write_text(PLUGIN.format(name=name, value=value) + tail)
    return path


def test_loading_again_replaces_the_files_own_backends(tmp_path, qp):
    path = write(tmp_path / "my solver.py")
    for _ in range(2):
        assert [backend.name for backend in load_plugin(path.name, tmp_path)] == ["mine:guess"]
    assert "# 1" in inspect.getsource(get_backend("mine:guess").function)
    load_plugin(write(path, value=2))
    assert bb.solve_program(qp, "mine:guess").x.tolist() == [2, 2]
    assert "# 2" in inspect.getsource(get_backend("mine:guess").function)
    load_plugin(write(path, name="mine:renamed"))
    assert [b.name for b in bb.list_backends() if b.name.startswith("mine")] == ["mine:renamed"]


def test_a_failed_load_says_where_and_changes_nothing(tmp_path, qp):
    path = write(tmp_path / "solver.py")
    load_plugin(path)
    with pytest.raises(bb.InvalidProblem, match=r"solver\.py' failed to load at line 11: ZeroDiv"):
        load_plugin(write(path, value=2, tail="1 / 0\n"))
    assert bb.solve_program(qp, "mine:guess").x.tolist() == [1, 1]


def test_two_files_cannot_share_a_name(tmp_path):
    load_plugin(write(tmp_path / "first.py"))
    with pytest.raises(bb.InvalidProblem, match=r"second\.py.*already registered"):
        load_plugin(write(tmp_path / "second.py"))


@pytest.mark.parametrize(
    ("source", "message"),
    [("def (", "SyntaxError"), ("x = 1", "registers no backend"), ("raise SystemExit", "Exit")],
)
def test_a_useless_file_is_reported(source, message, tmp_path):
    (tmp_path / "solver.py").write_text(source)
    with pytest.raises(bb.InvalidProblem, match=message):
        load_plugin("solver.py", tmp_path)


@pytest.mark.parametrize(
    ("source", "message"),
    [("absent.py", "does not exist"), ("absent_module", "No module named"), (3, "file or a")],
)
def test_a_missing_plugin_is_reported(source, message):
    with pytest.raises(bb.InvalidProblem, match=message):
        load_plugin(source)


def test_a_module_loads_again_whoever_imported_it(tmp_path, monkeypatch):
    write(tmp_path / "a_plugin_module.py")
    monkeypatch.syspath_prepend(tmp_path)
    first = load_plugin("a_plugin_module")
    assert load_plugin("a_plugin_module") == first == [get_backend("mine:guess")]
    bb.unregister_backend("mine:guess")
    assert [backend.name for backend in load_plugin("a_plugin_module")] == ["mine:guess"]
    assert [backend.name for backend in load_plugin("a_plugin_module.py", tmp_path)] == [
        "mine:guess"
    ]


def test_a_pickled_backend_works_in_another_process(tmp_path):
    (backend,) = load_plugin(write(tmp_path / "solver.py", value=7))
    (tmp_path / "solver.py").unlink()
    script = """
import pickle, sys
import bernbench as bb
from bernbench.backends.registry import install_backend
install_backend(pickle.load(sys.stdin.buffer))
print(bb.solve_program(bb.Program(c=[1]), "mine:guess").x)
"""
    done = subprocess.run(
        [sys.executable, "-c", script], input=cloudpickle.dumps(backend), capture_output=True
    )
    assert done.stdout.strip() == b"[7.]", done.stderr
