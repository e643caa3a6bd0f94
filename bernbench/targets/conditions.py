"""Conditions as people type them, such as "q'(0) = 0" or "q <= 1 on [0, 0.5]".

Each q(…), f(…) and integral(…) is replaced by a name, and the expression parser reads the rest.
"""

import re
from itertools import pairwise
from typing import Any, NamedTuple

from bernbench.caches import cached
from bernbench.errors import InvalidProblem
from bernbench.targets.compiled import Expression
from bernbench.targets.expressions import SYMBOLS, constant, parse_with, shortened
from bernbench.targets.operations import VARIABLES

MAX_CONDITIONS = 500
MAX_ORDER = 3
PARITIES = {"even": 1, "odd": -1}
_PRIMES = str.maketrans({"′": "'", "’": "'", "‘": "'", "″": "''", '"': "''", "‴": "'''"})
_SIGNS = {"=": 0, "==": 0, ">=": 1, "=>": 1, "<=": -1, "=<": -1}
_TERM = re.compile(r"(?<![\w.])(integral|q|f)(?!\w) ?('*) ?")
_AT_EVERY_POINT = re.compile(r"(?<![\w.])([qf]'*) ?\( ?x ?(, ?y ?(, ?z ?)?)?\)")
_PART = re.compile(r"(.*?),? ?\b(?:on|for x in)\b ?(.*)")
_SIZE = re.compile(r"(?:abs ?\((?P<a>[^<>=]*)\)|\|(?P<b>[^<>=]*)\|) ?<= ?(?P<most>[^<>=]*)")
_FORMS = "Write it as one of: q(0) = 0; q'(1) <= 2; integral(x*q) = 0.3; q <= 1 on [0, 0.5]; even."


class ConditionTerm(NamedTuple):
    """A derivative of q or of the target f at ``point``, or everywhere if that is None.

    With an ``integrand``, it is the integral of that over the domain.
    """

    of: str
    order: int = 0
    point: tuple[float, ...] | None = None
    integrand: Expression | None = None

    @property
    def is_everywhere(self) -> bool:
        return self.point is None and self.integrand is None


class DomainPart(NamedTuple):
    """An interval of the domain. Whether it has its end matters only where q jumps there."""

    start: float
    end: float
    has_end: bool


class Relation(NamedTuple):
    """``difference`` is 0 if ``sign`` is 0, and else has that sign. It is linear in q's terms."""

    difference: Expression
    sign: int
    terms: dict[str, ConditionTerm]
    part: DomainPart | None


def split_conditions(given: Any) -> tuple[str, ...] | None:
    """Each condition's own text, checked, from one text or a list of them."""
    entries = sorted(given, key=str) if isinstance(given, set | frozenset) else given
    entries = entries if isinstance(entries, list | tuple) else [entries]
    if not all(isinstance(entry, str) for entry in entries):
        raise InvalidProblem(f"conditions takes text or a list of texts, not {given!r}. {_FORMS}")
    texts = [" ".join(part.split()) for entry in entries for part in re.split("[;\n]", entry)]
    texts = [text.lower() if text.lower() in PARITIES else text for text in texts]
    texts = [text for text in texts if text.lower() not in ("", "none")]
    if len(texts) > MAX_CONDITIONS:
        raise InvalidProblem(
            f"There are {len(texts):,} conditions, above the limit of {MAX_CONDITIONS}. "
            "To come near many points, fit them as data."
        )
    for text in texts:
        if text not in PARITIES:
            comparisons(text)
    return tuple(texts) or None


@cached(1024)
def comparisons(text: str) -> list[Relation]:
    """What a condition says. A chain such as 0 <= q <= 1 says two things."""
    try:
        source, part = _without_part(text.lower().translate(SYMBOLS).translate(_PRIMES))
        source = _AT_EVERY_POINT.sub(r"\1", source)
        if size := _SIZE.fullmatch(source):
            source = f"-({size['most']}) <= {size['a'] or size['b']} <= {size['most']}"
        sides, signs = _sides(source)
        pairs = zip(pairwise(sides), signs, strict=True)
        return [_comparison(f"({left}) - ({right})", sign, part) for (left, right), sign in pairs]
    except InvalidProblem as error:
        raise InvalidProblem(f"Cannot read the condition {shortened(text)!r}: {error}") from None


def mentions_target(texts: tuple[str, ...]) -> bool:
    """Whether any of these conditions uses f."""
    return any(re.search(r"\bf\b", text.lower()) for text in texts)


def _without_part(source: str) -> tuple[str, DomainPart | None]:
    if not (found := _PART.fullmatch(source)):
        return source, None
    bracketed = re.fullmatch(r"[\[(](.*)[\])]", found[2])
    ends = _outside_brackets(bracketed[1], ",")[::2] if bracketed else []
    if len(ends) != 2:
        raise InvalidProblem("a part of the domain is written as in 'on [0, 0.5]'.")
    start, end = (constant("each end", end) for end in ends)
    if not start < end:
        raise InvalidProblem(
            "its part is empty. Give [a, b] with a < b, or write q(a) for a point."
        )
    return found[1], DomainPart(start, end, has_end=found[2].endswith("]"))


def _outside_brackets(source: str, pattern: str) -> list[str]:
    """As ``re.split`` with the separators kept, but never between round brackets."""
    parts, start, depth = [], 0, 0
    for found in re.finditer(rf"[()]|{pattern}", source):
        depth += {"(": 1, ")": -1}.get(found[0], 0)
        if not depth and found[0] not in "()":
            parts += [source[start : found.start()].strip(), found[0]]
            start = found.end()
    return [*parts, source[start:].strip()]


def _sides(source: str) -> tuple[list[str], list[int]]:
    if source.count("(") != source.count(")"):
        raise InvalidProblem("its brackets do not match.")
    if len(_outside_brackets(source, r",|&|\band\b")) > 1:
        raise InvalidProblem("put a semicolon between conditions, and a point in decimals.")
    parts = _outside_brackets(source, "[<>=!]+")
    sides, relations = parts[::2], parts[1::2]
    if not relations or not all(sides):
        raise InvalidProblem(f"it must compare two things. {_FORMS}")
    for relation in relations:
        if relation in ("<", ">"):
            raise InvalidProblem(f"a strict inequality may have no optimum. Write {relation}=.")
        if relation not in _SIGNS:
            raise InvalidProblem(f"'{relation}' is no relation. Write =, <= or >=.")
    return sides, [_SIGNS[relation] for relation in relations]


def _comparison(source: str, sign: int, part: DomainPart | None) -> Relation:
    named, terms = _with_names(source)
    difference = _parsed(named, [*terms])
    unknowns = {name: term for name, term in terms.items() if term.of == "q"}
    if not unknowns:
        raise InvalidProblem(f"it says nothing of the polynomial, which is called q. {_FORMS}")
    for name in unknowns:
        if (factor := difference.coefficient_of(name)) is None or factor.uses(*unknowns):
            raise InvalidProblem("it is not linear in q. q may only be added up and scaled.")
    everywhere = [term for term in terms.values() if term.is_everywhere]
    if difference.uses(*VARIABLES) or (everywhere and len(terms) > 1):
        if not everywhere:
            raise InvalidProblem("x has no value here. Write a number, or put it in an integral.")
        raise InvalidProblem("a bound on q or on one of its derivatives must be a constant.")
    if everywhere and not (sign or part or everywhere[0].order):
        raise InvalidProblem("= needs a point or a part, as in q(0) = 0 or q = 0 on [0, 0.3].")
    if part and not everywhere:
        raise InvalidProblem(
            "only q itself or a derivative takes a part. For a moment on a part, write "
            "integral((x < 0.5)*q)."
        )
    return Relation(difference, sign, terms, part)


def _parsed(source: str, names: list[str]) -> Expression:
    try:
        return parse_with(source, names)
    except InvalidProblem as error:
        if unknown := re.match(r"unknown name '\w+'\.", str(error)):
            raise InvalidProblem(f"{unknown[0]} The polynomial is called q. {_FORMS}") from None
        raise InvalidProblem(re.sub(r"term_\d+", "q", str(error))) from None


def _with_names(source: str) -> tuple[str, dict[str, ConditionTerm]]:
    """The text with a name in place of each term, and the terms by name."""
    names: dict[ConditionTerm, str] = {}
    done = ""
    while found := _TERM.search(source):
        inside, rest = None, source[found.end() :]
        if rest.startswith("("):
            depths = (
                rest.count("(", 0, k) - rest.count(")", 0, k) for k in range(1, len(rest) + 1)
            )
            end = next(k for k, depth in enumerate(depths) if not depth)
            inside, rest = rest[1:end], rest[end + 1 :]
        terms = _terms(found[1], len(found[2]), inside)
        added = " + ".join(names.setdefault(term, f"term_{len(names)}") for term in terms)
        if re.search(r"[\d)] ?$", source[: found.start()]) or re.match(r" ?\d", rest):
            raise InvalidProblem("a product needs a *, as in 2*q(0).")
        done, source = f"{done}{source[: found.start()]}({added})", rest
    return done + source, {name: term for term, name in names.items()}


def _terms(word: str, order: int, inside: str | None) -> list[ConditionTerm]:
    """The terms whose sum this is. An integral has one with q, and one without."""
    if word == "integral":
        if inside is None or order or "'" in inside or _outside_brackets(inside, ",")[1:]:
            raise InvalidProblem("an integral is over the whole domain, as in integral(x*q).")
        integrand = _parsed(inside, ["q", "f"])
        if not integrand.uses("q"):
            return [ConditionTerm("f", integrand=integrand)]
        if (kernel := integrand.coefficient_of("q")) is None:
            raise InvalidProblem("its integral is not linear in q. Write it as integral(g*q).")
        return [
            ConditionTerm("q", integrand=kernel),
            ConditionTerm("f", integrand=integrand.substituted({"q": 0})),
        ]
    if order > MAX_ORDER:
        raise InvalidProblem(f"derivatives go up to the third, and this is number {order}.")
    if word == "f" and order:
        raise InvalidProblem("the target's derivative is not known. Write its value as a number.")
    if inside is None:
        return [ConditionTerm(word, order)]
    point = (constant("each coordinate", part) for part in _outside_brackets(inside, ",")[::2])
    return [ConditionTerm(word, order, tuple(point))]
