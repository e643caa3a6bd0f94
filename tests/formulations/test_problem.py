import math
import pickle
from dataclasses import replace

import numpy as np
import pytest

import bernbench as bb


@pytest.mark.parametrize(
    ("target", "arguments", "message"),
    [
        ("f0", {"degree": -1}, "0 or more"),
        ("f0", {"degree": 2.5}, "whole number"),
        ("f0", {"degree": True}, "whole number"),
        ("f0", {"degree": 10**9}, "limit of 1000"),
        ("f0", {"degree": 501}, "limit of 500"),
        ("x*y*z", {"degree": 100}, "above the limit"),
        ("f0", {"elevation": 10**9}, "above the limit"),
        ("f0", {"dimension": 10**6}, "above the limit"),
        ("f0", {"lower": 2, "upper": 1}, "above upper"),
        ("f0", {"lower": math.nan}, "must be a number"),
        ("f0", {"lower": math.inf}, "finite bound"),
        ("f0", {"upper": 0.4, "preserve_mass": True}, "mean of f0 is 0.5"),
        ("f0", {"preserve_mass": "no"}, "True or False"),
        ("f0", {"constraint": "cones"}, "Did you mean 'cone'"),
        ("f0", {"constraint": "cone", "elevation": 1}, "linear constraint only"),
        ("g0", {"constraint": "cone"}, "dimension 1 only"),
        ("g0", {"dimension": 1}, "dimension 2, not 1"),
        ("f0", {"domain": (1, 1)}, "degenerate"),
        ("f0", {"domain": (2, 1)}, "a < b"),
        ("f0", {"domain": (0, math.inf)}, "finite"),
        ("f0", {"domain": "0..1"}, r"\(a, b\)"),
        ("g0", {"domain": [(0, 0), (1, 1), (2, 2)]}, "degenerate"),
        ("x", {"domain": (0, 1), "dimension": 2}, "domain has dimension 1"),
        ("x", {"breakpoints": [2]}, "outside the domain"),
        ("x", {"breakpoints": ["x"]}, "must be a number"),
        ("g0", {"breakpoints": [0.5]}, "for an interval"),
        ("1/x", {}, "infinite at x = 0"),
        ("sqrt(0.5 - x)", {}, "NaN at x = 0.50"),
        ("1/(x - y)", {}, r"infinite at \(0, 0\)"),
        (lambda x, y: x, {}, "dimension="),
        (lambda x: x[:3], {}, "one real number per point"),
        (lambda x: 1j * x, {}, "one real number per point"),
        (None, {}, "catalogue name"),
    ],
)
def test_bad_input_is_refused_with_its_cause(target, arguments, message):
    with pytest.raises(bb.InvalidProblem, match=message) as caught:
        bb.Problem(target, **{"degree": 3} | arguments)
    assert isinstance(caught.value, ValueError)


def test_dimension_is_inferred():
    triangle = [(0, 0), (2, 0), (0, 1)]
    assert [bb.Problem(t, 1).dimension for t in ("F2", "g1", "y", "x*z", np.cos)] == [1, 2, 2, 3, 1]
    assert bb.Problem(np.hypot, 1, domain=triangle).dimension == 2
    assert bb.Problem("x", 1, dimension=3).size == 4


def test_constants_and_removable_singularities():
    for target in (lambda x: 2, "2", 2.0):
        assert bb.Problem(target, 3).mean == pytest.approx(2)
    assert bb.Problem("x*log(x)", 3, lower=None).mean == pytest.approx(-0.25, rel=1e-14, abs=0)


def test_norms_are_taken_on_the_domain():
    assert bb.Problem("x", 0, domain=(1, 4)).norm ** 2 == pytest.approx(21)
    assert bb.Problem("x", 0, domain=[(0, 0), (0, 3), (2, 0)]).norm ** 2 == pytest.approx(2)


def test_is_a_value():
    problem = bb.Problem("f2", np.int64(4), upper=math.inf, domain=[0, 2])
    assert problem == bb.Problem(" F2", 4.0, domain=(0, 2)) == pickle.loads(pickle.dumps(problem))
    assert problem != replace(problem, domain=(0, 3))
    assert replace(problem, degree=5).size == 6


def test_a_callable_s_results_are_never_reused_for_a_new_problem():
    level = [1.0]

    def target(x):
        return level[0]

    assert bb.Problem(target, 2).mean == pytest.approx(1)
    level[0] = 2.0
    assert bb.Problem(target, 2).mean == pytest.approx(2)


def test_numbers_may_be_constant_expressions():
    problem = bb.Problem("x", 1, domain=["-pi/2", "2*pi"], breakpoints=["1/4", 0])
    assert (problem.domain, problem.breakpoints) == ((-math.pi / 2, 2 * math.pi), (0, 0.25))
    assert pickle.loads(pickle.dumps(problem)) == problem
