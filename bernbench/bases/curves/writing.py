"""A polynomial as text that needs nothing but + − * and **, so that it pastes anywhere."""

import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from bernbench.bases.domain import Domain
from bernbench.bases.indices import modes, multi_indices, multinomial
from bernbench.errors import Unsupported
from bernbench.numerics.arithmetic import Floats

LANGUAGES = "python", "c", "excel"
_CHOICES = {
    "python": "({left} if x < {knot} else {right})",
    "c": "(x < {knot} ? {left} : {right})",
    "excel": "IF(x < {knot}, {left}, {right})",
}
_CELL_DIGITS, _CELL_LENGTH = 15, 8192
"""A spreadsheet keeps this many digits of a number that is typed, and characters of a formula."""
_SERIAL_OF_1970 = 25569
"""The number that a spreadsheet holds for 1970-01-01."""
_LONGEST_DURATION = 3653
"""A domain that ends more than these ten years of days after 1970 is one of dates."""
_NESTING = 40
"""Brackets within brackets in one block of Newton's form. Python's parser takes 200 in all."""
_RUN = 256
"""Terms in a row. Python's compiler recurses once for each, so longer sums are bracketed."""


def in_powers(coefficients: Floats, dimension: int, degree: int) -> str:
    """Σ c_α x^α, from the "power" coefficients."""
    names = _variables(dimension)
    return _sum(coefficients, (_product(names, alpha) for alpha in modes(dimension, degree)))


def in_barycentrics(bernstein: Floats, degree: int, domain: Domain) -> str:
    """Σ c_α (m!/α!) b^α, each barycentric b_i being measured from a vertex where it is 0."""
    dimension = domain.dimension
    forms = []
    for i, row in enumerate(domain.exact_inverse().tolist()):
        origin = domain.vertices[1 if i == 0 else 0]
        shifted = map(_shifted, _variables(dimension), origin)
        forms.append(f"({_sum(map(float, row[1:]), shifted)})")
    indices = multi_indices(dimension, degree)
    scaled = (c * multinomial(alpha) for c, alpha in zip(bernstein, indices, strict=True))
    return _sum(scaled, (_product(forms, alpha) for alpha in indices))


def in_newton_form(polynomial: Callable[[Floats], Floats], degree: int, domain: Domain) -> str:
    """c₀ + s(x − x₀)(c₁ + s(x − x₁)(c₂ + …)), which is stable at any degree.

    The x_k are Leja points: each is as far from the earlier ones, by the product of its distances,
    as a point of the interval can be. With s = 4/(b − a) those products stay of order one.
    """
    (a,), (b,) = domain.vertices
    scale = float(f"{4 / (b - a):.4g}")
    # Chebyshev points, four for each that is needed, cut to the decimals that tell them apart.
    count = 4 * (degree + 1)
    decimals = int(np.ceil(np.log10(count**2 / (b - a))))
    grid = a + (b - a) * np.sin(np.linspace(0, np.pi / 2, count)) ** 2
    grid = np.array([min(max(round(x, decimals), a), b) for x in grid.tolist()])
    remainder, product = polynomial(grid), np.ones(count)
    terms = []
    for _ in range(degree + 1):
        k = np.abs(product).argmax()
        coefficient = float(remainder[k] / product[k])
        factor = ("" if scale == 1 else f"{scale!r}*") + _shifted("x", grid[k])
        terms.append((coefficient, factor))
        remainder = remainder - coefficient * product
        product = product * (scale * (grid - grid[k]))

    text = ""
    for start in reversed(range(0, len(terms), _NESTING)):
        *outer, (last, _) = block = terms[start : start + _NESTING]
        nested = "".join(f"{c!r} + {factor}*(" for c, factor in outer)
        nested += f"{last!r}{')' * len(outer)}"
        text = f"{nested} + {'*'.join(f for _, f in block)}*({text})" if text else nested
    return text


def chosen_by_x(pieces: Sequence[str], knots: Sequence[float], language: str) -> str:
    """One of ``pieces``, found by bisection among the ``knots`` between them."""
    if not (half := len(pieces) // 2):
        return pieces[0]
    left = chosen_by_x(pieces[:half], knots[: half - 1], language)
    right = chosen_by_x(pieces[half:], knots[half:], language)
    return _CHOICES[language].format(left=left, knot=repr(knots[half - 1]), right=right)


def finished(text: str, language: str, domain: Domain) -> str:
    """Python's arithmetic in this language.

    Powers become products, since C has no operator for them and a spreadsheet reads -x^2 as (-x)².
    """
    if language == "python":
        return text
    base = r"(\w+|\((?:[^()]|\([^()]*\))*\))"
    text = re.sub(rf"{base}\*\*(\d+)", lambda power: "*".join([power[1]] * int(power[2])), text)
    if language == "c":
        return text
    text = re.sub(r"(?<![\w.])\d[\d.]*(e[-+]?\d+)?", lambda number: _in_a_cell(number[0]), text)
    cells = {name: f"{chr(ord('A') + k)}1" for k, name in enumerate(_variables(domain.dimension))}
    if domain.dates:
        cells["x"] = _days_in_a_cell(domain)
    text = "=" + re.sub(r"\b[xyz]\d*\b", lambda name: cells[name[0]], text).replace(" ", "")
    if len(text) > _CELL_LENGTH:
        raise Unsupported(
            f"This curve's formula has {len(text):,} characters, and a spreadsheet takes "
            f"{_CELL_LENGTH:,}. Use fewer pieces or a lower degree, or 'bernbench evaluate'."
        )
    return text


def _days_in_a_cell(domain: Domain) -> str:
    """The days since 1970, for the date, the time of day or the duration in the cell A1.

    The last two are fitted as dates from 1970-01-01 on, but a spreadsheet counts them from 0. So
    where the domain could be either, the cell's own size tells which it holds.
    """
    (start,), (end,) = domain.vertices
    if start < -1 or end > _LONGEST_DURATION:
        return f"(A1 - {_SERIAL_OF_1970})"
    return f"(A1 - IF(A1 < {_SERIAL_OF_1970 // 2}, 0, {_SERIAL_OF_1970}))"


def _in_a_cell(numeral: str) -> str:
    """A number, as a sum of two where it has more digits than a spreadsheet keeps."""
    value = float(numeral)
    if (short := float(f"{value:.{_CELL_DIGITS}g}")) == value:
        return numeral.upper()
    return f"({short!r}{value - short:+.3e})".upper()


def _variables(dimension: int) -> Sequence[str]:
    return "xyz"[:dimension] if dimension <= 3 else [f"x{k + 1}" for k in range(dimension)]


def _shifted(name: str, origin: float) -> str:
    return f"({name} {'-' if origin > 0 else '+'} {abs(float(origin))!r})" if origin else name


def _product(factors: Sequence[str], exponents: Sequence[int]) -> str:
    pairs = zip(factors, exponents, strict=True)
    return "*".join(factor if k == 1 else f"{factor}**{k}" for factor, k in pairs if k)


def _sum(coefficients: Iterable[float], factors: Iterable[str]) -> str:
    terms = []
    for c, factor in zip(coefficients, factors, strict=True):
        size = "" if abs(c) == 1 and factor else repr(abs(float(c)))
        if c:
            terms.append(f"{'-' if c < 0 else '+'} {'*'.join(filter(None, (size, factor)))}")
    runs = [" ".join(terms[start : start + _RUN]) for start in range(0, len(terms), _RUN)]
    runs = [run[2:] if run[0] == "+" else f"-{run[2:]}" for run in runs] or ["0.0"]
    return runs[0] if len(runs) == 1 else " + ".join(f"({run})" for run in runs)
