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
    rows = measurements(8, 3, elevation)
    assert rows["square wave", "unlimited"]["min"] < -0.01
    for (_, name), row in rows.items():
        assert abs(row["mass change"]) < 1e-14
        if name in ("scaled", "optimal"):
            assert row["min"] > -1e-14 and row["max - 1"] < 1e-14


def test_limiting_at_points_keeps_the_order_and_beats_scaling_to_them():
    example = runpy.run_path(EXAMPLE)
    limiters, bump = example["limiters"](3, 0), example["PROFILES"]["smooth bump"]
    nodes, weights = np.polynomial.legendre.leggauss(10)
    basis = np.polynomial.legendre.legvander(nodes, 3)

    def error(name, cells):
        f = bump((np.arange(cells)[:, None] + (nodes + 1) / 2) / cells)
        start = (f * weights) @ basis * (np.arange(4) + 0.5)
        u = example["advect"](start, limiters[name], example["time_steps"](cells, 3, 0))
        return np.sqrt(((u @ basis.T - f) ** 2 @ weights).mean() / 2)

    coarse, fine = error("at points", 14), error("at points", 28)
    assert np.log2(coarse / fine) > 3.9
    assert fine < error("Zhang–Shu", 28)


def test_the_example_runs_as_a_script(tmp_path, monkeypatch, capsys):
    plot = tmp_path / "plot.png"
    monkeypatch.setattr(sys, "argv", [EXAMPLE, "--cells", "8", "--plot", str(plot)])
    runpy.run_path(EXAMPLE, run_name="__main__")
    printed = capsys.readouterr().out
    assert printed.count("optimal") == printed.count("at points") == 2 and "order" in printed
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


@pytest.mark.parametrize(
    "case", [("nodal", "nodes"), ("legendre", "zhang-shu"), ("bernstein", None)], ids=str
)
def test_the_benchmarks_boxes_are_the_same_problem_for_daqp(case):
    pytest.importorskip("daqp")
    benchmark = runpy.run_path(str(ROOT / "benchmarks" / "limiter.py"))
    limiter, cells, rival = benchmark["box_case"](2, 3, *case, 20)
    assert len(cells) == 20 and limiter.apply(cells).limited.all()
    for reuse in (False, True):
        assert np.abs(rival(cells, reuse=reuse)[0] - limiter(cells)).max() < 1e-10
