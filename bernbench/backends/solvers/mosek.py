"""MOSEK: a commercial interior-point solver. A task can be built without a licence."""

import sys
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import Any

import mosek
import numpy as np
from scipy import sparse

from bernbench.backends.solvers.records import Conic, Options, Reply, cone_rows, lower_limits
from bernbench.backends.solvers.solver import Solver
from bernbench.backends.solvers.traits import Rule, Stop, Traits, largest

MOSEK_STATUSES = {
    mosek.solsta.optimal: "optimal",
    mosek.solsta.prim_and_dual_feas: "inaccurate",
    mosek.solsta.prim_infeas_cer: "infeasible",
    mosek.solsta.dual_infeas_cer: "unbounded",
}
MOSEK_LIMITS = {
    mosek.rescode.trm_max_iterations: "iteration-limit",
    mosek.rescode.trm_max_time: "time-limit",
}


def epigraph_form(data: Conic) -> Conic:
    """``data`` with a linear objective if it has cones: MOSEK takes P or cones, never both.

    With P = FᵀF, a last variable t stands for ½xᵀPx through a last second-order cone,
    ‖(t − ½, Fx)‖ ≤ t + ½. Eigenvalues that rounding has made negative are left out of F.
    """
    if data.is_polyhedral or not data.P.nnz:
        return data
    size, cut = data.c.size, data.zero + data.nonneg + sum(data.soc)
    used = np.flatnonzero(data.P.getnnz(axis=0))
    values, vectors = np.linalg.eigh(data.P[used][:, used].toarray())
    if values[0] < -1e-10 * np.abs(values).max():
        raise ValueError("P is not positive semidefinite.")
    cone = np.zeros((2 + np.count_nonzero(values > 0), size + 1))
    cone[:2, size] = -1.0
    cone[2:, used] = -(vectors[:, values > 0] * np.sqrt(values[values > 0])).T
    A = sparse.hstack([data.A, sparse.csc_matrix((data.b.size, 1))], format="csr")
    return replace(
        data,
        P=sparse.csc_matrix((size + 1, size + 1)),
        c=np.append(data.c, 1.0),
        A=sparse.vstack([A[:cut], sparse.csr_matrix(cone), A[cut:]], format="csc"),
        b=np.concatenate([data.b[:cut], [0.5, -0.5], np.zeros(len(cone) - 2), data.b[cut:]]),
        soc=(*data.soc, len(cone)),
    )


def without_epigraph(reply: Reply, data: Conic) -> Reply:
    """An answer to ``epigraph_form(data)`` as an answer to ``data``."""
    if reply.x is None:
        return reply
    cut, added = data.zero + data.nonneg + sum(data.soc), reply.y.size - data.b.size
    y = np.delete(reply.y, slice(cut, cut + added))
    return replace(reply, x=reply.x[: data.c.size], y=y)


def mosek_row_order(data: Conic) -> np.ndarray:
    """Our row for each of MOSEK's, and the reverse: it lists an exponential cone as (z, y, x)."""
    order = np.arange(data.b.size)
    for kind, _, rows in cone_rows(data):
        if kind == "exp":
            order[rows] = order[rows][::-1].copy()
    return order


def mosek_domains(task: mosek.Task, data: Conic) -> Iterator[tuple[int, slice]]:
    """A new domain of ``task`` for each cone, and the cone's rows."""
    exponents = iter(data.power)
    for kind, size, rows in cone_rows(data):
        if size == 1:
            yield task.appendrplusdomain(1), rows
        elif kind == "soc":
            yield task.appendquadraticconedomain(size), rows
        elif kind == "psd":
            yield task.appendsvecpsdconedomain(rows.stop - rows.start), rows
        elif kind == "exp":
            yield task.appendprimalexpconedomain(), rows
        else:
            alpha = next(exponents)
            yield task.appendprimalpowerconedomain(3, [alpha, 1 - alpha]), rows


def load_mosek(data: Conic, options: Options, verbose: bool) -> mosek.Task:
    """Linear rows become constraints; the rest, affine conic constraints b − Ax in a cone."""
    data, task = epigraph_form(data), mosek.Task()
    if verbose:
        task.set_Stream(mosek.streamtype.log, sys.stdout.write)
    for name, value in options.items():
        task.putparam(name, str(value))
    size, linear = data.c.size, data.zero + data.nonneg
    task.appendvars(size)
    task.putvarboundsliceconst(0, size, mosek.boundkey.fr, -np.inf, np.inf)
    task.putobjsense(mosek.objsense.minimize)
    task.putcslice(0, size, data.c)
    task.putcfix(data.offset)
    if data.P.nnz:
        lower = sparse.tril(data.P, format="coo")
        task.putqobj(lower.row, lower.col, lower.data)
    if linear:
        rows = data.A[:linear].tocoo()
        keys = [mosek.boundkey.fx] * data.zero + [mosek.boundkey.up] * data.nonneg
        task.appendcons(linear)
        task.putaijlist(rows.row, rows.col, rows.data)
        task.putconboundslice(0, linear, keys, lower_limits(data), data.b[:linear])
    if conic := data.b.size - linear:
        order = mosek_row_order(data)[linear:]
        rows = data.A[order].tocoo()
        task.appendafes(conic)
        task.putafefentrylist(rows.row.astype(np.int64), rows.col, -rows.data)
        task.putafegslice(0, conic, data.b[order])
    for domain, span in mosek_domains(task, data):
        task.appendaccseq(domain, span.start - linear, None)
    return task


def read_mosek(task: mosek.Task) -> Reply:
    """The basic solution where there is one, unless only the interior-point one has a verdict."""
    ending = mosek.rescode(task.getintinf(mosek.iinfitem.optimize_response))
    counts = ("intpnt_iter", "sim_primal_iter", "sim_dual_iter")
    iterations = sum(task.getintinf(getattr(mosek.iinfitem, count)) for count in counts)
    seconds = task.getdouinf(mosek.dinfitem.optimizer_time)
    stopped = MOSEK_LIMITS.get(ending, "failed")
    defined = list(filter(task.solutiondef, (mosek.soltype.bas, mosek.soltype.itr)))
    if not defined:
        return Reply(stopped, str(ending), None, None, iterations, seconds)
    which = next((each for each in defined if task.getsolsta(each) in MOSEK_STATUSES), defined[0])
    state = task.getsolsta(which)
    conic = task.getaccdotys(which) if task.getnumacc() else []
    x, y = np.array(task.getxx(which)), np.append(-np.array(task.gety(which)), conic)
    status = MOSEK_STATUSES.get(state, stopped)
    return Reply(status, f"{state}, {ending}", x, y, iterations, seconds)


def read_mosek_dual(result: Any) -> Reply:
    """For cvxpy, which hands MOSEK the dual program and turns basis identification off."""
    reply = read_mosek(result["task"])
    swapped = {"infeasible": "unbounded", "unbounded": "infeasible"}
    return replace(
        reply,
        status=swapped.get(reply.status, reply.status),
        set_by_layer={"MSK_IPAR_INTPNT_BASIS": "MSK_BI_NEVER"},
    )


def solve_mosek(data: Conic, options: Options, verbose: bool) -> Reply:
    with load_mosek(data, options, verbose) as task:
        task.optimize()
        reply = without_epigraph(read_mosek(task), data)
    return reply if reply.y is None else replace(reply, y=reply.y[mosek_row_order(data)])


@cache
def licence_problem() -> str | None:
    """Why MOSEK will not solve here, or None."""
    try:
        with mosek.Env() as environment:
            environment.checkoutlicense(mosek.feature.pts)
    except mosek.Error as error:
        return (
            f"MOSEK is installed but not licensed ({error.errno}). Get a licence from mosek.com, "
            "and save it as ~/mosek/mosek.lic or name it in MOSEKLM_LICENSE_FILE."
        )
    return None


def _rule(at: Stop) -> Rule:
    """From "Conic Optimization - Interior-point optimizer" in MOSEK's manual.

    When it stalls it says "optimal" up to NEAR_REL times its tolerances. It may solve the dual, so
    b and c scale both residuals. Its test of the gap takes a complementarity that we do not see.
    The basic solution of a linear program is held to the simplex method's absolute tolerances.
    """
    tolerance = max(float(at.settings[name]) for name in _TOLERANCES)
    near = max(float(at.settings[name]) for name in _NEAR)
    allowed = near * tolerance * (1 + largest(at.b, at.c, at.px))
    if at.data is not None and at.data.is_polyhedral and not at.data.P.nnz:
        allowed = max(allowed, *(float(at.settings[name]) for name in _BASIS))
    return Rule(allowed, allowed)


_PARAMETERS = {
    f"MSK_{kind}_{str(member).rpartition('.')[2].upper()}": member
    for kind, group in (("DPAR", mosek.dparam), ("IPAR", mosek.iparam), ("SPAR", mosek.sparam))
    for member in group.members()
}
_TOLERANCES = tuple(
    f"MSK_DPAR_INTPNT_{optimizer}TOL_{measure}"
    for optimizer in ("", "QO_", "CO_")
    for measure in ("PFEAS", "DFEAS", "REL_GAP")
)
_NEAR = "MSK_DPAR_INTPNT_CO_TOL_NEAR_REL", "MSK_DPAR_INTPNT_QO_TOL_NEAR_REL"
_BASIS = "MSK_DPAR_BASIS_TOL_X", "MSK_DPAR_BASIS_TOL_S"
_ITERATIONS = "MSK_IPAR_INTPNT_MAX_ITERATIONS"
with mosek.Task() as _task:
    _defaults = {
        name: _task.getdouparam(_PARAMETERS[name]) for name in (*_TOLERANCES, *_NEAR, *_BASIS)
    }
    _defaults[_ITERATIONS] = _task.getintparam(_PARAMETERS[_ITERATIONS])

SOLVER = Solver(
    title="MOSEK",
    load=load_mosek,
    solve=solve_mosek,
    read=read_mosek,
    option_names=_PARAMETERS,
    defaults=_defaults,
    tolerance_options=_TOLERANCES,
    time_limit_option="MSK_DPAR_OPTIMIZER_MAX_TIME",
    least_tolerance=1e-14,
    licence_problem=licence_problem,
    traits=Traits(
        rule=_rule,
        iteration_limit=(_ITERATIONS, 1000),
        alternatives=(
            {"MSK_IPAR_INTPNT_SCALING": "MSK_SCALING_NONE"},
            {"MSK_IPAR_PRESOLVE_USE": "MSK_PRESOLVE_MODE_OFF"},
        ),
    ),
)
