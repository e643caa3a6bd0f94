"""What any projection onto these convex sets must satisfy, on random targets."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bernbench as bb

X = np.linspace(0, 1, 2001)


@st.composite
def problems(draw):
    a, b, c, d = np.random.default_rng(draw(st.integers(0, 10**6))).uniform(size=4)

    def shape(x):
        return np.sin(12 * a * x + 6 * b) + np.abs(x - c) - (x > d)

    # The mean is moved between the bounds, so that mass can be preserved.
    shift = 0.05 + 0.5 * a - bb.Problem(shape, 0, lower=None).mean
    posed = draw(st.sampled_from([{}, {"elevation": 6}, {"constraint": "cone"}]))
    return bb.Problem(
        lambda x: shape(x) + shift,
        draw(st.integers(0, 30)),
        upper=draw(st.sampled_from([None, 0.8])),
        preserve_mass=draw(st.booleans()),
        **posed,
    )


@given(problems())
def test_feasible_with_the_right_mass(problem):
    answer = bb.solve(problem)
    values, (low, high) = answer.polynomial(X), problem.bounds
    assert answer.status == "optimal"
    assert low - 1e-13 <= values.min() <= values.max() <= high + 1e-13
    if problem.preserve_mass:
        assert answer.polynomial.integral() == pytest.approx(problem.mean, rel=0, abs=1e-14)


@given(problems())
def test_idempotent(problem):
    again = bb.solve(replace(problem, target=bb.solve(problem).polynomial))
    assert again.status == "optimal"
    assert again.l2_error < 1e-12


@given(problems())
def test_commutes_with_reflection(problem):
    mirrored = bb.solve(replace(problem, target=lambda x: problem.target(1 - x)))
    assert mirrored.polynomial(1 - X) == pytest.approx(
        bb.solve(problem).polynomial(X), rel=0, abs=1e-10
    )


@given(problems())
def test_larger_sets_give_smaller_errors(problem):
    sets = [("cone", 0), ("linear", 8), ("linear", 0)]
    errors = [bb.solve(replace(problem, constraint=c, elevation=e)).l2_error for c, e in sets]
    assert np.diff([problem.projection_error, *errors]).min() > -1e-13
