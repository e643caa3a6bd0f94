"""The solvers that we know: how to get each, and what ``tolerance`` and ``time_limit`` set.

A solver needs no entry to be a backend. Without one it takes its own options and no tolerance.
"""

import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from bernbench.backends.solvers import known_traits as traits
from bernbench.backends.solvers.records import Options, Reply
from bernbench.backends.solvers.solver import Solver
from bernbench.backends.solvers.traits import Rule, Stop
from bernbench.programs.program import CONE_KINDS, SYMMETRIC_KINDS

LINEAR = frozenset({"zero", "nonneg"})
SOC = LINEAR | {"soc"}
SYMMETRIC = frozenset(SYMMETRIC_KINDS)
ALL = frozenset(CONE_KINDS)


@dataclass(frozen=True)
class Through:
    """What a layer's interface changes about a solver.

    ``defaults`` are the options that it sets unasked to something other than the solver's own
    default. ``passes`` are the only options that it hands on, if it drops the rest, and ``adds``
    are options of the interface itself. With ``needs_P`` it takes no linear program, and with
    ``dense`` it makes the matrices dense. ``rule`` replaces the solver's stopping rule.
    ``requires`` names the modules of an interface that comes with neither.
    """

    defaults: Mapping[str, Any] = field(default_factory=dict)
    passes: tuple[str, ...] | None = None
    adds: tuple[str, ...] = ()
    needs_P: bool = False
    dense: bool = False
    requires: tuple[str, ...] = ()
    rule: Callable[[Stop], Rule] | None = None


@dataclass(frozen=True)
class KnownSolver:
    """What can be said of a solver without importing it.

    ``package`` is its module, ``pip`` what installs it if that is another name, and ``layers`` the
    built-in layers that reach it. ``tables`` is None where a module of its name has them.
    ``options(package)`` gives every option with its default. Those in ``recorded`` are kept with
    each answer, beside the tolerances.
    """

    package: str
    cones: frozenset[str]
    layers: Mapping[str, Through]
    tables: Solver | None = None
    options: Callable[[Any], Options] | None = None
    recorded: tuple[str, ...] = ()
    pip: str = ""


def _attributes(settings: Any) -> Options:
    return {name: getattr(settings, name) for name in dir(settings) if not name.startswith("_")}


def _qoco_options(qoco: Any) -> Options:
    extension = qoco.QOCO().ext
    settings = extension.QOCOSettings()
    extension.set_default_settings(settings)
    return _attributes(settings)


_CVXOPT_OPTIONS = threading.RLock()


@contextmanager
def _cvxopt_alone(options: Options) -> Iterator[None]:
    """CVXOPT has one global table of options. Each solve starts with it empty, and restores it.

    cvxpy's solve obeys what others left there, and leaves its own options if it raises.
    """
    from cvxopt import solvers

    with _CVXOPT_OPTIONS:
        before = dict(solvers.options)
        solvers.options.clear()
        try:
            yield
        finally:
            solvers.options.clear()
            solvers.options.update(before)


def _cvxopt_limit(reply: Reply, in_force: Options) -> Reply:
    """Its one word for a singular matrix and for its iteration limit is "unknown"."""
    at_limit = reply.raw_status == "unknown" and reply.iterations == in_force["maxiters"]
    return replace(reply, status="iteration-limit") if at_limit else reply


_PLAIN = Through()
_EVERY_LAYER = dict.fromkeys(("direct", "cvxpy", "pyomo", "qpsolvers"), _PLAIN)
_EPS = ("eps_abs", "eps_rel")
_GAP = ("eps_duality_gap_abs", "eps_duality_gap_rel")
_CONELP = ("feastol", "abstol", "reltol")
_PROXQP = (*_EPS, "max_iter", "rho", "mu_eq", "mu_in")
_PROXQP_SWITCHES = ("check_duality_gap", "compute_preconditioner", "compute_timings")
_DAQP = (
    *("primal_tol", "dual_tol", "zero_tol", "pivot_tol", "progress_tol", "cycle_tol"),
    *("iter_limit", "fval_bound", "eps_prox", "eta_prox"),
)
_CVXPY_OSQP = {"eps_abs": 1e-5, "eps_rel": 1e-5, "max_iter": 10_000, "polishing": True}
_CVXPY_QPALM = {"eps_abs": 1e-8, "eps_rel": 1e-9, "eps_prim_inf": 1e-8, "eps_dual_inf": 1e-8}

KNOWN = {
    "clarabel": KnownSolver("clarabel", ALL, _EVERY_LAYER),
    "highs": KnownSolver("highspy", LINEAR, _EVERY_LAYER),
    "mosek": KnownSolver(
        "mosek",
        ALL,
        {
            **_EVERY_LAYER,
            "cvxpy": Through({"MSK_IPAR_INTPNT_BASIS": "MSK_BI_NEVER"}),
            "qpsolvers": Through(passes=()),  # It goes by way of CVXOPT.
        },
        pip='"bernbench[mosek]"',
    ),
    "osqp": KnownSolver("osqp", LINEAR, {**_EVERY_LAYER, "cvxpy": Through(_CVXPY_OSQP)}),
    "scs": KnownSolver("scs", ALL, {**_EVERY_LAYER, "cvxpy": Through(dict.fromkeys(_EPS, 1e-5))}),
    "cvxopt": KnownSolver(
        "cvxopt",
        SYMMETRIC,
        {
            "cvxpy": Through(
                {"refinement": 1, "kktsolver": "chol"},
                adds=("kktsolver", "max_iters"),
                rule=traits.cvxopt_without_P,
            ),
            "qpsolvers": _PLAIN,
        },
        Solver(
            "CVXOPT",
            tolerance_options=_CONELP,
            guard=_cvxopt_alone,
            settle=_cvxopt_limit,
            traits=traits.CVXOPT,
        ),
        lambda _: (
            {"feastol": 1e-7, "abstol": 1e-7, "reltol": 1e-6, "maxiters": 100}
            | dict.fromkeys(("refinement", "kktreg", "use_correction"))
        ),
        recorded=("maxiters",),
    ),
    "daqp": KnownSolver(
        "daqp",
        LINEAR,
        {
            "direct": _PLAIN,
            # It sets eps_prox to 1e-5 instead where it finds no Cholesky factor of P.
            "cvxpy": Through({"eps_prox": 0.0}, passes=_DAQP),
            "qpsolvers": _PLAIN,
        },
    ),
    "ecos": KnownSolver(
        "ecos",
        SOC | {"exp"},
        {"cvxpy": _PLAIN, "qpsolvers": Through(needs_P=True, dense=True)},
        Solver("ECOS", tolerance_options=_CONELP, clock=("timing.runtime",), traits=traits.ECOS),
        lambda _: (
            dict.fromkeys(_CONELP, 1e-8)
            | {"feastol_inacc": 1e-4, "abstol_inacc": 5e-5, "reltol_inacc": 5e-5}
            | {"max_iters": 100, "nitref": 9}
        ),
        recorded=("max_iters",),
    ),
    "piqp": KnownSolver(
        "piqp", LINEAR, dict.fromkeys(("direct", "cvxpy", "qpsolvers"), Through(adds=("backend",)))
    ),
    "pounce": KnownSolver(
        "pounce",
        LINEAR,
        {"pyomo": Through(requires=("pyomo_pounce",))},
        Solver(
            "POUNCE",
            defaults={"tol": 1e-8, "constr_viol_tol": 1e-4},
            tolerance_options=("tol",),
            time_limit_option="max_wall_time",
            traits=traits.POUNCE,
        ),
        pip="pyomo-pounce",
    ),
    "proxqp": KnownSolver(
        "proxsuite",
        LINEAR,
        {
            "direct": Through(adds=("backend",)),
            "cvxpy": Through({"eps_abs": 1e-8}, _PROXQP, adds=("backend",), dense=True),
            "qpsolvers": Through(
                passes=(*_PROXQP, *_GAP, *_PROXQP_SWITCHES),
                adds=("backend",),
            ),
        },
    ),
    "qoco": KnownSolver(
        "qoco",
        SOC,
        {"cvxpy": Through(adds=("algebra",))},
        Solver(
            "QOCO",
            tolerance_options=("abstol", "reltol"),
            clock=("setup_time_sec", "solve_time_sec"),
            certifies=False,
            traits=traits.QOCO,
        ),
        _qoco_options,
        recorded=("max_iters", "ruiz_iters"),
    ),
    "qpalm": KnownSolver(
        "qpalm",
        LINEAR,
        {"cvxpy": Through(_CVXPY_QPALM), "qpsolvers": _PLAIN},
        Solver(
            "QPALM",
            tolerance_options=_EPS,
            time_limit_option="time_limit",
            clock=("run_time",),
            traits=traits.QPALM,
        ),
        lambda qpalm: _attributes(qpalm.Settings()),
        recorded=("max_iter", "scaling", "eps_prim_inf", "eps_dual_inf"),
    ),
    "quadprog": KnownSolver(
        "quadprog",
        LINEAR,
        {"qpsolvers": _PLAIN},
        Solver("quadprog", option_names=(), needs_P=True, dense=True),
    ),
}


def pip_argument(package: str) -> str:
    """What ``pip install`` needs to be given for the module ``package``."""
    return next((k.pip for k in KNOWN.values() if k.package == package and k.pip), package)


def is_second_interface(name: str, others: Iterable[str] = ()) -> bool:
    """Whether ``name`` is another way to a known solver or one of ``others``, like "ecos_bb"."""
    return "_" in name and not {*KNOWN, *others}.isdisjoint(name.split("_"))
