"""The example plug-ins load and conform."""

from pathlib import Path

import pytest

import bernbench as bb
from bernbench.backends.plugins import load_plugin

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
pytestmark = pytest.mark.usefixtures("own_registry")


def test_slsqp_is_a_backend_in_under_thirty_lines():
    path = EXAMPLES / "scipy_slsqp.py"
    (backend,) = load_plugin(path)
    report = bb.check_backend(backend.name)
    assert report
    assert sum(check.result == "pass" for check in report.checks) >= 6
    assert len(path.read_text().splitlines()) < 30


@pytest.fixture
def picos():
    pytest.importorskip("picos")
    return load_plugin(EXAMPLES / "picos_layer.py")


def test_picos_is_a_layer_in_under_eighty_lines(picos):
    assert len((EXAMPLES / "picos_layer.py").read_text().splitlines()) < 80
    assert [layer.name for layer in picos.layers] == ["picos"]
    assert {"picos:cvxopt", "picos:osqp"} <= {backend.name for backend in picos}
    others = {c.name for c in bb.check_backend("picos:cvxopt").checks if c.result != "pass"}
    assert others == {"exponential cone", "power cone", "all six cones"}  # It declares none.


@pytest.mark.parametrize("constraint", ["linear", "cone"])
def test_picos_solves_the_qp_and_the_sdp(picos, constraint):
    problem = bb.Problem("f2", 6, constraint=constraint)
    objective = {"linear": "quadratic", "cone": "norm"}[constraint]
    answer = bb.solve(problem, "picos:cvxopt", objective=objective, time_limit=30)
    assert ("psd" in answer.formulation.program.cones.kinds) == (constraint == "cone")
    assert answer.status == "optimal"
    assert answer.l2_error == pytest.approx(bb.solve(problem).l2_error, rel=1e-5, abs=0)
