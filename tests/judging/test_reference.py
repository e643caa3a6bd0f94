import json
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from flint import arb, ctx
from optima import ROWS
from scipy.special import spherical_in

import bernbench as bb
from bernbench.bases.indices import multi_indices
from bernbench.judging.problems import reference as package
from bernbench.judging.problems.reference import cone
from bernbench.numerics.arithmetic import norm, precision, to_arb
from bernbench.numerics.projector import Projector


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


@pytest.mark.parametrize("constraint", ["linear", "cone"])
def test_neither_reads_nor_changes_the_caller_s_precision(constraint, monkeypatch):
    def everything(spelling):
        # The bound is far above the target, so the scale is the optimum's norm.
        problem = bb.Problem(f"sin(8.5*x) + {spelling}", 5, constraint=constraint, lower=0.7)
        exact = pickle.loads(pickle.dumps(bb.reference(problem)))
        optimum = bb.reference(bb.formulate(problem).program)
        return (
            exact.to_dict(),
            exact.distance(exact.polynomial),
            bb.conditioning(problem, "monomial", "quadratic"),
            pickle.loads(pickle.dumps(optimum)).to_dict(),
        )

    expected = everything("0")
    monkeypatch.setattr(ctx, "prec", 10)
    assert everything("0*x") == expected
    assert ctx.prec == 10


def test_is_right_under_threads():
    def errors(target):
        exact = bb.reference(bb.Problem(target, 20))
        found = bb.conditioning(bb.Problem(target, 4, constraint="cone"))
        return exact.l2_error, found.rounding_floor

    before, interval = ctx.prec, sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(3) as pool:
            found = list(pool.map(errors, ["exp(x) + 2", "2 + exp(x)", "exp(x) + 1 + 1"]))
    finally:
        sys.setswitchinterval(interval)
    # The Legendre coefficients of exp on [0, 1] are √(e(2k + 1))·iₖ(½).
    k = np.arange(21, 30)
    tail = np.linalg.norm(np.sqrt(np.e * (2 * k + 1)) * spherical_in(k, 0.5))
    assert f"{tail:.1e}" == "9.2e-33"
    for error, floor in found:
        assert error == pytest.approx(tail, rel=1e-12, abs=0)
        assert floor == found[0][1] < 1e-14
    assert ctx.prec == before


@pytest.mark.parametrize("measure", [bb.reference, bb.conditioning])
def test_a_solve_that_is_too_large_is_declined_before_it_starts(measure, monkeypatch):
    problem = bb.Problem("g0", 55)
    monkeypatch.setattr(package, "best_projection", None)
    monkeypatch.setattr("bernbench.judging.problems.conditioning.formulate", None)
    with pytest.raises(bb.Uncertified, match=r"too large.*1,596 coefficients.*GB"):
        measure(problem)


def test_an_integration_that_is_too_large_is_done_in_float64_and_says_so():
    problem = bb.Problem("x1 + x10", 2)
    exact = bb.reference(problem)
    itself = [(alpha[1] + alpha[10]) / 2 for alpha in multi_indices(10, 2)]
    assert 0 < exact.distance(problem.polynomial(itself, "bernstein")) <= exact.floor
    assert exact.floor < 1e-14 * exact.scale


def test_from_a_float64_start_newton_needs_no_exchange(monkeypatch):
    posed = {"constraint": "cone", "upper": 0.4}
    with monkeypatch.context() as patched:
        patched.setattr(cone, "_rough_solutions", lambda _: ())
        expected = bb.reference(bb.Problem("abs(x - 0.45) - 0.1", 20, **posed))
    monkeypatch.delattr(cone, "project_onto")
    quick = bb.reference(bb.Problem("abs(x - 0.45) - 0.1 + 0", 20, **posed))
    assert norm(quick.legendre - expected.legendre) < 1e-20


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
        projector = Projector(2)
        projector.enforce(0, to_arb(np.array([1.0, 0.0])), arb(1))
        projector.certify()
        projector.held[0].multiplier += 1e-20
        with pytest.raises(bb.Uncertified, match="stationary"):
            projector.certify()


def test_shares_no_code_with_the_solvers_that_it_judges():
    for source in Path(package.__file__).parents[2].glob("*/reference/**/*.py"):
        assert "bernbench.backends" not in source.read_text(encoding="utf-8")
