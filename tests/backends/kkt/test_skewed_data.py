"""Shaped fits to x that spans many orders of magnitude, where pieces differ as much in width."""

from dataclasses import replace

import numpy as np
import pytest

import bernbench as bb
from bernbench.backends.kkt import interior

SATURATING = {"pieces": 8, "shape": ["increasing", "concave"]}
X = np.geomspace(1e-3, 1e3, 40)


def test_a_saturating_curve_over_six_decades():
    answer = bb.fit(X, X / (1 + X), 3, **SATURATING)
    assert answer.status == "optimal" and answer.l2_error == pytest.approx(0.00572, abs=5e-6)


@pytest.mark.parametrize("seed", range(12))
def test_on_lognormal_x_the_cone_is_optimal_and_no_worse_than_the_linear_constraint(seed):
    rng = np.random.default_rng(seed)
    x = rng.lognormal(0, 1 + seed % 3, 60)
    y = x / (1 + x) + rng.choice([0, 0.05]) * rng.normal(size=60)
    degree, fields = 2 + seed // 4, SATURATING | {"pieces": int(rng.integers(3, 10))}
    cone, linear = (bb.fit(x, y, degree, constraint=c, **fields) for c in ("cone", "linear"))
    assert cone.status == linear.status == "optimal"
    assert cone.l2_error <= linear.l2_error + 1e-9
    points = np.sort(x)
    slopes = np.diff(cone.polynomial(points)) / np.diff(points)
    assert slopes.min() >= -1e-8 and np.diff(slopes).max() <= 1e-6


def test_rounding_on_a_narrow_piece_is_no_violation():
    x = np.geomspace(1e-5, 1e5, 30)
    answer = bb.fit(x, np.exp(-x), 3, pieces=6, shape="convex", constraint="linear")
    score = bb.judge(answer)
    assert score.verdict == "accurate" and score.violation < 1e-12


@pytest.mark.parametrize("sign", [1, -1], ids=["feasible", "infeasible"])
def test_a_failure_on_the_cone_gives_way_to_the_linear_constraint(sign, monkeypatch):
    def astray(asked, settings, solve=interior.solve):
        far = asked.polynomial(np.eye(asked.space.size)[0] * sign * 1e9, "legendre")
        return solve(asked, settings)._replace(status=bb.Status.INACCURATE, polynomial=far)

    monkeypatch.setattr(interior, "solve", astray)
    with pytest.warns(bb.AccuracyWarning, match="constraint='linear'"):
        answer = bb.fit(X, X / (1 + X), 3, lower=0, **SATURATING)
    assert answer.status == "inaccurate"
    assert answer.l2_error == bb.solve(replace(answer.problem, constraint="linear")).l2_error
