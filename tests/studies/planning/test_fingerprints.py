"""A callable's fingerprint changes with its behaviour, and with nothing else."""

import importlib
import os
import subprocess
import sys

import pytest

from bernbench.studies.planning.fingerprints import fingerprint, modules_behind

CODE = """
import functools, threading
import numpy as np
from scipy.interpolate import CubicSpline

WIDTH = 50
NAMES = {"a", "b", "c", "d"}
LOCK = threading.Lock()
spline = CubicSpline([0, 1, 2], [4, 5, 7])

def helper(x):
    return np.sin(x) if "a" in NAMES and x in {"p", "q", "r"} else helper(x)

class Shift:
    def __init__(self, by):
        self.by = by
    def __call__(self, x):
        return x - self.by

def make(height):
    shift = Shift(0.25)
    vectorised = np.vectorize(lambda x: x + 11)
    def target(x, power=2, *, extra=0):
        with LOCK:
            return [height * WIDTH * helper(t) ** power + spline(t) for t in vectorised(shift(x))]
    return functools.partial(target, extra=np.array([8.0]))

f = make(3)
"""


def of(code):
    namespace = {"__name__": "__main__"}
    exec(code, namespace)
    return fingerprint(namespace["f"])


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("= 50", "= 51"),
        ("np.sin", "np.cos"),
        ("make(3)", "make(4)"),
        ("power=2", "power=3"),
        ("0.25", "0.5"),
        ("x - self", "x + self"),
        ("+ 11", "+ 12"),
        ("[8.0]", "[9.0]"),
        ("[4, 5, 7]", "[4, 5, 8]"),
    ],
)
def test_whatever_the_function_depends_on_counts(old, new):
    assert of(CODE.replace(old, new)) != of(CODE)


def test_position_comments_and_unused_names_do_not_count():
    assert of(f"\n\n# moved down\nUNUSED = 1\n{CODE}") == of(CODE)


def test_another_process_agrees():
    script = f"{CODE}\nfrom {fingerprint.__module__} import fingerprint\nprint(fingerprint(f))"
    environment = os.environ | {"PYTHONHASHSEED": "7"}
    printed = subprocess.check_output([sys.executable, "-c", script], text=True, env=environment)
    assert printed.strip() == of(CODE)


@pytest.mark.parametrize("line", ["from .units import STEP", "from own.units import *"])
def test_a_module_changes_with_a_constant_that_it_imports(line, tmp_path, monkeypatch):
    (package := tmp_path / "own").mkdir()
    (package / "units.py").write_text("STEP = 1")
    (package / "idle.py").write_text("LATER = 1")
    (package / "main.py").write_text(f"{line}\ndef later():\n    from .idle import LATER")
    monkeypatch.syspath_prepend(tmp_path)
    try:
        main = importlib.import_module("own.main")
        before = fingerprint(main)
        main.later()
        assert fingerprint(main) == before
        (package / "units.py").write_text("STEP = 2")
        assert fingerprint(main) != before
    finally:
        for name in ("own", "own.main", "own.units", "own.idle"):
            sys.modules.pop(name, None)


def test_a_library_that_pip_put_beside_a_plugin_is_not_the_users(tmp_path, monkeypatch):
    (tmp_path / "vendored").mkdir()
    (tmp_path / "vendored" / "__init__.py").write_text("from vendored.core import solve")
    (tmp_path / "vendored" / "core.py").write_text("def solve(): ...")
    (record := tmp_path / "vendored-1.0.dist-info" / "RECORD").parent.mkdir()
    record.write_text("vendored/__init__.py,,\nvendored/core.py,,\n")
    (tmp_path / "my_helper.py").write_text("STEP = 1")
    (tmp_path / "my_plugin.py").write_text("import my_helper, vendored\nfrom vendored import solve")
    monkeypatch.syspath_prepend(tmp_path)
    try:
        behind = modules_behind(importlib.import_module("my_plugin"))
        assert [module.__name__ for module in behind] == ["my_plugin", "my_helper"]
    finally:
        for name in ("my_plugin", "my_helper", "vendored", "vendored.core"):
            sys.modules.pop(name, None)
