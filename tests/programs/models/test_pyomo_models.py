"""Pyomo models as Programs."""

import math
from importlib import import_module
from pkgutil import iter_modules

import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo.solvers.tests import models
from pyomo.solvers.tests.models.base import all_models

import bernbench as bb

for module in iter_modules(models.__path__):
    import_module(f"{models.__name__}.{module.name}")
NO_OPTIMUM = {"LP_infeasible1": math.inf, "LP_infeasible2": -math.inf, "LP_unbounded": -math.inf}


def theirs(name):
    case = all_models(name)()
    case.generate_model()
    return case.model


@pytest.mark.parametrize("name", [name for name in all_models() if name[:3] in ("LP_", "QP_")])
def test_pyomos_own_models_get_their_optima(name, tmp_path):
    # Pyomo ships no results, so HiGHS solves the file that Pyomo's own writer makes.
    expected = NO_OPTIMUM.get(name.removesuffix("_kernel"))
    if expected is None:
        highs = import_module("highspy").Highs()
        highs.silent()
        theirs(name).write(str(tmp_path / "model.lp"))
        highs.readModel(str(tmp_path / "model.lp"))
        highs.run()
        expected = highs.getObjectiveValue()
    assert bb.audit(theirs(name)).optimum == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("MILP_simple", "variable y is integer"),
        ("MIQP_simple_kernel", "variable y is integer"),
        ("QCP_simple", "qc0 is not linear"),
        ("SOS1_simple", "c3 is of the kind SOSConstraint"),
        ("SOS2_simple_kernel", "c2 is of the kind ISOS"),
    ],
)
def test_what_cannot_be_lowered_is_refused_by_name(name, message):
    with pytest.raises(bb.Unsupported, match=message):
        bb.to_program(theirs(name))


def test_blocks_ranges_fixed_variables_and_inactive_parts():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(["a", "b"], bounds=(0, None))
    model.opened, model.unused = pyo.Var(within=pyo.Binary), pyo.Var(within=pyo.Integers)
    model.opened.fix(1)
    model.plant, model.closed = pyo.Block(), pyo.Block()
    model.plant.output = pyo.Constraint(expr=(1, model.x["a"] + model.x["b"] + model.opened, 5))
    model.closed.rule = pyo.Constraint(expr=pyo.exp(model.x["a"]) <= 0)
    model.closed.deactivate()
    profit = 3 * model.x["a"] * model.opened - model.x["b"] ** 2 + 4 * model.x["b"] + 7
    model.profit = pyo.Objective(expr=profit, sense=pyo.maximize)
    assert bb.to_program(model).names == (
        ("x[a]", "x[b]"),
        ("plant.output", "plant.output", "x[a].lb", "x[b].lb"),
    )
    found = bb.audit(model)
    assert found.optimum == 19.25
    assert found.solution == {"x[a]": 3.5, "x[b]": 0.5, "opened": 1}
    assert found.solution["x"] == {"a": 3.5, "b": 0.5}
    assert model.x["a"].value is None
    model.x["a"].value = 1
    assert "no value for x[b]" in bb.audit(model).reason
    model.other = pyo.Objective(expr=model.x["a"])
    with pytest.raises(bb.Unsupported, match="objectives profit and other"):
        bb.to_program(model)
    with pytest.raises(bb.InvalidProblem, match="create_instance"):
        bb.to_program(pyo.AbstractModel())


def test_cones_with_a_fixed_member():
    model = pmo.block()
    model.r, model.u, model.v = pmo.variable(lb=0), pmo.variable(), pmo.variable()
    model.u.fix(3)
    model.ball = pmo.conic.quadratic(model.r, [model.u, model.v])
    model.growth = pmo.conic.primal_exponential.as_domain(model.v, 1, math.log(4))
    model.cost = pmo.objective(model.r)
    assert bb.audit(model).optimum == pytest.approx(5, abs=1e-10)
