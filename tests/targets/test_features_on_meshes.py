"""Narrow features on a mesh keep their mass, as far as ``quadrature_error`` says."""

from math import pi, sqrt

import numpy as np
import pytest

import bernbench as bb

R2, BALL = "((x-0.31)^2+(y-0.42)^2)", "((x-0.31)^2+(y-0.22)^2+(z-0.17)^2)"
ELLIPSE = "1e8*(x-0.31+0.3*(y-0.42))^2 + 1e4*(y-0.42-0.3*(x-0.31))^2 < 1"
UNFINISHED = "Quadrature did not converge"


def radius(x, y):
    return np.hypot(x - 0.31, y - 0.42)


@pytest.fixture(autouse=True)
def short_budget(monkeypatch):
    monkeypatch.setattr("bernbench.bases.pieces.mesh_integration._SPARE_POINTS", 60_000)


@pytest.mark.parametrize(
    ("target", "dimension", "mass", "share"),
    [
        (f"{R2} < 0.01^2", 2, pi * 1e-4, 1e-3),
        ("(x-0.25)^2 + (y-0.5)^2 < 1e-4^2", 2, pi * 1e-8, 1e-2),  # About a point of the mesh.
        (f"exp(-1e8*{R2})", 2, pi * 1e-8, 1e-6),
        (f"(1 - {R2})^1e7", 2, pi / (1e7 + 1), 1e-6),
        (f"max(0, 1 - 1e6*{R2})", 2, pi / 2e6, 1e-4),
        (f"abs(sqrt{R2} - 0.15) < 0.002", 2, 2 * pi * 0.15 * 0.004, 0.05),
        (f"0.15^2 < {R2} < 0.150001^2", 2, pi * (0.150001**2 - 0.15**2), np.inf),
        (ELLIPSE, 2, pi / 1.09e6, 0.1),
        (f"{BALL} < 0.005^2", 3, 4 / 3 * pi * 0.005**3, 0.1),
        (lambda x, y: 1e-30 + (radius(x, y) < 0.01), 2, pi * 1e-4, 1e-2),
        (lambda x, y: abs(radius(x, y) - 0.15) < 0.002, 2, 2 * pi * 0.15 * 0.004, 0.1),
    ],
)
def test_the_mass_is_within_the_stated_error(target, dimension, mass, share):
    problem = bb.Problem(target, 1, pieces=8 if dimension == 2 else 2, dimension=dimension)
    volume = problem.space.mesh.volume
    with pytest.warns(bb.AccuracyWarning, match=UNFINISHED):
        error = abs(problem.mean * volume - mass)
    assert error <= min(problem.quadrature_error * sqrt(volume), share * mass)


@pytest.mark.filterwarnings(f"ignore:{UNFINISHED}")
def test_a_low_bump_on_a_slope_is_found_in_a_sliver():
    sliver = bb.Mesh([(0, 0.41), (10, 0.42), (0, 0.43)], [(0, 1, 2)])
    problem = bb.Problem(f"x + 1e-2*exp(-1e7*{R2})", 2, mesh=sliver)
    assert problem.mean * 0.1 - 1 / 3 == pytest.approx(pi * 1e-9, abs=1e-14)


@pytest.mark.parametrize("target", [f"sin(sqrt{R2})/sqrt{R2}", "abs(x - 0.25) + (y < 0.3)", "g1"])
def test_what_is_smooth_on_each_part_gets_no_warning(target):
    assert bb.Problem(target, 3, pieces=8).quadrature_error < 1e-13


def test_halving_toward_a_singularity_stops_short_of_it(monkeypatch):
    monkeypatch.setattr("bernbench.bases.pieces.mesh_integration._SPARE_POINTS", 10**6)
    mesh = bb.Mesh([(1, 1), (2, 1), (1, 2)], [(0, 1, 2)])
    problem = bb.Problem(lambda x, y: (x + y - 2) ** -0.5, 0, mesh=mesh)
    with pytest.warns(bb.AccuracyWarning, match=UNFINISHED):
        assert abs(problem.mean / 2 - 2 / 3) < problem.quadrature_error < 1e-3


def test_a_callable_of_which_nothing_is_seen_is_doubted():
    mesh = bb.Mesh([(0, 0), (1, 0), (0, 1)], [(0, 1, 2)])
    with pytest.warns(bb.AccuracyWarning, match="0 at every point"):
        bb.Problem(lambda x, y: radius(x, y) < 1e-7, 1, mesh=mesh, preserve_mass=True)
