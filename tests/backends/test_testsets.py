"""Clarabel on each layer against the published optima of Maros-Meszaros and SDPLIB."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest

import bernbench as bb
from bernbench.judging.programs.judge import judge_program

SCRIPT = Path(__file__).resolve().parents[2] / "benchmarks" / "testsets.py"
testsets = SimpleNamespace(**runpy.run_path(str(SCRIPT)))
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not testsets.FOLDER.is_dir(), reason="../shared/testsets is absent"),
]
# Clarabel's own misses at its defaults, and the settings that cure them.
CURES = {
    "control1": {"options": {"chordal_decomposition_enable": False}},
    "hinf4": {"options": {"equilibrate_enable": False}},
}
LARGE = "mcp100", "theta1"  # benchmarks/testsets.py has these.


@pytest.mark.parametrize("backend", ["direct:clarabel", "cvxpy:clarabel", "pyomo:clarabel"])
@pytest.mark.parametrize(("collection", "count"), [("maros", 28), ("sdplib", 12)])
def test_published_optima(backend, collection, count):
    entries = testsets.entries(collection)
    assert len(entries) == count
    for name, entry in entries.items():
        if name in LARGE:
            continue
        raw = bb.solve_program(entry.program, backend, **CURES.get(name, {}))
        score = judge_program(entry.program, raw, backend, entry.published, 1e-6)
        if entry.published.value is None:
            assert score.verdict == "accurate", (name, score.reason)
        else:  # Some have too few published digits for a verdict.
            assert max(score.distance, score.violation) <= 1e-6, (name, score.reason)


def test_the_original_files_through_a_study(tmp_path):
    table = bb.run_study({"sweep": testsets.sweep("qps")}, tmp_path, jobs=1, progress=False)
    assert table.verdict.tolist() == ["accurate"] * 8
    assert f"{table.set_index('program').optimal_value['DPKLO1']:.8f}" == "0.37009622"
    assert "| DPKLO1 | reference |" in (tmp_path / "report.md").read_text()
