"""DAQP: a dual active-set method for dense quadratic programs."""

import inspect
from dataclasses import replace
from typing import Any

import daqp
import numpy as np

from bernbench.backends.solvers.bounds import Bounded, by_sign, split_bounds
from bernbench.backends.solvers.records import Conic, Options, Reply, lower_limits
from bernbench.backends.solvers.solver import Solver
from bernbench.backends.solvers.traits import Rule, Traits

# Its exit flags, named as in its constants.h.
DAQP_STATUSES = {
    1: ("optimal", "optimal"),
    4: ("inaccurate", "optimal inexact"),
    -1: ("infeasible", "infeasible"),
    -2: ("failed", "cycle"),
    -3: ("unbounded", "unbounded"),
    -4: ("iteration-limit", "iteration limit"),
    -5: ("failed", "nonconvex"),
    -6: ("infeasible", "overdetermined initial"),
    -7: ("time-limit", "time limit"),
}
DAQP_EQUALITY = 5
DAQP_INFINITY = 1e30


def daqp_arguments(bounded: Bounded) -> tuple[Any, ...]:
    """H, f, A, the upper and lower limits, and their kinds. Bounds come before the rows."""
    rest = bounded.rest
    lower, upper = lower_limits(rest), rest.b
    if bounded.has_bounds:
        lower, upper = np.append(bounded.lower, lower), np.append(bounded.upper, upper)
    sense, first = np.zeros(upper.size, dtype=np.intc), upper.size - rest.b.size
    sense[first : first + rest.zero] = DAQP_EQUALITY
    H = rest.P.toarray(order="C") if rest.P.nnz else None
    limits = np.minimum(upper, DAQP_INFINITY), np.maximum(lower, -DAQP_INFINITY)
    return H, rest.c.copy(), rest.A.toarray(order="C"), *limits, sense


def load_daqp(data: Conic, options: Options, verbose: bool) -> Any:
    model = daqp.Model()
    model.settings = options
    flag, _ = model.setup(*daqp_arguments(split_bounds(data)))
    if flag < 0:
        raise ValueError(f"its setup ended with exit flag {flag}.")
    return model


def read_daqp(result: Any, has_bounds: bool = True) -> Reply:
    """Without success its vectors are work space, and no iterate."""
    x, _, flag, info = result
    status, name = DAQP_STATUSES.get(flag, ("failed", "unknown"))
    seconds = info["setup_time"] + info["solve_time"]
    reply = Reply(status, f"exit flag {flag} ({name})", None, None, info["iterations"], seconds)
    if flag <= 0:
        return reply
    net, y = np.split(info["lam"], [x.size if has_bounds else 0])
    return replace(reply, x=x, y=y, on_bounds=by_sign(net))


def solve_daqp(data: Conic, options: Options, verbose: bool) -> Reply:
    """In one call: a Model, which is meant for many solves, skips some shortcuts."""
    bounded = split_bounds(data)
    result = daqp.solve(*daqp_arguments(bounded), **options)
    return bounded.restore(read_daqp(result, bounded.has_bounds))


_defaults = {
    parameter.name: parameter.default
    for parameter in inspect.signature(daqp.solve).parameters.values()
    if type(parameter.default) in (int, float)
}
_TOLERANCES = ("primal_tol", "dual_tol")

SOLVER = Solver(
    title="DAQP",
    load=load_daqp,
    solve=solve_daqp,
    read=read_daqp,
    option_names=_defaults,
    defaults={name: _defaults[name] for name in (*_TOLERANCES, "iter_limit", "eps_prox")},
    tolerance_options=_TOLERANCES,
    time_limit_option="time_limit",
    dense=True,
    traits=Traits(
        takes_bounds=True,
        rule=lambda at: Rule(at.settings["primal_tol"]),
        iteration_limit=("iter_limit", 100_000),
        alternatives=({"eps_prox": 0.0}, {"zero_tol": 1e-20, "progress_tol": 1e-30}),
    ),
)
