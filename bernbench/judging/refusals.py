"""Why there may be no reference."""

from typing import Any

from bernbench.errors import Uncertified
from bernbench.numerics.arithmetic import Floats


class Nonconvex(Uncertified):
    """A Program's P is indefinite beyond rounding, so its optimality conditions prove nothing.

    Examples:
        >>> import bernbench as bb
        >>> try:
        ...     bb.reference(bb.Program([[1, 2], [2, 1]], [0, 0]))
        ... except bb.Uncertified as error:
        ...     print(type(error).__name__)
        Nonconvex
    """


class IllPosed(Uncertified):
    """A Program's optimum is not attained, or a tiny change of its data moves the optimum far.

    That is a fault of the Program, which more time or precision would not mend. Solvers stop at
    values that depend on their tolerances, so no value, published or not, can judge an answer.

    Examples:
        Minimise x subject to xy ≥ 1, which nears 0 only as y grows:

        >>> import bernbench as bb
        >>> A, b = [[-1, 0], [0, 0], [0, -1]], [0, 2**0.5, 0]
        >>> try:
        ...     bb.reference(bb.Program(None, [1, 0], A, b, bb.Cones(psd=[2])))
        ... except bb.Uncertified as error:
        ...     print(type(error).__name__)
        IllPosed
    """


class NoOptimum(Uncertified):
    """A Program is infeasible or unbounded, or a Problem's conditions contradict each other.

    In each case that is so by more than the rounding of its data.
    The certificate was checked in exact arithmetic, and on second-order and semidefinite cones in
    extended precision.

    Attributes:
        status: "infeasible" or "unbounded". A Program that is infeasible is never unbounded.
        certificate: Rounded to float64. If infeasible, y in the dual cone with Aᵀy = 0 and
            bᵀy = −1. If unbounded, x with Px = 0, −Ax in the cone and cᵀx = −1. For a Problem,
            the weights of the inequalities that add up to a contradiction. Where a Program's rows
            hold diagonal entries of a matrix at 0, y may be free in their rows and columns.

    Examples:
        >>> import bernbench as bb
        >>> try:
        ...     bb.reference(bb.Program(c=[1], A=[[1]], b=[0], cones=bb.Cones(nonneg=1)))
        ... except bb.Uncertified as error:
        ...     print(error.status, error.certificate)
        unbounded [-1.]
    """

    def __init__(self, status: str, certificate: Floats, message: str = "") -> None:
        super().__init__(message or f"This Program is {status}, so it has no optimum.")
        self.status, self.certificate = status, certificate

    def __reduce__(self) -> tuple[Any, ...]:
        return NoOptimum, (self.status, self.certificate, str(self))
