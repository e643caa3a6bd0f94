import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from flint import arb, ctx
from optima import ROWS

import bernbench as bb
from bernbench.bases.arithmetic import norm, precision, to_arb
from bernbench.judging import reference as package
from bernbench.judging.reference import cone
from bernbench.judging.reference.projector import Projector


@pytest.mark.parametrize("row", ROWS[::11], ids=repr)
def test_matches_the_table(row):
    exact = bb.reference(row.problem())
    if row.l2_error > 1e-25:
        assert exact.l2_error == pytest.approx(row.l2_error, rel=1e-12, abs=0)
    assert row.value_error(exact.polynomial) < 1e-13


def test_is_right_far_beyond_float64():
    # The nearest nonnegative line to x − ½ is x/4.
    for constraint in ("linear", "cone"):
        exact = bb.reference(bb.Problem("x - 0.5", 1, constraint=constraint))
        with precision(300):
            assert norm(exact.legendre - np.array([arb(1), 1 / arb(3).sqrt()]) / 8) < 1e-45


@pytest.mark.parametrize("target", ["max(0, sin(9*x))", "sqrt(x)", "sign(x - 0.3)", "abs(x - y)"])
def test_rough_expressions_are_integrated_in_extended_precision(target):
    assert bb.reference(bb.Problem(target, 4)).floor < 1e-30


def test_a_callable_states_its_floor():
    rough = bb.reference(bb.Problem(lambda x: np.abs(x - 0.3) - 0.1, 12, constraint="cone"))
    exact = bb.reference(bb.Problem("abs(x - 0.3) - 0.1", 12, constraint="cone"))
    assert 1e-17 < rough.floor < 1e-14
    assert norm(rough.legendre - exact.legendre) <= rough.floor


def test_a_mean_typed_as_the_bound_is_on_it():
    problem = bb.Problem("sign(x - 0.3)", 9, constraint="cone", upper=0.4, preserve_mass=True)
    assert bb.reference(problem).on_bound
    assert bb.reference(problem).polynomial([0.1, 0.9]) == pytest.approx(0.4, rel=0, abs=1e-16)


def test_is_computed_once_and_survives_storage():
    problem = bb.Problem("f2", 9, preserve_mass=True)
    exact = bb.reference(problem)
    assert bb.reference(bb.Problem("f2", 9, preserve_mass=True)) is exact
    stored = bb.Reference.from_dict(problem, json.loads(json.dumps(exact.to_dict())))
    for copy in (stored, pickle.loads(pickle.dumps(exact))):
        assert all(copy.legendre == exact.legendre)
        assert (copy.l2_error, copy.active) == (exact.l2_error, exact.active)


def test_leaves_flint_s_precision_alone():
    before = ctx.prec
    bb.reference(bb.Problem("sin(8.5*x)", 7, constraint="cone"))
    assert ctx.prec == before


def test_the_cone_converges_without_newton_too(monkeypatch):
    expected = bb.reference(bb.Problem("sin(6.5*x)", 5, constraint="cone"))
    monkeypatch.setattr(cone, "_newton", lambda *_: None)
    slow = bb.reference(bb.Problem("sin(6.5*x) + 0", 5, constraint="cone"))
    assert 0 < norm(slow.legendre - expected.legendre) < 1e-20


def test_raises_rather_than_return_what_it_cannot_certify(monkeypatch):
    monkeypatch.setattr(cone, "_MOST_ROUNDS", 1)
    with pytest.raises(bb.Error, match="duality gap"):
        bb.reference(bb.Problem("sin(6.25*x)", 5, constraint="cone"))


def test_the_certificate_catches_a_wrong_multiplier():
    with precision(400):
        projector = Projector(to_arb(np.array([-1.0, 2.0])))
        projector.enforce(0, to_arb(np.array([1.0, 0.0])), arb(0))
        projector.certify()
        projector.held[0].multiplier += 1e-20
        with pytest.raises(bb.Uncertified, match="stationary"):
            projector.certify()


def test_shares_no_code_with_the_solvers_that_it_judges():
    for source in Path(package.__file__).parent.glob("*.py"):
        assert "bernbench.backends" not in source.read_text(encoding="utf-8")
