"""Other people's cvxpy and Pyomo models, lowered to Programs."""

from typing import Any

from bernbench.errors import InvalidProblem
from bernbench.inputs import layer_of
from bernbench.programs.models.model import Model
from bernbench.programs.program import Program


def lower(model: Any) -> Model:
    """A cvxpy Problem, a Pyomo model or a Program, with its Program and the way back."""
    if isinstance(model, Model):
        return model
    if isinstance(model, Program):
        return Model(model)
    # Each layer takes a while to import, and a model of it has imported it already.
    if layer_of(model) == "cvxpy":
        from bernbench.programs.models.cvxpy_model import CvxpyModel

        return CvxpyModel(model)
    if layer_of(model) == "pyomo":
        from bernbench.programs.models.pyomo_model import PyomoModel

        return PyomoModel(model)
    raise InvalidProblem(
        f"Expected a cvxpy Problem or a Pyomo model, not {type(model).__name__}. "
        "Read a file with bb.read_program(path)."
    )


def to_program(model: Any) -> Program:
    """Lower a cvxpy or Pyomo model to a Program. The model is not changed.

    A Program minimises, so a maximum is negated. The objective's constant becomes ``offset``, and
    ``names`` has the model's names for the variables and the rows.

    - cvxpy: any continuous DCP problem, with the present values of its parameters. It is lowered
      as cvxpy lowers it for SCS, so the Program may have auxiliary variables and rows. A
      constraint is named by its label, or else as ``constraints[3]``.
    - Pyomo: a linear or quadratic objective, linear constraints, bounds, and the cones of
      ``pyomo.kernel.conic`` that a Program has. Fixed variables count as constants. What is
      inactive is left out, and so is a variable that nothing uses.

    Args:
        model: A ``cvxpy.Problem``, or a Pyomo ``ConcreteModel`` or block.

    Returns:
        The Program, for ``solve_program``, ``write_program``, ``reference`` or a study.

    Raises:
        Unsupported: The model has integer variables, or a part that is not of these kinds. The
            message names it.
        InvalidProblem: It is no model, or a parameter has no value.

    Examples:
        >>> import bernbench as bb
        >>> import cvxpy as cp
        >>> x = cp.Variable(2, name="x")
        >>> budget = (cp.sum(x) <= 1).set_label("budget")
        >>> program = bb.to_program(cp.Problem(cp.Maximize(2 * x[0] + x[1]), [budget, x >= 0]))
        >>> program.names
        Names(variables=('x[0]', 'x[1]'), rows=('budget', 'constraints[1]', 'constraints[1]'))
        >>> round(bb.solve_program(program).objective, 6)
        -2.0
    """
    return lower(model).program
