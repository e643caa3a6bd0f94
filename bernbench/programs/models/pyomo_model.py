"""A Pyomo model as a Program, with a column for each variable that it uses and has not fixed."""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent
from pyomo.core.kernel.block import IBlock
from pyomo.repn import generate_standard_repn

from bernbench.errors import InvalidProblem, Unsupported
from bernbench.inputs import listed
from bernbench.numerics.arithmetic import Floats
from bernbench.programs.models.model import HeldValues, Model
from bernbench.programs.models.pyomo_rows import (
    LinearRow,
    objective_matrices,
    read_constraints,
    row_matrix,
)
from bernbench.programs.program import Cones, Program

_READ = pyo.Block, pyo.Objective, pyo.Constraint, pyo.Suffix, pyo.Piecewise


class ByElement(dict[str, Any]):
    """Values by names such as "x[a,1]". The name of an indexed variable gives them by index."""

    def __init__(self, names: list[str], variables: list[Any], values: list[float]) -> None:
        super().__init__(zip(names, values, strict=True))
        self.variables = variables

    def __missing__(self, name: str) -> dict[Any, float]:
        pairs = zip(self.variables, self.values(), strict=False)
        found = {v.index(): value for v, value in pairs if _component_name(v) == name}
        if not found:
            raise KeyError(name)
        return found


def _component_name(variable: Any) -> str | None:
    return variable.parent_component().name if hasattr(variable, "parent_component") else None


class PyomoModel(Model):
    """``variables`` has the variable of each column."""

    layer = "pyomo"

    def __init__(self, model: Any) -> None:
        self.source = model
        _require_readable(model)
        sense, cost = _objective(model)
        try:
            zero, nonneg, cones, used = read_constraints(model)
        except ValueError as error:
            raise Unsupported(str(error)) from None
        used |= {id(v): v for pair in (cost.linear_vars, *cost.quadratic_vars) for v in pair}
        # In the model's own order. A block may also use variables from outside it.
        self.declared = list(_root(model).component_data_objects(pyo.Var))
        ordered = {id(v): v for v in self.declared if id(v) in used} | used
        self.variables = list(ordered.values())
        if not self.variables:
            raise Unsupported("This model uses no free variable, so there is nothing to solve for.")
        self.variable_names = [variable.name for variable in self.variables]

        equal = [(row.source.name, row) for row in zero]
        unequal = [(row.source.name, row) for row in nonneg]
        for name, variable in zip(self.variable_names, self.variables, strict=True):
            if variable.fixed:  # Only a cone keeps one.
                equal.append((f"{name}.fixed", LinearRow({id(variable): 1.0}, variable.value)))
            else:
                unequal += _bounds(name, variable)
        conic = [
            (cone.source.name, LinearRow({id(variable): -1.0}, 0.0))
            for of_kind in cones.values()
            for cone in of_kind
            for variable in cone.members
        ]
        names = [name for name, _ in equal + unequal + conic]
        rows = [row for _, row in equal + unequal + conic]
        column = {key: j for j, key in enumerate(ordered)}
        P, c, offset = objective_matrices(cost, column, sense)
        soc, psd, exp, power = ([cone.declared for cone in kind] for kind in cones.values())
        declared = Cones(len(equal), len(unequal), soc, psd, len(exp), power)
        A, b = row_matrix(rows, column)
        named = self.variable_names, names
        super().__init__(Program(P if P.nnz else None, c, A, b, declared, offset, named), sense)

    def solution(self, x: Floats) -> dict[str, Any]:
        fixed = [variable for variable in self.declared if variable.fixed]
        names = self.variable_names + [variable.name for variable in fixed]
        return ByElement(names, self.variables + fixed, x.tolist() + [v.value for v in fixed])

    def copy(self) -> Any:
        if not {*map(id, self.variables)} <= {*map(id, self.declared)}:
            raise Unsupported("This model uses another's variables, which a copy would share.")
        root = _root(self.source)
        return root.clone() if root is self.source else root.clone().find_component(self.source)

    def held(self, copy: Any = None) -> HeldValues:
        variables = self.variables
        if copy is not None:
            twins = zip(self.declared, _root(copy).component_data_objects(pyo.Var), strict=True)
            twin = {id(variable): other for variable, other in twins}
            variables = [twin[id(variable)] for variable in variables]
        x = np.array([variable.value for variable in variables], dtype=float)
        if not (is_missing := np.isnan(x)).any():
            return self.at(x)
        missing = () if is_missing.all() else np.array(self.variable_names)[is_missing].tolist()
        return HeldValues(missing=tuple(missing))


def _root(block: Any) -> Any:
    """The model that a block is part of."""
    return block.model() if isinstance(block, BlockData) else block


def _require_readable(model: Any) -> None:
    if not isinstance(model, BlockData | IBlock):
        raise InvalidProblem(
            f"Expected a Pyomo model, not {type(model).__name__}. Give the whole model."
        )
    if isinstance(model, pyo.AbstractModel) and not model.is_constructed():
        raise InvalidProblem("This Pyomo model is abstract. Give model.create_instance(data).")
    is_kernel = isinstance(model, IBlock)
    for part in (
        model.components(active=True) if is_kernel else model.component_objects(active=True)
    ):
        if is_kernel:
            is_foreign = part.ctype.__name__ == "ISOS"
        else:
            is_foreign = isinstance(part, ActiveComponent) and part.ctype not in _READ
        if is_foreign:
            raise Unsupported(
                f"{part.name} is of the kind {part.ctype.__name__}, and only continuous models "
                "can be lowered. Deactivate it."
            )


def _objective(model: Any) -> tuple[int, Any]:
    """Its sense and its standard representation. A model with none asks for any feasible point."""
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) > 1:
        names = listed([objective.name for objective in objectives])
        raise Unsupported(f"This model has the active objectives {names}. Keep one active.")
    if not objectives:
        return 1, generate_standard_repn(0.0)
    (objective,) = objectives
    try:
        cost = generate_standard_repn(objective.expr, quadratic=True)
    except ValueError as error:  # A parameter or a fixed variable has no value.
        raise InvalidProblem(f"The objective {objective.name} cannot be read: {error}") from None
    if cost.nonlinear_expr is not None:
        raise Unsupported(f"The objective {objective.name} is neither linear nor quadratic.")
    return int(objective.sense), cost


def _bounds(name: str, variable: Any) -> list[tuple[str, LinearRow]]:
    if not variable.is_continuous():
        raise Unsupported(
            f"The variable {name} is integer, and only continuous models can be lowered. "
            "Relax it, or fix it at a value."
        )
    return [
        (f"{name}.{side}", LinearRow({id(variable): sign}, sign * bound))
        for side, sign, bound in zip(("lb", "ub"), (-1.0, 1.0), variable.bounds, strict=True)
        if bound is not None and sign * bound < np.inf
    ]
