import pytest

import bernbench as bb
from bernbench.backends import registry


@pytest.fixture
def own_registry(monkeypatch):
    """Registrations made during the test end with it."""
    with registry.restored():
        monkeypatch.setattr(registry, "_TRIED", set(registry._TRIED))
        yield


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
