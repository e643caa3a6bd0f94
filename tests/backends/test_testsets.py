"""Clarabel on each layer against the published optima of Maros-Meszaros and SDPLIB."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest

import bernbench as bb

SCRIPT = Path(__file__).resolve().parents[2] / "benchmarks" / "testsets.py"
testsets = SimpleNamespace(**runpy.run_path(str(SCRIPT)))
pytestmark = [
    pytest.mark.skipif(not testsets.FOLDER.is_dir(), reason="../shared/testsets is absent"),
    pytest.mark.parametrize("backend", ["direct:clarabel", "cvxpy:clarabel", "pyomo:clarabel"]),
]
# Clarabel's own two misses at its defaults, and the setting that cures each.
CURES = {
    "HS268": {"tolerance": 1e-11},
    "control1": {"options": {"chordal_decomposition_enable": False}},
}


@pytest.mark.parametrize(("collection", "count"), [("maros", 28), ("sdplib", 12)])
def test_published_optima(backend, collection, count):
    entries = list(testsets.entries(testsets.FOLDER, collection))
    assert len(entries) == count
    for entry in entries:
        raw = bb.solve_program(entry.program(), backend, **CURES.get(entry.name, {}))
        assert entry.is_met_by(raw), (entry.name, raw.raw_status, raw.objective, entry.optimum)
