"""Numbers as tables spell them: with a decimal point or comma, and perhaps grouped thousands."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from bernbench.text_files import Malformed, quoted

MARKS = {"point": ".", "comma": ","}

_SIGNS = str.maketrans("−–dDE", "--eee")  # Typeset minus signs, and Fortran's exponent.
_GAPS = " \u00a0\u202f\u2009'’"  # Between thousands, with either decimal mark.
_FORMS = {
    mark: re.compile(
        rf"[-+]?(?:[1-9]\d{{0,2}}(?:[{other}{_GAPS}]\d{{3}})+(?:[{mark}]\d*)?"
        rf"|(?:\d+(?:[{mark}]\d+)?|[{mark}]\d+|\d+\.(?<=[{mark}]))(?:e[-+]?\d+)?)"
    )
    for mark, other in (".,", ",.")
}
_PLAIN = {mark: str.maketrans(mark, ".", other + _GAPS) for mark, other in (".,", ",.")}
_EITHER = re.compile(r"[-+−–]?[1-9]\d{0,2}[.,]\d{3}")
_QUANTITY = re.compile(
    r"(?P<owed>\()?(?P<sign>[-+−]?)(?P<before>[A-Z]{0,2}[$€£¥₹₩₽]|USD|EUR|GBP|CHF)? ?"
    rf"(?P<number>[-+−]?[.,]?\d(?:[\d.,{_GAPS}]*\d)?(?:[eE][-+]?\d+)?)\s?"
    r"(?P<after>(?:[^\W\d_]|[%‰°$€£¥/·²³]|\^-?\d){1,12})?(?(owed)\))"
)


def readings(cell: str) -> dict[str, str]:
    """The cell as Python would spell it, for each decimal mark under which it is a number."""
    cell = cell.translate(_SIGNS)
    return {m: cell.translate(_PLAIN[m]) for m, form in _FORMS.items() if form.fullmatch(cell)}


def is_number(cell: str) -> bool:
    return bool(readings(cell))


def without_unit(cell: str) -> tuple[str, str] | None:
    """The number and the unit in a cell such as 12%, -$5 or 3 mm. None if it is no such cell."""
    found = _QUANTITY.fullmatch(cell)
    if not found or not (found["before"] or found["after"]) or not is_number(found["number"]):
        return None
    sign = "-" if found["owed"] else found["sign"]
    return sign + found["number"], f"{found['before'] or ''} {found['after'] or ''}".strip()


class NumberStyle(NamedTuple):
    """What settles a cell such as 1,234: the mark that the user ``named``, else the only one that
    other cells have ``shown``, else the ``delimiter``."""

    named: str | None
    shown: frozenset[str]
    delimiter: str

    @staticmethod
    def of(cells: Iterable[str], delimiter: str, named: str | None = None) -> "NumberStyle":
        shown = frozenset(
            mark for cell in cells if len(found := readings(cell)) == 1 for mark in found
        )
        return NumberStyle(named, shown, delimiter)

    def plain(self, cells: Sequence[str], lines: Sequence[int], fix: str) -> list[str | None]:
        """A column as Python would spell it, with None for what is no number."""
        found = list(map(readings, cells))
        if self.named:
            return [each.get(self.named) for each in found]
        own = frozenset(mark for each in found if len(each) == 1 for mark in each)
        shown = own or self.shown
        # Beside a 987, and between semicolons, 1.234 may well be a whole number too.
        wholes = self.delimiter == ";" and any(map(str.isdigit, cells))
        usual = {".": not wholes, ",": self.delimiter == ";"}
        plain = []
        for cell, each, line in zip(cells, found, lines, strict=True):
            if len({*each.values()}) < 2:
                plain.append(next(iter(each.values()), None))
            elif len(shown) == 1:
                plain.append(each[min(shown)])
            elif not shown and usual[cell[-4]]:
                plain.append(each[cell[-4]])
            else:
                small, large = sorted(each.values(), key=len, reverse=True)
                raise Malformed(line, f"{quoted(cell)} can be {small} or {large}. {fix}")
        return plain


def grouped(cells: Sequence[str], plain: Sequence[str | None]) -> str | None:
    """A sentence on the first cell whose only mark was taken to group thousands."""
    for cell, number in zip(cells, plain, strict=True):
        if number and "." not in number and _EITHER.fullmatch(cell):
            return f"{quoted(cell)} is read as {number}."
    return None
