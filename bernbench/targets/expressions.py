"""Expressions as people type them, compiled to a list of allow-listed steps.

Python's parser supplies the syntax tree, and nothing is ever evaluated as Python.
"""

import ast
import re
from collections.abc import Collection, Mapping
from difflib import get_close_matches
from itertools import pairwise

import numpy as np

from bernbench.dates import as_days
from bernbench.errors import InvalidProblem
from bernbench.targets.compiled import Expression, Step
from bernbench.targets.operations import ALIASES, CONSTANTS, FIXED_ORDERS, FUNCTIONS, VARIABLES

MAX_LENGTH = 100_000
"""Characters: enough for what ``Polynomial.expression`` writes at degree 1,000."""

SYMBOLS = str.maketrans(
    {"^": "**", "−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "÷": "/", "π": "pi"}
    | {"≤": "<=", "≥": ">=", "≠": "!="}
)
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻"
_SUPERSCRIPTS = str.maketrans(_RAISED, "0123456789-")
_OPERATORS: dict[type, str] = {
    **{ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"},
    **{ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="},
    **{ast.And: "and", ast.Or: "or"},
}
_KEYWORDS = ("and", "or", "if", "else")
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_TOKEN = re.compile(rf"{_NUMBER}|[a-z_]\w*|[<>=!]=|\S")
_PUNCTUATION = {*"+-*/(),<>", "<=", ">=", "==", "!=", *_KEYWORDS}
_CALLABLE = [*FUNCTIONS, *ALIASES, *FIXED_ORDERS]
_DECIMALS = "Write decimals with a point, as in 0.5."
_TOWER = "a power of a superscript is read as in x^(2^3). For the other reading write (x^2)^3."


def parse(text: str, catalogue: Mapping[str, str] | None = None) -> Expression:
    """Compile ``text``. ``catalogue`` has the names of whole targets, for the messages."""
    if len(text) > MAX_LENGTH:
        raise InvalidProblem(
            f"The expression has {len(text):,} characters, above the limit of {MAX_LENGTH:,}. "
            "Pass a Python callable instead."
        )
    try:
        return _read(text, catalogue or {})
    except InvalidProblem as error:
        raise InvalidProblem(f"Cannot read the target {shortened(text)!r}: {error}") from None


def parse_with(text: str, names: Collection[str]) -> Expression:
    """Compile ``text``, in which these further names may stand. An error does not quote it."""
    if len(text) > MAX_LENGTH:
        raise InvalidProblem(f"it has over {MAX_LENGTH:,} characters. Shorten it.")
    return _read(text, {}, names)


def constant(what: str, text: str) -> float:
    """The value of an expression with no variable, such as 2*pi. ``what`` is its use.

    A date such as 2024-01-31 stands for its days since 1970.
    """
    if (days := as_days(text.upper())) is not None and np.isfinite(days):
        return float(days)
    try:
        expression = _read(text[: MAX_LENGTH + 1], {})
        if not any(step.name in VARIABLES for step in expression.steps):
            return float(expression(np.zeros((1, 1)))[0])
    except InvalidProblem:
        pass
    advice = _DECIMALS if re.search(r"\d,\d", text) else "A constant such as 2*pi will do."
    raise InvalidProblem(f"{what} must be a number, not {shortened(text)!r}. {advice}")


def shortened(text: str) -> str:
    """As much of an expression as a message has room for."""
    return text if len(text) <= 80 else text[:77] + "..."


def _read(text: str, catalogue: Mapping[str, str], names: Collection[str] = ()) -> Expression:
    source = " ".join(text.lower().translate(SYMBOLS).split())
    doubts = [_TOWER] if re.search(rf"[{_RAISED}] ?\.?\*\*", source) else []
    source = re.sub(f"[{_RAISED}]+", lambda m: f"**({m[0].translate(_SUPERSCRIPTS)})", source)
    source = re.sub(r"(?<![\w.])(?:(?:np|numpy|math|scipy|sp|special)\.)+(?=[a-z])", "", source)
    source = re.sub(r"(?<!\.)\.(?=[*/])", "", source)  # MATLAB's .* ./ and .^
    # & and | bind more loosely than a comparison, as in MATLAB. With NumPy's brackets they agree.
    if re.search(r"(^|[-+*/(,<>=]) ?\||\| ?($|[*/),<>=])", source):
        raise InvalidProblem("bars do not make an absolute value. Write abs(...).")
    source = re.sub(r"&&?", " and ", re.sub(r"\|\|?", " or ", source))
    source = re.sub(r"(?<=[\d.])(?=(and|or|if|else)\b)", " ", source).strip()
    _check_tokens(source, catalogue, names)
    try:
        tree = ast.parse(source, mode="eval").body
    except SyntaxError as error:
        raise InvalidProblem(f"{error.msg}. Check its brackets and operators.") from None
    except (RecursionError, MemoryError):
        raise InvalidProblem("it is nested too deeply. Pass a Python callable instead.") from None
    return Expression(tuple(_compile(tree, source)), (*doubts, *_doubts(tree, source)))


def _check_tokens(source: str, catalogue: Mapping[str, str], names: Collection[str]) -> None:
    """Refuse every character and name off the allow-list, and products written without *."""
    if head := re.match(r"\w+ ?(\([\w, ]*\))? ?:?=(?!=)|lambda\b[\w, ]*:|@ ?\([\w, ]*\)", source):
        raise InvalidProblem(f"give only the formula, without '{head[0]}'. To compare, write ==.")
    tokens = _TOKEN.findall(source)
    if not tokens:
        raise InvalidProblem("it is empty. Give a name such as f0, or an expression in x.")
    for token, following in zip(tokens, [*tokens[1:], ""], strict=True):
        is_number = bool(re.fullmatch(_NUMBER, token, re.ASCII))
        is_value = is_number or token in VARIABLES or token in CONSTANTS or token in names
        if token in _CALLABLE:
            if following != "(":
                raise InvalidProblem(f"{token} is a function. Write {token}(x).")
        elif token in catalogue:
            raise InvalidProblem(
                f"{token} names a whole target, and cannot be part of an expression. "
                f"Write its formula in its place: ({catalogue[token]})."
            )
        elif not is_value and token not in _PUNCTUATION:
            if token.isidentifier():
                advice = _advice(token, following, catalogue if len(tokens) == 1 else {})
                raise InvalidProblem(f"unknown name '{token}'. {advice}")
            hint = {"=": " Compare with ==.", "!": " Write x! as gamma(x + 1)."}
            hint["%"] = " Write x % p as x - p*floor(x/p)."
            raise InvalidProblem(f"'{token}' is not allowed in an expression.{hint.get(token, '')}")
        starts_value = re.match(r"[\w(]|\.\d", following) and following not in _KEYWORDS
        if (is_value or token == ")") and starts_value:
            raise InvalidProblem(f"a product needs a *. Write {token}*{following}.")


def _advice(name: str, following: str, catalogue: Mapping[str, str]) -> str:
    """What an unknown name may have been meant for, going by where it stands."""
    if re.fullmatch(r"(pi|[xyz]){2,}", name):
        return f"A product needs a *. Write {'*'.join(re.findall('pi|[xyz]', name))}."
    if re.fullmatch(r"x_?\d+", name):
        return "The numbered variables are x1 to x12, and a power is written x^2."
    if name == "not":
        return "Turn the comparison round, or subtract it from 1."
    if following == "(":
        near = get_close_matches(name, _CALLABLE, n=1, cutoff=0.7)
        return f"Did you mean '{near[0]}'?" if near else f"Functions: {', '.join(FUNCTIONS)}."
    if name[:-1] in _CALLABLE and name[-1] in VARIABLES:
        return f"Write {name[:-1]}({name[-1]})."
    if len(name) > 1 and (near := get_close_matches(name, catalogue, n=1, cutoff=0.5)):
        return f"Did you mean '{near[0]}'?"
    return (
        "The variable is x (then y and z, or x1, x2, …) and the constants are pi and e: "
        f"write x or a number in place of {name}."
    )


def _doubts(tree: ast.expr, source: str) -> list[str]:
    """Readings that are valid, but seldom what was meant."""
    found = []
    for node in ast.walk(tree):
        match node:
            case ast.Call(func=ast.Name(id=name), args=given) if _may_be_fewer(name, len(given)):
                for left, right in pairwise(given):
                    before = re.search(r"(?<![\w.])\d+$", source[: left.end_col_offset])
                    after = re.match(r",\d+(?![\d.])", source[left.end_col_offset :])
                    if before and after and right.col_offset == before.end() + 1:
                        found.append(
                            f"'{before[0]}{after[0]}' is read as two arguments of {name}. "
                            f"{_DECIMALS} If two are meant, put a space after the comma."
                        )
            case ast.BinOp(left=ast.BinOp(op=ast.Pow()) as power, op=ast.Div()):
                rest = source[power.right.col_offset : node.end_col_offset]
                if re.fullmatch(r"-?1/\d+", rest):
                    found.append(
                        f"'^{rest}' raises to the power {rest.split('/')[0]} and then divides. "
                        f"For a root write ^({rest})."
                    )
    return found


def _may_be_fewer(name: str, count: int) -> bool:
    """Whether a call would be valid with one argument less."""
    return count > {"min": 2, "max": 2, "heaviside": 1}.get(ALIASES.get(name, name), count)


def _compile(tree: ast.expr, source: str) -> list[Step]:
    # An explicit stack, since a long sum is deeper than Python lets a function recurse.
    steps: list[Step] = []
    position: dict[ast.expr, int] = {}
    pending = [(tree, *_describe(tree, source))]
    while pending:
        node, name, operands = pending[-1]
        if waiting := next((operand for operand in operands if operand not in position), None):
            pending.append((waiting, *_describe(waiting, source)))
        else:
            position[node] = len(steps)
            steps.append(Step(name, tuple(position[operand] for operand in operands)))
            pending.pop()
    return steps


def _describe(node: ast.expr, source: str) -> tuple[str, list[ast.expr]]:
    """The step's name and the operands of one node of the tree."""
    match node:
        case ast.Name(id=name):
            return name, []
        case ast.Constant(value=int() | float()):
            return source[node.col_offset : node.end_col_offset], []
        case ast.BinOp() if type(node.op) in _OPERATORS:
            return _OPERATORS[type(node.op)], [node.left, node.right]
        case ast.UnaryOp(op=ast.USub()):
            return "negate", [node.operand]
        case ast.UnaryOp(op=ast.UAdd()):
            while isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.UAdd):
                node = node.operand
            return _describe(node, source)
        case ast.Compare(left=left, ops=[relation], comparators=[right]):
            return _OPERATORS[type(relation)], [left, right]
        case ast.Compare(left=left, ops=[relation, *others], comparators=[middle, *rest]):
            first = ast.Compare(left, [relation], [middle])
            return "and", [first, ast.Compare(middle, others, rest)]
        case ast.BoolOp(op=joint, values=[first, *rest]):
            if not all(isinstance(part, ast.Compare | ast.BoolOp) for part in node.values):
                raise InvalidProblem("&, |, 'and' and 'or' join comparisons, as in x > 0 & x < 1.")
            return _OPERATORS[type(joint)], [
                first,
                ast.BoolOp(joint, rest) if rest[1:] else rest[0],
            ]
        case ast.IfExp():
            return "where", [node.test, node.body, node.orelse]
        case ast.Call(func=ast.Name(id=typed), keywords=[]):
            return _call(typed, node.args, source[node.col_offset : node.end_col_offset])
        case ast.Tuple(elts=[_, *_]):
            raise InvalidProblem(f"a comma only separates arguments. {_DECIMALS}")
    text = source[node.col_offset : node.end_col_offset]
    raise InvalidProblem(f"'{shortened(text)}' is not allowed in an expression.")


def _call(typed: str, given: list[ast.expr], text: str) -> tuple[str, list[ast.expr]]:
    """A function's own name and arguments, with those that its spelling leaves out."""
    name, order = FIXED_ORDERS.get(typed, (ALIASES.get(typed, typed), None))
    arity = 1 if order is not None else FUNCTIONS[name].arity
    if name == "heaviside" and len(given) == 1:
        return name, [*given, ast.Name("0.5")]
    if len(given) < 2 if arity is None else len(given) != arity:
        advice = f" {_DECIMALS}" if re.search(r"\d,\d", text) else ""
        if name == "log" and len(given) == 2:
            advice += " To base b it is log(x)/log(b)."
        if name.startswith("bessel") and arity == 2:
            advice += f" The order comes first: {typed}(0, x)."
        raise InvalidProblem(f"{typed} takes {arity or '2 or more'} argument(s).{advice}")
    return name, given if order is None else [ast.Name(str(order)), *given]
