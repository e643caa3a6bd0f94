"""A SymPy expression as a target. SymPy is imported only by whoever made one."""

import sys
from collections.abc import Callable
from typing import Any

from bernbench.errors import InvalidProblem
from bernbench.targets.expressions import parse
from bernbench.targets.operations import VARIABLES


def is_symbolic(given: object) -> bool:
    """Whether ``given`` is one of SymPy's expressions, polynomials, Lambdas or functions."""
    sympy = sys.modules.get("sympy")
    return sympy is not None and isinstance(given, sympy.Basic | sympy.FunctionClass)


def from_sympy(given: Any) -> str | Callable[..., Any]:
    """The same function as an expression of ours where there is one, and else as a callable."""
    sympy = sys.modules["sympy"]
    if isinstance(given, sympy.FunctionClass):
        count = min(given.nargs) if given.nargs.is_FiniteSet else 1
        given = given(*sympy.symbols(f"x1:{count + 1}" if count > 1 else "x,"))
    if isinstance(given, sympy.Lambda):
        formula, axes = given.expr, {symbol: k for k, symbol in enumerate(given.variables)}
    else:
        formula = given.as_expr() if isinstance(given, sympy.Poly) else given
        alone = len(formula.free_symbols) == 1
        axes = {s: VARIABLES.get(s.name, 0 if alone else -1) for s in formula.free_symbols}
    if unknown := sorted(s.name for s in formula.free_symbols if axes.get(s, -1) < 0):
        raise InvalidProblem(
            f"The target {given} has the symbol(s) {', '.join(unknown)}. Substitute numbers for "
            "parameters, and call the variables x, y, z or list them in a sympy.Lambda."
        )
    if formula.has(sympy.Derivative):
        formula = formula.doit()
    kinds = sympy.core.function.AppliedUndef, sympy.DiracDelta, sympy.Derivative
    if valueless := sorted(map(str, formula.atoms(*kinds))):
        raise InvalidProblem(
            f"The target {given} cannot be evaluated: {valueless[0]} has no value at a point. "
            "Substitute an ordinary function for it."
        )
    if isinstance(formula, sympy.Eq):
        raise InvalidProblem(f"The target {given} is an equation. Give only its right-hand side.")
    # SymPy's jn and yn are spherical, where SciPy's and ours are not.
    formula = formula.replace(
        lambda part: isinstance(part, sympy.jn | sympy.yn),
        lambda part: sympy.expand_func(part) if part.order.is_Integer else part.rewrite("besselj"),
    )
    count = max(axes.values(), default=0) + 1
    variables = sympy.symbols(list("xyz"[:count]) if count <= 3 else f"x1:{count + 1}")
    formula = formula.xreplace({symbol: variables[k] for symbol, k in axes.items()})

    # SymPy prints 15 digits of a float, and its sinc is sin(x)/x.
    exact = formula.xreplace(
        {f: sympy.Rational(repr(float(f))) for f in formula.atoms(sympy.Float)}
    )
    text = str(exact.replace(sympy.sinc, lambda u: sympy.sinc(u / sympy.pi)))
    try:
        parse(text)
    except InvalidProblem:
        # mpmath has all of SymPy's functions under the same conventions.
        compiled = sympy.lambdify(variables, formula, "mpmath")

        def function(*point: Any) -> Any:
            return compiled(*map(float, point[:count]))

        function.__name__ = str(given)
        vars(function)["bernbench_dimension"] = count
        return function
    return text
