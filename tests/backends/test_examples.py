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


def test_piqp_through_qpsolvers_passes_with_duals():
    (backend,) = load_plugin(EXAMPLES / "qpsolvers_piqp.py")
    if reason := backend.unavailable():
        pytest.skip(reason)
    report = bb.check_backend(backend.name)
    assert all(c.result == "pass" or c.reason.startswith("It takes no") for c in report.checks)
    assert report
