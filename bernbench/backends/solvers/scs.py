"""SCS: an operator-splitting method for conic programs with a quadratic objective."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import scs
from scipy import sparse

from bernbench.backends.solvers.quiet import quiet
from bernbench.backends.solvers.records import Conic, Options, Reply, with_empty_row
from bernbench.backends.solvers.solver import TRIVIAL, Solver
from bernbench.backends.solvers.traits import Rule, Stop, Traits, largest

SCS_STATUSES = {
    scs.SOLVED: "optimal",
    scs.SOLVED_INACCURATE: "inaccurate",
    scs.INFEASIBLE: "infeasible",
    scs.INFEASIBLE_INACCURATE: "infeasible",
    scs.UNBOUNDED: "unbounded",
    scs.UNBOUNDED_INACCURATE: "unbounded",
}
# At a limit SCS returns a best guess under an "inaccurate" code; only its text names the limit.
SCS_LIMITS = {"reached max_iters": "iteration-limit", "reached time_limit_secs": "time-limit"}


def load_scs(data: Conic, options: Options, verbose: bool) -> scs.SCS:
    if not data.b.size:  # SCS needs a row.
        data = with_empty_row(data)
    upper = sparse.triu(data.P, format="csc") if data.P.nnz else None
    cones = {"z": data.zero, "l": data.nonneg, "q": list(data.soc), "s": list(data.psd)}
    cones |= {"ep": data.exp, "p": list(data.power)}
    matrices = {"P": upper, "c": data.c, "A": data.A, "b": data.b}
    return scs.SCS(matrices, cones, verbose=verbose, **options)


def read_scs(result: Any) -> Reply:
    info = result["info"]
    if info["status_val"] == scs.SIGINT:  # SCS takes Ctrl-C for itself.
        raise KeyboardInterrupt
    guess = SCS_STATUSES.get(info["status_val"], "failed")
    status = next((limit for text, limit in SCS_LIMITS.items() if text in info["status"]), guess)
    x, y = (result["x"], result["y"]) if guess in ("optimal", "inaccurate") else (None, None)
    seconds = (info["setup_time"] + info["solve_time"]) / 1000
    return Reply(status, info["status"].strip(), x, y, info["iter"], seconds)


def solve_scs(data: Conic, options: Options, verbose: bool) -> Reply:
    reply = read_scs(load_scs(data, options, verbose).solve(warm_start=False))
    return reply if data.b.size else replace(reply, y=np.zeros(0))


def _rule(at: Stop) -> Rule:
    """``has_converged`` in SCS's scs.c."""
    absolute, relative = float(at.settings["eps_abs"]), float(at.settings["eps_rel"])
    return Rule(
        absolute + relative * largest(at.ax, at.s, at.b),
        absolute + relative * largest(at.px, at.c, at.aty),
        absolute + relative * largest(at.gap_terms),
    )


def _default_iteration_limit() -> int | None:
    """It differs between versions of SCS, and only the header of the log states it."""
    with quiet() as log:
        load_scs(TRIVIAL, {}, True)
    found = re.search(r"max_iters: (\d+)", log.getvalue())
    return int(found[1]) if found else None


# SCS has no call that returns its defaults. A test compares these with its log.
_DEFAULTS = {
    "eps_abs": 1e-4,
    "eps_rel": 1e-4,
    "eps_infeas": 1e-7,
    "max_iters": _default_iteration_limit(),
}
_OPTIONS_BEFORE_3_4 = (
    *_DEFAULTS,
    *("alpha", "time_limit_secs", "normalize", "scale", "adaptive_scale", "rho_x"),
    *("acceleration_lookback", "acceleration_interval", "linear_solver", "use_indirect"),
    *("write_data_filename", "log_csv_filename"),
)

SOLVER = Solver(
    title="SCS",
    load=load_scs,
    solve=solve_scs,
    read=read_scs,
    option_names={
        *getattr(scs, "SOLVE_SETTINGS", _OPTIONS_BEFORE_3_4),
        *getattr(scs, "SETUP_SETTINGS", ()),
    },
    defaults=_DEFAULTS,
    tolerance_options=("eps_abs", "eps_rel"),
    traits=Traits(
        splitting=True,
        rule=_rule,
        iteration_limit=("max_iters", 10_000),
        certificates=("eps_infeas",),
        alternatives=({"normalize": False},),
    ),
    time_limit_option="time_limit_secs",
    clock=("setup_time", "solve_time"),
    clock_unit=1e-3,
)
