import numpy as np
import pytest
from numpy.testing import assert_allclose

import bernbench as bb
from bernbench.numerics.arithmetic import to_arb
from bernbench.targets.expressions import parse
from bernbench.targets.operations import FUNCTIONS

X = np.linspace(0.05, 0.95, 8)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x^2 + x**3", X**2 + X**3),
        ("-x^2 + 2^-x", -(X**2) + 2**-X),
        ("2^x^2", 2 ** (X**2)),
        ("1 − x", 1 - X),
        ("  SIN(Pi*X)\n", np.sin(np.pi * X)),
        ("e^x*ln(1 + x)", np.exp(X) * np.log(1 + X)),
        ("atan(x) + np.arctan(x) + math.e", 2 * np.arctan(X) + np.e),
        ("abs(x - .5)*sign(x - 5e-1)", X - 0.5),
        ("max(0.3, min(x, 0.6, 1))", np.clip(X, 0.3, 0.6)),
        ("np.maximum(x, 0.5)", np.maximum(X, 0.5)),
        ("π×x² + +1", np.pi * X**2 + 1),
        ("x.^2.*sin(x)./2 + 2.^x", X**2 * np.sin(X) / 2 + 2**X),
        ("(x > 0.5) + 2*(0.2 < x <= 0.6)", (X > 0.5) + 2 * ((X > 0.2) & (X <= 0.6))),
        ("where(x < 0.2 | x ≥ 0.7, x, 1)", np.where((X < 0.2) | (X >= 0.7), X, 1)),
        ("x if x > 0.5 else 2", np.where(X > 0.5, X, 2)),
        ("heaviside(x - 0.5) + heaviside(0) + heaviside(0, 4)", (X > 0.5) + 4.5),
        ("sinc(x)", np.sin(np.pi * X) / (np.pi * X)),
        ("gamma(x)*gamma(1 - x)", np.pi / np.sin(np.pi * X)),
        ("besselj(0.5, x)", np.sqrt(2 / (np.pi * X)) * np.sin(X)),
        ("j1(x)*y0(x) - scipy.special.jv(0, x)*bessely(1, x)", 2 / (np.pi * X)),
        ("i0(x)*k1(x) + besseli(1, x)*besselk(0, x)", 1 / X),
        ("1/2", np.full(8, 0.5)),
        ("x" + "+x" * 900, 901 * X),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_reads_as_people_type(text, expected):
    assert_allclose(parse(text)(X[None]), expected, rtol=1e-13, atol=0)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_both_precisions_compute_the_same_function(name):
    argument = "x + 1" if name == "acosh" else "x - 0.3" if name in ("cbrt", "sign") else "x"
    others = ("0.4", "2")[: (FUNCTIONS[name].arity or 2) - 1]
    expression = parse(f"{name}({', '.join((argument, *others))})")
    extended = expression.extended(to_arb(X[None]), 128).astype(float)
    assert_allclose(extended, expression.rounded(X[None])[0], rtol=1e-14, atol=0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2x", r"2\*x"),
        ("3sin(x)", r"3\*sin"),
        ("(x+1)(x-1)", r"\)\*\("),
        ("sine(x)", "Did you mean 'sin"),
        ("f4", "Did you mean 'f"),
        ("f2+1", "f2 names a whole target"),
        ("f(x) = x^2", r"without 'f\(x\) ='"),
        ("lambda x: x**2", "without 'lambda x:'"),
        ("@(x) x.^2", "only the formula"),
        ("x0 + 1", "x1 to x12"),
        ("x_1*x_2", "x1 to x12"),
        ("log(x + 1, 2)", r"log\(x\)/log\(b\)"),
        ("x % 0.3", "floor"),
        ("not x > 0.5", "comparison"),
        ("t^2", "The variable is x"),
        ("(x - 0.5)^(1/3)", "cbrt"),
        ("besselj(x)", "The order comes first"),
        ("sin x", r"sin\(x\)"),
        ("sin(x, 1)", "1 argument"),
        ("max(x)", "2 or more"),
        ("|x|", "abs"),
        ("0,5*x", "0.5"),
        ("(x + 1", "brackets"),
        ("", "empty"),
        ("x // 2", "not allowed"),
        ("x # note", "not allowed"),
        ("x.real", "not allowed"),
        ("__import__('os').getcwd()", "unknown name"),
        ("[x for x in (1,)]", "not allowed"),
        ("max(*x, 1)", "not allowed"),
        ("(" * 500 + "x" + ")" * 500, "nested"),
        ("x+" * 60_000 + "x", "limit of 100,000"),
        ("9^9^9^9", "infinite"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals_name_the_fix(text, message):
    with pytest.raises(bb.InvalidProblem, match=message):
        bb.Problem(text, 2)


def test_depth_beyond_python_s_parser_is_read_or_refused():
    # Which of the two depends on the version of Python.
    try:
        assert (parse("-" * 3900 + "x")(X[None]) == X).all()
    except bb.InvalidProblem as error:
        assert "nested too deeply" in str(error)
