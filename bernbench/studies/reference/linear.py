"""The linear problem's optimum: the nearest point with every elevated coefficient in bounds."""

import numpy as np

from bernbench.bases.arithmetic import Array
from bernbench.bases.exact import change_of_basis
from bernbench.formulations.problem import Problem
from bernbench.studies.reference.projector import project_onto
from bernbench.studies.reference.scaled import Scaled


def solve_linear(problem: Problem, scaled: Scaled) -> tuple[Array, list[int]]:
    """The Legendre coefficients, and an independent set of coefficients that are on a bound."""
    if not scaled.sides:
        return scaled.z, []
    shape = problem.dimension, problem.degree, problem.elevation
    u = change_of_basis("legendre", "bernstein", *shape).extended()
    rows = np.vstack([u * sign for sign, _ in scaled.sides])
    bounds = np.repeat(np.array([sign * bound for sign, bound in scaled.sides]), len(u))
    projector = scaled.projector()
    project_onto(projector, rows, bounds)
    held = [held.label for held in projector.held.values() if not held.equality]
    return projector.x, sorted(label % len(u) for label in held)
