import runpy

import pytest

import bernbench as bb
from bernbench.backends import registry
from bernbench.backends.reproducer import reproducer_files
from bernbench.own_files import OwnFiles


@pytest.fixture
def own_registry(monkeypatch):
    """Registrations made during the test end with it."""
    with registry.restored():
        monkeypatch.setattr(registry, "_TRIED", set(registry._TRIED))
        yield


@pytest.fixture
def reproduced(tmp_path, capfd):
    """Runs the reproducer of a Program on a route, and gives what it printed."""

    def run(program, route):
        OwnFiles(tmp_path).write(reproducer_files(program, route, bb.Settings()))
        runpy.run_path(str(tmp_path / "reproduce.py"), run_name="__main__")
        return capfd.readouterr().out

    return run


@pytest.fixture
def qp():
    """Optimum x = (0.25, 0.75), y = (1.5, 0), objective -0.625."""
    return bb.Program(
        P=[[3, 1], [1, 3]],
        c=[-3, -4],
        A=[[1, 1], [-1, 0]],
        b=[1, 0],
        cones=bb.Cones(zero=1, nonneg=1),
        offset=2.0,
    )
