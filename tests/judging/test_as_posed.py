"""The reference shares the reduction with the solvers, so a fault there must not fool it too."""

import numpy as np
import pytest
from flint import arb

import bernbench as bb
from bernbench.caches import cold_caches
from bernbench.formulations import description, reduction
from bernbench.formulations.equalities import Given
from bernbench.formulations.limits import Limit
from bernbench.numerics.arithmetic import precision, to_arb

INTERVAL = {"target": "sin(7*x)", "degree": 4, "conditions": "q(0.6) = 0"}
TRIANGLE = {"target": "sin(4*x - 3*y)", "degree": 2, "conditions": "q(0, 0.5) = 0"}
PROBLEMS = {
    "linear": INTERVAL | {"conditions": "q(1) = 0"},
    "cone": INTERVAL | {"constraint": "cone"},
    "weight": INTERVAL | {"constraint": "cone", "weight": "1 + x"},
    "spline": INTERVAL | {"constraint": "cone", "degree": 3, "pieces": 2},
    "triangle": TRIANGLE,
    "sos": TRIANGLE | {"constraint": "sos"},
}


@pytest.fixture
def corrupt(monkeypatch):
    """Makes the reduction also ask for q = ``value`` at a point, or for the limit ``limit``."""

    def put_in(point=None, value=None, limit=None):
        def faulty(space, is_polyhedral, equalities, mean, limits, points):
            if limit:
                limits = (*limits, limit)
            else:
                with precision(500):
                    row = space.value_row(to_arb(np.array(point)))
                spurious = Given("spurious", row[None], np.array([arb(value)]), 1.0)
                equalities, points = (*equalities, spurious), (*points, tuple(map(arb, point)))
            return reduction.reduce(space, is_polyhedral, equalities, mean, limits, points)

        monkeypatch.setattr(description, "reduce", faulty)

    with cold_caches():
        yield put_in


@pytest.mark.parametrize(("kind", "shift"), [("cone", 0.5), *((kind, 1e-7) for kind in PROBLEMS)])
def test_a_spurious_equality_gives_no_reference(kind, shift, corrupt):
    with cold_caches():
        right = bb.reference(bb.Problem(**PROBLEMS[kind]))
    point = [0.25] * right.problem.dimension
    corrupt(point, float(right.polynomial(*point)) + shift)
    answer = bb.solve(bb.Problem(**PROBLEMS[kind]))
    assert answer.status == "optimal" and right.distance(answer.polynomial) > shift / 10
    with pytest.raises(bb.Uncertified, match="posed"):
        bb.judge(answer)


@pytest.mark.parametrize("kind", ["linear", "triangle"])
def test_a_spurious_limit_gives_no_reference(kind, corrupt):
    corrupt(limit=Limit(0, -1, 0.2, name="upper"))
    with pytest.raises(bb.Uncertified, match="posed"):
        bb.reference(bb.Problem(**PROBLEMS[kind]))


@pytest.mark.parametrize("point", [0, 0.4])
def test_a_zero_of_high_order_has_a_reference_though_no_multipliers(point):
    conditions = [f"{name}({point}) = 0" for name in ("q", "q'", "q''", "q'''")]
    problem = bb.Problem("f2", 9, constraint="cone", conditions=conditions)
    assert bb.judge(bb.solve(problem), accuracy=1e-10).verdict == "accurate"


@pytest.mark.parametrize("kind", PROBLEMS)
def test_a_spurious_contradiction_is_not_proved(kind, corrupt):
    problem = bb.Problem(**PROBLEMS[kind])
    corrupt([0.25] * problem.dimension, -1.0)
    with pytest.raises(bb.Uncertified, match="not proved"):
        bb.reference(problem)
