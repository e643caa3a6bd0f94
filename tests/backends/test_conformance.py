"""Every built-in backend conforms, and every check catches an adapter that does not."""

from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest
from scipy import sparse

import bernbench as bb
from bernbench.backends.conformance.cases import program_cases
from bernbench.backends.kkt import IN_HOUSE
from bernbench.programs.program import CONE_KINDS, triangle

pytestmark = pytest.mark.usefixtures("own_registry")
ROUTES = [b for b in bb.list_backends() if b.is_route and not b.name.endswith("mosek")]
# The endings that a route does not report: its solver does not find them, or its layer drops them.
UNREPORTED = {
    "cvxpy:proxqp": {"unbounded"},
    "cvxpy:qoco": {"infeasible"},
    "direct:proxqp": {"unbounded"},
    "qpsolvers:cvxopt": {"infeasible", "unbounded"},
    "qpsolvers:daqp": {"infeasible", "unbounded"},
    "qpsolvers:highs": {"infeasible", "unbounded"},
    "qpsolvers:proxqp": {"unbounded"},
    "qpsolvers:quadprog": {"infeasible"},
}


@pytest.mark.parametrize("backend", ROUTES, ids=lambda backend: backend.name)
def test_outside_solvers_pass_all_that_they_support(backend):
    if reason := backend.unavailable():
        pytest.skip(reason)
    report = bb.check_backend(backend.name)
    assert [check.name for check in report.failures if "QOCO's own" not in check.reason] == []
    skips = [check for check in report.checks if check.result == "skip"]
    unexplained = {check.name for check in skips if "takes no" not in check.reason}
    assert unexplained <= UNREPORTED.get(backend.name, set())
    assert bool(skips) == (backend.cones != set(CONE_KINDS))
    assert len(report.checks) - len(skips) >= 8


def test_qoco_called_directly_says_of_the_unbounded_program_what_we_report():
    qoco = pytest.importorskip("qoco")
    p = next(case.program for case in program_cases() if case.name == "unbounded")
    solver = qoco.QOCO()
    solver.setup(2, 2, 0, None, p.c, None, None, p.A, p.b, 2, 0, [], abstol=1e-9, reltol=1e-9)
    assert bb.solve_program(p, "cvxpy:qoco", tolerance=1e-9).raw_status == solver.solve().status


@pytest.mark.parametrize("name", IN_HOUSE)
def test_in_house_solvers_pass_on_problems(name):
    report = bb.check_backend(name)
    assert report
    assert report.checks[0].reason == "It takes a Problem, not a Program."
    assert sum(check.result == "pass" for check in report.checks) >= 4


def solve(program, **changes):
    return bb.solve_program(bb.Program(**{**vars(program), **changes}), tolerance=1e-9)


def doubles_off_diagonals(p):
    return solve(p) if p.P is None else solve(p, P=2 * p.P - sparse.diags(p.P.diagonal()))


def reads_the_upper_triangle(p):
    order = np.arange(p.b.size)
    for kind, size, rows in p.cones.blocks():
        if kind == "psd":
            row, column, _ = triangle(size)
            order[rows] = rows.start + np.lexsort((column, row))
    return solve(p, A=p.A[np.argsort(order)], b=p.b[np.argsort(order)])


def forgets_root_two(p):
    scale = np.ones(p.b.size)
    for kind, size, rows in p.cones.blocks():
        if kind == "psd":
            scale[rows] = triangle(size)[2]
    return solve(p, A=sparse.diags(scale) @ p.A, b=scale * p.b)


def flips_duals(p):
    raw = solve(p)
    return raw if raw.y is None else replace(raw, y=-raw.y)


def swaps_statuses(p):
    raw = solve(p)
    swapped = {"infeasible": "unbounded", "unbounded": "infeasible"}
    return replace(raw, status=swapped.get(raw.status, raw.status))


def linear_cones(p, zero, nonneg):
    return solve(p, cones=replace(p.cones, zero=zero, nonneg=nonneg))


def reorders(kind, order, duals_only=False):
    """An adapter that takes the three rows of each cone of this kind in another order."""

    def adapter(p):
        taken = np.arange(p.b.size)
        for found, _, rows in p.cones.blocks():
            if found == kind:
                taken[rows] = rows.start + np.array(order)
        raw = solve(p) if duals_only else solve(p, A=p.A[taken], b=p.b[taken])
        return raw if raw.y is None or not duals_only else replace(raw, y=raw.y[taken])

    return adapter


def with_exponents(change):
    return lambda p: solve(p, cones=replace(p.cones, power=change(p.cones.power)))


MIXED = {"all cones", "all six cones"}
PSD = {"psd 3x3", "psd 4x4", *MIXED}
EXP, POWER = ({f"{name} cone", "all six cones"} for name in ("exponential", "power"))
OTHER_ORDERS = list(permutations(range(3)))[1:]
WITH_DUALS = [case.name for case in program_cases() if case.y is not None and case.y.size]
WRONG = {
    "triangle": (
        doubles_off_diagonals,
        {"triangle", "equalities", "inequalities", "row order", *MIXED},
    ),
    "psd order": (reads_the_upper_triangle, PSD),
    "psd scaling": (forgets_root_two, {"psd 2x2", *PSD}),
    "offset": (lambda p: solve(p, offset=0.0), {"offset", *MIXED}),
    "dual sign": (flips_duals, {f"{name}: duals" for name in WITH_DUALS}),
    "statuses": (swaps_statuses, {"infeasible", "unbounded"}),
    "no equalities": (
        lambda p: linear_cones(p, 0, p.cones.zero + p.cones.nonneg),
        {"equalities", "row order", *MIXED},
    ),
    "needs P": (
        lambda p: solve(p, P=p.P.toarray()),
        {"linear cost", "unbounded"},
    ),
    "cones as equalities": (
        lambda p: (
            solve(p, cones=bb.Cones(zero=p.b.size)) if p.cones.soc or p.cones.psd else solve(p)
        ),
        {"second-order cone", "psd 1x1", "psd 2x2", *PSD},
    ),
    **{f"exp rows {order}": (reorders("exp", order), EXP) for order in OTHER_ORDERS},
    **{f"power rows {order}": (reorders("power", order), POWER) for order in OTHER_ORDERS},
    "exp duals": (reorders("exp", (2, 1, 0), True), {f"{name}: duals" for name in EXP}),
    "power duals": (reorders("power", (1, 0, 2), True), {f"{name}: duals" for name in POWER}),
    "1 - alpha": (with_exponents(lambda listed: [1 - alpha for alpha in listed]), POWER),
    "one alpha": (with_exponents(lambda listed: listed[:1] * len(listed)), POWER),
}


@pytest.mark.parametrize("mistake", WRONG)
def test_a_wrong_adapter_fails_exactly_the_checks_that_it_should(mistake):
    adapter, expected = WRONG[mistake]
    bb.register_backend("wrong", cones=CONE_KINDS)(lambda program, _: adapter(program))
    report = bb.check_backend("wrong")
    assert not report
    assert {check.name for check in report.failures} == expected


def test_every_check_has_an_adapter_that_fails_it():
    names = {check.name for check in bb.check_backend("direct:clarabel").checks}
    assert names == set().union(*(expected for _, expected in WRONG.values()))


def test_a_backend_that_refuses_everything_has_not_passed():
    def refuse(program, settings):
        raise bb.Unsupported("Only on Tuesdays.")

    bb.register_backend("picky", cones=CONE_KINDS)(refuse)
    report = bb.check_backend("picky")
    assert not report and not report.failures
    assert "Only on Tuesdays." in str(report)
