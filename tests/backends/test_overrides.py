"""What each layer changes of a solver's defaults, against what reaches the solver itself."""

import sys
from importlib import import_module

import pytest

import bernbench as bb
from bernbench.backends.registry import get_backend, layer_overrides

LOGGING = {"verbose", "show_progress", "log_to_console", "output_flag", "compute_timings"}


def values(settings):
    found = {name: getattr(settings, name) for name in dir(settings) if name[0] != "_"}
    return {name: value for name, value in found.items() if isinstance(value, int | float | str)}


def watch(monkeypatch, owner, name, read):
    """A list that gains ``read(...)`` of the arguments before each call of ``owner.name``."""
    seen, original = [], getattr(owner, name)

    def spy(*arguments, **keywords):
        seen.append(read(*arguments, **keywords))
        return original(*arguments, **keywords)

    monkeypatch.setattr(owner, name, spy)
    return seen


def keywords(*_, **given):
    return {name: value for name, value in given.items() if isinstance(value, int | float | str)}


def highs_options(highs):
    return values(highs.getOptions())


def cvxopt_options(*_, options=None, **given):
    in_force = import_module("cvxopt.solvers").options if options is None else options
    return keywords(**in_force, **given)


# Each gives the list of settings that reach the solver, and the solver's own defaults.
def clarabel(patch, module, layer):
    seen = watch(patch, module, "DefaultSolver", lambda *given: values(given[-1]))
    return seen, values(module.DefaultSettings())


def cvxopt(patch, module, layer):
    owner = import_module("cvxopt.solvers" if layer == "cvxpy" else "cvxopt.coneprog")
    return watch(patch, owner, "conelp" if layer == "cvxpy" else "coneqp", cvxopt_options), {}


def daqp(patch, module, layer):
    return watch(patch, module, "solve", keywords), module.Model().settings


def ecos(patch, module, layer):
    return watch(patch, module, "solve", keywords), {}


def highs(patch, module, layer):
    seen, run = [], module.Highs.run
    own = highs_options(module.Highs())
    patch.setattr(module.Highs, "run", lambda it: (seen.append(highs_options(it)), run(it))[1])
    patch.setattr(module.Highs, "solve", lambda it: it.run())
    return seen, own


def osqp(patch, module, layer):
    extension = module.OSQP().ext
    extension.osqp_set_default_settings(own := extension.OSQPSettings())
    return watch(patch, module.OSQP, "solve", lambda it, **_: values(it.settings)), values(own)


def piqp(patch, module, layer):
    seen, fresh = [], module.SparseSolver()

    class Watched(module.SparseSolver):
        def solve(self):
            seen.append(values(self.settings))
            return super().solve()

    patch.setattr(module, "SparseSolver", Watched)
    return seen, values(fresh.settings)


def pounce(patch, module, layer):
    interface = import_module("pyomo.environ").SolverFactory.get_class("pounce")
    return watch(patch, interface, "_apply_solver", lambda it: options_on(it._command.cmd)), {}


def options_on(command):
    return dict(word.split("=", 1) for word in command if "=" in word)


def proxqp(patch, module, layer):
    fresh = module.proxqp.dense.QP(2, 1, 1)
    if layer == "cvxpy":
        seen = watch(patch, module.proxqp.dense.QP, "solve", lambda it: values(it.settings))
    elif layer == "direct":
        seen = watch(patch, module.proxqp.sparse.QP, "solve", lambda it: values(it.settings))
    else:
        seen = watch(patch, module.proxqp.sparse, "solve", keywords)
    return seen, values(fresh.settings)


def qoco(patch, module, layer):
    extension = module.QOCO().ext
    extension.set_default_settings(own := extension.QOCOSettings())
    return watch(patch, module.QOCO, "solve", lambda it: values(it.settings)), values(own)


def qpalm(patch, module, layer):
    return watch(patch, module, "Solver", lambda _, given: values(given)), values(module.Settings())


def quadprog(patch, module, layer):
    return watch(patch, import_module("qpsolvers.solvers.quadprog_"), "solve_qp", keywords), {}


def scs(patch, module, layer):
    return watch(patch, module.SCS, "__init__", keywords), {}


@pytest.mark.parametrize(
    "route", [b.name for b in bb.list_backends() if b.is_route and b.solver_name != "mosek"]
)
def test_the_overrides_are_all_that_differs_in_the_solver_and_are_recorded(route, qp, monkeypatch):
    backend = get_backend(route)
    if reason := backend.unavailable():
        pytest.skip(reason)
    layer, solver = route.split(":")
    seen, own = globals()[solver](monkeypatch, import_module(backend.requires[0]), layer)
    raw = bb.solve_program(qp, route)
    assert raw.status == "optimal"
    in_force = seen[-1]
    changed = {k: v for k, v in in_force.items() if k not in LOGGING and v != own.get(k)}
    assert changed == layer_overrides(route)
    assert changed.items() <= raw.settings.items()
    for name in in_force.keys() & raw.settings.keys():
        assert in_force[name] == raw.settings[name] or raw.settings[name] == "inf", name


def test_options_that_others_left_in_cvxopts_table_are_not_in_force(qp, monkeypatch):
    table = pytest.importorskip("cvxopt.solvers").options
    monkeypatch.setitem(table, "maxiters", 1)
    assert bb.solve_program(qp, "cvxpy:cvxopt").status == "optimal"
    assert table["maxiters"] == 1


def test_overrides_need_no_solver_and_are_empty_for_anything_else(monkeypatch, own_registry):
    monkeypatch.setitem(sys.modules, "proxsuite", None)
    assert layer_overrides(" CVXPY:ProxQP") == {"eps_abs": 1e-8}
    bb.register_backend("cvxpy:qpalm", cones=[])(print)
    for name in ("direct:osqp", "cvxpy:qpalm", "kkt:exchange", "cvxpy:scipy", "no such name"):
        assert layer_overrides(name) == {}
