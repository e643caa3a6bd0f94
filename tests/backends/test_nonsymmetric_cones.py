"""Exponential and power cones reach the routes that declare them, and no others."""

import numpy as np
import pytest

import bernbench as bb
from bernbench.backends.conformance.cases import program_cases
from bernbench.backends.registry import get_backend
from bernbench.programs.program import SYMMETRIC_KINDS

CASES = {case.name: case.program for case in program_cases()}
EXP, POWER = CASES["exponential cone"], CASES["power cone"]
ROUTES = [f"{layer}:{s}" for layer in ("direct", "cvxpy", "pyomo") for s in ("clarabel", "scs")]


@pytest.mark.parametrize("route", ROUTES)
def test_optima_in_closed_form(route):
    """The least z with e² ≤ z, and the largest with z ≤ 8^⅓ · 1^⅔."""
    A = [[0], [0], [-1]]
    least = bb.Program(None, [1], A, [2, 1, 0], bb.Cones(exp=1))
    largest = bb.Program(None, [-1], A, [8, 1, 0], bb.Cones(power=[1 / 3]))
    found = [bb.solve_program(p, route, tolerance=1e-10).x[0] for p in (least, largest)]
    np.testing.assert_allclose(found, [np.e**2, 2], rtol=1e-8)


@pytest.mark.parametrize("route", ROUTES)
def test_a_reproducer_repeats_the_solve(route, reproduced):
    program = CASES["all six cones"]
    assert f"x: {bb.solve_program(program, route).x.tolist()}" in reproduced(program, route)


@pytest.mark.parametrize(
    ("route", "program", "kind"),
    [
        ("cvxpy:ecos", POWER, "power"),
        ("cvxpy:cvxopt", EXP, "exp"),
        ("cvxpy:qoco", EXP, "exp"),
        ("qpsolvers:clarabel", EXP, "exp"),
        ("direct:highs", POWER, "power"),
    ],
)
def test_a_route_that_lacks_a_cone_says_so(route, program, kind):
    with pytest.raises(bb.Unsupported, match=f"{route} does not take {kind} cones"):
        bb.solve_program(program, route)


@pytest.mark.parametrize("route", ["cvxpy:clarabel", "cvxpy:scs", "cvxpy:ecos", "cvxpy:cvxopt"])
def test_cvxpy_declares_the_cones_that_we_list(route):
    backend = get_backend(route)
    assert backend.layer.offer(backend.solver_name).cones == backend.cones


@pytest.mark.parametrize("name", ["old:function", "old:clarabel", "old:other", "told:scs"])
@pytest.mark.parametrize("program", [EXP, POWER])
def test_a_plug_in_gets_no_cone_that_it_did_not_declare(name, program, own_registry):
    """Even where its solver takes that cone, or its ``describe`` says so."""
    bb.register_backend("old:function", cones=SYMMETRIC_KINDS)(print)
    bb.register_layer("old", solvers=["clarabel", "other"], cones=SYMMETRIC_KINDS)(print)
    every = {"describe": lambda _: {"exp", "power"}}
    bb.register_layer("told", solvers=["scs"], cones=SYMMETRIC_KINDS, **every)(print)
    with pytest.raises(bb.Unsupported, match="does not take"):
        bb.solve_program(program, name)
