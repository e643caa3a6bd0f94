"""The linear constraints: bounds on Bernstein coefficients, and mass."""

import numpy as np

from bernbench.bases import matrices
from bernbench.formulations.assembly import Assembly
from bernbench.formulations.objectives import mass_factor
from bernbench.formulations.problem import Problem


def bound_coefficients(assembly: Assembly, problem: Problem, basis: str) -> None:
    """Each limit bounds elevated Bernstein coefficients: the paper's Eq, or a derivative's."""
    shape = problem.dimension, problem.degree, problem.elevation
    for order, sign, bound, _ in problem.limits:
        elevated = matrices.conversion(basis, "bernstein", *shape, order)
        assembly.require("nonneg", {0: sign * elevated}, np.full(len(elevated), -sign * bound))


def preserve_mass(assembly: Assembly, problem: Problem, basis: str) -> None:
    """The mean of q equals the target's."""
    if problem.data is None:
        means = matrices.mean_weights(problem.dimension, problem.degree, basis)
    else:
        means = mass_factor(problem, basis)[0] * problem.constant_mode
    assembly.require("zero", {0: -means[None]}, np.array([problem.mean]))
