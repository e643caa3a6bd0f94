"""The bridge reads a Pyomo model, whoever wrote it."""

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest

import bernbench as bb
from bernbench.backends.conformance.cases import program_cases
from bernbench.backends.layers.pyomo import bridge
from bernbench.backends.solvers.clarabel import solve_clarabel


def solved(model):
    reading = bridge.read_model(model)
    reply = solve_clarabel(reading.data, {}, False)
    assert reply.status == "optimal"
    return pyo.ComponentMap(zip(reading.variables, reply.x, strict=True))


def test_the_answer_follows_the_model_not_the_program(qp, monkeypatch):
    build = bridge.pyomo_model

    def with_a_cap(data):
        model = build(data)
        model.x[1].setub(0.5)
        return model

    monkeypatch.setattr(bridge, "pyomo_model", with_a_cap)
    assert bb.solve_program(qp, "pyomo:clarabel").x == pytest.approx([0.5, 0.5], abs=1e-6)


def test_slacks_are_folded_back_into_their_cones():
    program = next(case.program for case in program_cases() if case.name == "all cones")
    model = bb.native_model(program, "pyomo:scs")
    assert [type(cone) for cone in model.cones] == [pmo.conic.quadratic, pmo.conic.svec_psdcone]
    data = bridge.read_model(model).data
    assert (data.zero, data.nonneg, data.soc, data.psd) == (1, 3, (3,), (3,))
    rows = [0, 1, 2, 12, *range(3, 12)]  # The 1×1 block joins the inequalities.
    assert np.array_equal(data.A.toarray(), program.A.toarray()[rows])
    assert np.array_equal(data.b, program.b[rows])
    assert np.array_equal(data.P.toarray(), program.P.toarray())
    assert np.array_equal(data.c, program.c)
    assert data.offset == program.offset


def test_maximising_with_ranges_bounds_and_a_fixed_variable():
    model = pyo.ConcreteModel()
    model.a, model.b = pyo.Var(bounds=(-1, 2)), pyo.Var(domain=pyo.NonNegativeReals)
    model.c, model.d = pyo.Var(), pyo.Var()
    model.d.fix(1.0)
    model.range = pyo.Constraint(expr=(4, model.c + model.d + 1, 6))
    model.gain = pyo.Objective(expr=model.a - model.b - model.c**2, sense=pyo.maximize)
    values = solved(model)
    found = [values[variable] for variable in (model.a, model.b, model.c, model.d)]
    assert found == pytest.approx([2, 0, 2, 1], abs=1e-6)


def test_a_cone_on_variables_that_are_not_slacks():
    model = pmo.block()
    model.r, model.u, model.v = pmo.variable(lb=0), pmo.variable(), pmo.variable()
    model.cone = pmo.conic.quadratic(model.r, [model.u, model.v])
    model.line = pmo.constraint(3 * model.u + 4 * model.v == 25)
    model.cost = pmo.objective(model.r)
    values = solved(model)
    assert [values[model.r], values[model.u], values[model.v]] == pytest.approx([5, 3, 4], abs=1e-6)


def test_a_cone_declared_as_a_domain():
    model = pmo.block()
    model.t = pmo.variable()
    model.block = pmo.conic.svec_psdcone.as_domain([2 * model.t, 4 * np.sqrt(2.0), 2 * model.t])
    model.cost = pmo.objective(model.t)
    assert solved(model)[model.t] == pytest.approx(2, abs=1e-6)


def test_what_the_solvers_cannot_take_is_refused(qp):
    model = bb.native_model(qp, "pyomo:scs")
    model.curve = pyo.Constraint(expr=pyo.exp(model.x[0]) <= 2)
    with pytest.raises(ValueError, match="curve is not linear"):
        bridge.read_model(model)
    model.x[0].domain = pyo.Integers
    with pytest.raises(ValueError, match="integer"):
        bridge.read_model(model)
