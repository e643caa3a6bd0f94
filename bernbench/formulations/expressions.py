"""Expressions as people type them, compiled to a list of allow-listed steps.

Python's parser supplies the syntax tree, and nothing is ever evaluated as Python.
"""

import ast
import re
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from flint import arb

from bernbench.bases.arithmetic import Array
from bernbench.errors import InvalidProblem
from bernbench.formulations.operations import ALIASES, CONSTANTS, FUNCTIONS, OPERATORS, VARIABLES
from bernbench.inputs import suggestion

MAX_LENGTH = 4000

_SYMBOLS = str.maketrans(
    {"^": "**", "−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "÷": "/", "π": "pi"}
)
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
_BINARY = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_TOKEN = re.compile(rf"{_NUMBER}|[a-z_]\w*|\S")
_OPERATIONS = OPERATORS | FUNCTIONS


class Step(NamedTuple):
    """An operation on earlier steps' results, or (with no arguments) a name or a number."""

    name: str
    arguments: tuple[int, ...] = ()


@dataclass(frozen=True)
class Expression:
    """A function of x, y, z that evaluates on float64 arrays and on arb arrays alike."""

    steps: tuple[Step, ...]

    @property
    def dimension(self) -> int:
        """The least dimension that has all its variables."""
        return max(VARIABLES.get(step.name, 0) for step in self.steps) + 1

    def __call__(self, points: Array) -> Array:
        """The values at ``points`` (d, ...)."""
        extended = points.dtype == object
        last_use = {k: at for at, step in enumerate(self.steps) for k in step.arguments}
        results: dict[int, Any] = {}
        with np.errstate(all="ignore"):
            for at, (name, arguments) in enumerate(self.steps):
                if arguments:
                    operation = _OPERATIONS[name]
                    compute = operation.extended if extended else operation.float64
                    results[at] = compute(*(results[k] for k in arguments))
                    for k in set(arguments):
                        if last_use[k] == at:
                            del results[k]
                elif name in VARIABLES:
                    results[at] = points[VARIABLES[name]]
                elif name in CONSTANTS:
                    results[at] = CONSTANTS[name][1]() if extended else CONSTANTS[name][0]
                else:
                    results[at] = arb(name) if extended else float(name)
                if extended and not isinstance(results[at], np.ndarray):
                    results[at] = np.array(results[at], dtype=object)
        return np.array(np.broadcast_to(results[len(self.steps) - 1], points.shape[1:]))

    def switches(self, planar_only: bool) -> list["Expression"]:
        """Expressions whose zeros are where abs, sign, min and max switch branch, inner first.

        ``planar_only`` keeps those that are affine between the zeros of the earlier ones.
        """
        found = []
        for name, arguments in self.steps:
            if name in ("abs", "sign"):
                found.append(self._ending_in(self.steps[arguments[0]]))
            elif name in ("min", "max"):
                found += [self._ending_in(Step("-", pair)) for pair in combinations(arguments, 2)]
        wanted = (1,) if planar_only else (1, 2)
        return [switch for switch in dict.fromkeys(found) if switch._order() in wanted]

    def _ending_in(self, last: Step) -> "Expression":
        """``last`` with the steps that it needs."""
        needed = set(last.arguments)
        for at in reversed(range(len(self.steps))):
            if at in needed:
                needed.update(self.steps[at].arguments)
        moved = {old: new for new, old in enumerate(sorted(needed))}
        steps = [*(self.steps[at] for at in moved), last]
        return Expression(tuple(Step(s.name, tuple(moved[k] for k in s.arguments)) for s in steps))

    def _order(self) -> int:
        """0 for a constant, 1 for a continuous piecewise affine function, 2 for anything else."""
        orders: list[int] = []
        for name, arguments in self.steps:
            inner = [orders[k] for k in arguments]
            if not arguments:
                orders.append(int(name in VARIABLES))
            elif name in ("+", "-", "negate", "abs", "min", "max") or not any(inner):
                orders.append(max(inner))
            elif name == "*" or (name == "/" and inner[1] == 0):
                orders.append(min(sum(inner), 2))
            else:
                orders.append(2)
        return orders[-1]


def parse(text: str, other_names: Iterable[str] = ()) -> Expression:
    """Compile ``text``. ``other_names`` are offered too when a name is unknown."""
    if len(text) > MAX_LENGTH:
        raise InvalidProblem(
            f"The expression has {len(text)} characters, above the limit of {MAX_LENGTH}. "
            "Pass a Python callable instead."
        )
    source = " ".join(text.lower().translate(_SYMBOLS).split())
    source = re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹⁻]+", lambda m: f"**({m[0].translate(_SUPERSCRIPTS)})", source)
    source = re.sub(r"(?<![\w.])(?:np|numpy|math)\.(?=[a-z])", "", source)
    try:
        _check_tokens(source, other_names)
        return Expression(tuple(_compile(source)))
    except InvalidProblem as error:
        shown = text if len(text) <= 80 else text[:77] + "..."
        raise InvalidProblem(f"Cannot read the target {shown!r}: {error}") from None


def _check_tokens(source: str, other_names: Iterable[str]) -> None:
    """Refuse every character and name off the allow-list, and products written without *."""
    tokens = _TOKEN.findall(source)
    if not tokens:
        raise InvalidProblem("it is empty. Give a name such as f0, or an expression in x.")
    functions = [*FUNCTIONS, *ALIASES]
    for token, following in zip(tokens, [*tokens[1:], ""], strict=True):
        is_number = bool(re.fullmatch(_NUMBER, token, re.ASCII))
        is_value = is_number or token in VARIABLES or token in CONSTANTS
        if token in functions:
            if following != "(":
                raise InvalidProblem(f"{token} is a function. Write {token}(x).")
        elif token.isidentifier() and not is_value:
            known = [*other_names, *functions, *CONSTANTS, "x", "y", "z"]
            raise InvalidProblem(f"unknown name '{token}'. {suggestion(token, known)}")
        elif not is_value and token not in "+-*/(),":
            hint = {"|": " Write abs(...).", "<": " Use sign, min or max."}
            advice = hint.get("<" if token == ">" else token, "")
            raise InvalidProblem(f"'{token}' is not allowed in an expression.{advice}")
        if (is_value or token == ")") and re.match(r"[\w(]|\.\d", following):
            raise InvalidProblem(f"a product needs a *. Write {token}*{following}.")


def _compile(source: str) -> list[Step]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tree = ast.parse(source, mode="eval").body
    except SyntaxError as error:
        raise InvalidProblem(f"{error.msg}. Check its brackets and operators.") from None
    except (RecursionError, MemoryError):
        raise InvalidProblem("it is nested too deeply. Pass a Python callable instead.") from None

    # An explicit stack, since a long sum is deeper than Python lets a function recurse.
    visited, pending = [], [tree]
    while pending:
        node = pending.pop()
        name, operands = _describe(node, source)
        visited.append((node, name, operands))
        pending.extend(operands)
    visited.reverse()
    position = {node: at for at, (node, _, _) in enumerate(visited)}
    return [Step(name, tuple(position[k] for k in operands)) for _, name, operands in visited]


def _describe(node: ast.expr, source: str) -> tuple[str, list[ast.expr]]:
    """The step's name and the operands of one node of the tree."""
    text = source[node.col_offset : node.end_col_offset]
    match node:
        case ast.Constant(value=int() | float()) | ast.Name():
            return text, []
        case ast.BinOp() if type(node.op) in _BINARY:
            return _BINARY[type(node.op)], [node.left, node.right]
        case ast.UnaryOp(op=ast.USub()):
            return "negate", [node.operand]
        case ast.UnaryOp(op=ast.UAdd()):
            while isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.UAdd):
                node = node.operand
            return _describe(node, source)
        case ast.Call(func=ast.Name(id=typed), keywords=[]):
            name = ALIASES.get(typed, typed)
            arity = FUNCTIONS[name].arity
            if len(node.args) < 2 if arity is None else len(node.args) != arity:
                raise InvalidProblem(f"{typed} takes {arity or '2 or more'} argument(s).")
            return name, node.args
        case ast.Tuple(elts=[_, *_]):
            raise InvalidProblem("a comma only separates arguments. Write decimals as 0.5.")
    raise InvalidProblem(f"'{text}' is not allowed in an expression.")
