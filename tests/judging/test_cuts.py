"""Cuts are valid, and tight enough to measure a distance by."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import bernbench as bb
from bernbench.judging.cuts import outside, tightest_cuts
from bernbench.judging.relative_errors import violations

ALPHA = 0.3
CONES = {"exp": bb.Cones(exp=1), "power": bb.Cones(power=[ALPHA])}


def boundary(kind, dual, r):
    """Rays on the curved boundary of a cone or its dual, from the definitions."""
    one = np.ones_like(r)
    if kind == "exp":
        return np.array([-one, r, np.exp(-r - 1)] if dual else [r, one, np.exp(r)]).T
    x, y = np.exp(r), one
    z = (x / ALPHA) ** ALPHA * (y / (1 - ALPHA)) ** (1 - ALPHA) if dual else x**ALPHA
    return np.array([x, y, z]).T


@pytest.mark.parametrize("dual", [False, True])
@pytest.mark.parametrize("kind", CONES)
def test_no_point_of_the_cone_breaks_a_cut(kind, dual):
    random = np.random.default_rng(0)
    rays = boundary(kind, dual, np.linspace(-30, 30, 601))
    rays /= np.abs(rays).max(axis=1, keepdims=True)
    for point in random.normal(size=(20, 3)) * (random.random((20, 3)) < 0.8):
        assert (tightest_cuts(CONES[kind], point, dual) @ rays.T).min() > -1e-15
    for ray in rays[::60]:
        assert outside(CONES[kind], ray, dual)[0] < 1e-15


@pytest.mark.parametrize("kind", CONES)
@pytest.mark.parametrize(
    "point", [(1, 1, 2.7), (1e-3, 0, 1), (0, 1, -1e-3), (9, 1e-2, 3), (1, -1, 0)]
)
def test_a_distance_is_neither_overstated_nor_much_understated(kind, point):
    point = np.array(point, dtype=float)
    folded = np.array([*point[:2], abs(point[2])]) if kind == "power" else point

    def to_ray(r):
        ray = boundary(kind, False, np.array(r))
        return np.linalg.norm(folded - max(ray @ folded, 0) / (ray @ ray) * ray)

    start = min(np.linspace(-40, 40, 801), key=to_ray)
    options = {"bounds": (start - 0.1, start + 0.1), "options": {"xatol": 1e-12}}
    euclidean = minimize_scalar(to_ray, **options).fun
    if kind == "power":  # Its faces x = 0 and y = 0.
        euclidean = min(euclidean, np.linalg.norm(np.r_[np.minimum(point[:2], 0), point[2]]))
    found = outside(CONES[kind], point)[0]
    is_inside = kind == "power" and euclidean == 0
    assert found == 0 if is_inside else euclidean / 4 <= found <= euclidean


def test_a_large_entry_of_an_exponential_cone_hides_no_violation():
    # z ≥ eˣ at x = −20 is 2e-9, beside entries of 20 and 1.
    posed = bb.Program(None, [1e9], [[0], [0], [-1e-9]], [-20, 1, 0], bb.Cones(exp=1))
    z = np.exp(-20) * 1e9
    shares = [violations(posed, posed.b - posed.A @ [t], np.array([z]))[0] for t in (z, 0.9 * z)]
    assert shares == pytest.approx([0, 0.05], rel=1e-6, abs=1e-12)
