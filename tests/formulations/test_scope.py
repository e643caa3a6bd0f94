"""A part that no field of Problem makes is honoured or refused by everything that takes a Problem.

Each part is added to the description alone. What it should give is known from elsewhere: the same
thing written as a condition, or SciPy's bounded least squares.
"""

from contextlib import suppress
from dataclasses import asdict, make_dataclass, replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import lsq_linear

import bernbench as bb
from bernbench.backends.kkt import IN_HOUSE
from bernbench.formulations.equalities import Equality
from bernbench.formulations.limits import Limit
from bernbench.judging.problems.baselines import BASELINES
from bernbench.numerics.arithmetic import precision, to_arb
from bernbench.once import once

TARGET, DEGREE, RIDGE = "sin(6*x) + 0.3", 4, 0.5
X = np.linspace(0, 1, 9)
KINDS = {
    "linear": {},
    "cone": {"constraint": "cone"},
    "sos": {"constraint": "sos"},
    "mass": {"preserve_mass": True},
    "spline": {"pieces": 2},
}
ROUTES = [(name, None) for name in (*IN_HOUSE, "auto")]
ROUTES += [("direct:clarabel", "primal"), ("direct:clarabel", "moment")]


def altered(change):
    """A class of Problems whose description has been through ``change``."""

    class Altered(bb.Problem):
        @once
        def description(self):
            return change(bb.Problem(**self.arguments()).description)

    return Altered


def with_slope_limit(asked):
    """q′ ≤ 1/2."""
    bound = float(asked.space.derivative_scale(1)) / 2
    return replace(asked, posed=(*asked.posed, Limit(1, -1, bound, name="lipschitz")))


class ValueInTheMiddle(Equality):
    name = "middle"

    def system(self, space, metric):
        with precision(500):
            rows, values = space.value_row(to_arb(np.array([0.5])))[None], to_arb(np.array([0.25]))
        return (rows, values) if metric.is_extended else (rows.astype(float), values.astype(float))


def with_new_equality(asked):
    return replace(asked, equalities=(*asked.equalities, ValueInTheMiddle()))


def with_ridge(asked):
    """‖Rc − z‖² + ρ² Σ cⱼ², over all coordinates but the constant's."""
    metric, size = asked.metric, asked.space.size
    factor = np.eye(size) if metric.factor is None else metric.factor
    rows = np.vstack(
        [np.column_stack([factor, metric.z[:size]]), RIDGE * np.eye(size, size + 1)[1:]]
    )
    triangle = np.linalg.qr(rows, mode="r")[:size]
    triangle *= np.sign(triangle.diagonal())[:, None]
    factor, z = triangle[:, :-1], triangle[:, -1]
    ridged = replace(metric, legendre=np.linalg.solve(factor, z), factor=factor, rotated=z)
    return replace(asked, find_metric=lambda: ridged)


def ridge_optimum(fields):
    """SciPy's answer, where the constraints are plain bounds on the Bernstein coefficients."""
    asked = with_ridge(bb.Problem(TARGET, DEGREE, **fields).description)
    if asked.is_polyhedral and not asked.equalities and not asked.space.has_pieces:
        system = asked.metric.factor @ asked.space.mass_factor()
        found = lsq_linear(system, asked.metric.z, (0, np.inf), method="bvls", tol=1e-14)
        return bb.Polynomial(found.x, "bernstein")
    return None


def optimum(change, fields):
    if change is with_ridge:
        posed = altered(change)(TARGET, DEGREE, **fields)
        return ridge_optimum(fields) or bb.reference(posed).polynomial
    condition = "q' <= 0.5" if change is with_slope_limit else "q(0.5) = 0.25"
    return bb.reference(bb.Problem(TARGET, DEGREE, conditions=condition, **fields)).polynomial


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("change", [with_slope_limit, with_new_equality, with_ridge])
def test_an_added_part_is_honoured_or_refused(change, kind):
    posed, right = altered(change)(TARGET, DEGREE, **KINDS[kind]), optimum(change, KINDS[kind])
    ignoring = bb.solve(bb.Problem(TARGET, DEGREE, **KINDS[kind]))
    assert np.abs(ignoring.polynomial(X) - right(X)).max() > 0.01
    honoured = set()
    for backend, formulation in ROUTES:
        with suppress(bb.Unsupported):
            answer = bb.solve(posed, backend, formulation=formulation)
            assert answer.status == "optimal", backend
            assert_allclose(
                answer.polynomial(X), right(X), atol=1e-3 if formulation else 1e-8, rtol=0
            )
            assert bb.judge(answer, accuracy=1e-3).verdict == "accurate", backend
            honoured.add(formulation or backend)
    with suppress(bb.Unsupported):
        assert_allclose(bb.reference(posed).polynomial(X), right(X), atol=1e-12, rtol=0)
        assert bb.judge(replace(ignoring, problem=posed)).verdict != "accurate"
        honoured.add("reference")
    # A spline has no one derivative, so a limit on it must say which piece it is for.
    is_posed = (change, kind) != (with_slope_limit, "spline")
    assert honoured >= {"auto", "primal", "reference"} if is_posed else not honoured


@pytest.mark.parametrize("change", [with_slope_limit, with_new_equality, with_ridge])
def test_baselines_and_conditioning_honour_or_refuse_an_added_part(change):
    posed, plain = altered(change)(TARGET, DEGREE), bb.Problem(TARGET, DEGREE)
    for name in BASELINES:
        if change is with_ridge and name in ("projection", "zhang-shu"):
            ours, theirs = bb.baseline(posed, name), bb.baseline(plain, name)
            assert ours.distance == bb.reference(posed).distance(ours.polynomial) != theirs.distance
        else:
            with pytest.raises(bb.Unsupported):
                bb.baseline(posed, name)
    found = bb.conditioning(posed, "legendre", "quadratic")
    assert found.rounding_floor < 1e-14
    assert found.objective == pytest.approx(1 + RIDGE**2 * (change is with_ridge), rel=1e-12, abs=0)
    assert found.kkt != bb.conditioning(plain, "legendre", "quadratic").kkt


def as_subclass(part):
    """The same object, of a class that has one more field, which nothing reads."""
    kind = make_dataclass("Novel", [("more", int, 1)], bases=(type(part),), frozen=True)
    return kind(**asdict(part))


def with_new_space(asked):
    return replace(asked, space=as_subclass(asked.space))


def with_new_metric(asked):
    return replace(asked, find_metric=lambda: as_subclass(asked.metric))


def with_new_limit(asked):
    return replace(asked, posed=tuple(map(as_subclass, asked.posed)))


@pytest.mark.parametrize(
    ("change", "fields"),
    [(change, {}) for change in (with_new_space, with_new_metric, with_new_limit)]
    + [(with_slope_limit, {"dimension": 2})]
    + [
        (change, {"dimension": 2, "pieces": 2})
        for change in (with_slope_limit, with_new_equality, with_ridge)
    ],
)
def test_everything_refuses_what_nothing_has_code_for(change, fields):
    posed = altered(change)(TARGET, 2, **fields)
    answer = replace(bb.solve(bb.Problem(TARGET, 2, **fields)), problem=posed)
    uses = [lambda p, b=b, f=f: bb.solve(p, b, formulation=f) for b, f in ROUTES]
    uses += [lambda p, name=name: bb.baseline(p, name) for name in BASELINES]
    for use in (*uses, bb.reference, bb.conditioning, lambda _: bb.judge(answer)):
        with pytest.raises(bb.Unsupported):
            use(posed)
