"""The advection example and the benchmark's rivals, run small."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

import bernbench as bb

ROOT = Path(__file__).resolve().parents[2]
EXAMPLE = str(ROOT / "examples" / "dg_advection.py")


def measurements(cells, degree, elevation=0):
    rows, _ = runpy.run_path(EXAMPLE)["compare"](cells, degree, elevation)
    return {(row["profile"], row["limiter"]): row for row in rows}


@pytest.mark.parametrize("elevation", [0, 4])
def test_advection_keeps_bounds_and_mass(elevation):
    rows = measurements(12, 3, elevation)
    assert rows["square wave", "unlimited"]["min"] < -0.01
    for (_, name), row in rows.items():
        assert abs(row["mass change"]) < 1e-14
        if name in ("scaled", "optimal"):
            assert row["min"] > -1e-14 and row["max - 1"] < 1e-14


def test_the_unlimited_scheme_has_its_order():
    coarse, fine = (measurements(n, 2)["smooth bump", "unlimited"]["L2 error"] for n in (20, 40))
    assert np.log2(coarse / fine) > 2.8


def test_the_example_runs_as_a_script(tmp_path, monkeypatch, capsys):
    plot = tmp_path / "plot.png"
    monkeypatch.setattr(sys, "argv", [EXAMPLE, "--cells", "8", "--plot", str(plot)])
    runpy.run_path(EXAMPLE, run_name="__main__")
    assert capsys.readouterr().out.count("optimal") == 2
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_the_benchmarks_rivals_solve_the_same_problem():
    pytest.importorskip("daqp")
    benchmark = runpy.run_path(str(ROOT / "benchmarks" / "limiter.py"))
    cells = benchmark["infeasible_cells"](20)
    outcome = bb.Limiter(2, 3).apply(cells)
    assert outcome.limited.all()
    # Each to what its default tolerance gives.
    assert np.abs(benchmark["daqp_loop"](cells, 2, 3)[0] - outcome.coefficients).max() < 1e-5
    assert np.abs(benchmark["cvxpy_loop"](2, 3)(cells) - outcome.coefficients).max() < 1e-2
    scaled = benchmark["zhang_shu"](cells)
    assert np.abs(scaled.min(axis=1)).max() < 1e-15
    assert np.abs((scaled - cells).mean(axis=1)).max() < 1e-15
