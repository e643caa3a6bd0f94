"""A vector as pandas, NumPy, R or MATLAB saves it: its values, less any header and index.

A program's files can differ by one variable, so a header that is taken for a value may go unseen.
Where two readings fit and nothing in the file tells them apart, it is refused.
"""

import re
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

from bernbench.programs.files.text import numeral
from bernbench.text_files import Malformed

_WRAPPERS = re.compile(r"\b(?:np\.|numpy\.)?(?:array|float64|c)\(")
_R_POSITION = re.compile(r"^\s*\[\d+,?\](?=\s+[^\s\[])|\[,\d+\]")
"""What R prints before a line of values, [7] or [7,], and above a column, [,1]."""
_HEADING = re.compile(
    r"x\w*|v\d+|(?:var|column)\d+|values?|sol(?:ution)?|result|ans|index|name|variable", re.I
)
"""Only these name a column. Any other word, such as NA or objective, would stand for something."""
_MATLAB_COLUMNS = re.compile(r"\s*Columns? \d+(?: (?:through|and) \d+)?:?")
_DECIMAL_COMMA = re.compile(r"[-+−]?\d+(?:,\d+)?(?:e[-+]?\d+)?", re.I)
_FULL_DIGITS = 16
"""R and MATLAB write 15 digits unless told otherwise. Python writes up to 17."""


class WordLine(NamedTuple):
    """A line of a file, with its number and its words."""

    line: int
    text: str
    words: list[str]


class Word(NamedTuple):
    line: int
    text: str


def split(line: int, text: str) -> WordLine:
    """Without comments, brackets and what a language prints around its numbers."""
    text = re.split("[#%]", text)[0]
    if _MATLAB_COLUMNS.fullmatch(text):
        text = ""
    text = _R_POSITION.sub("", _WRAPPERS.sub("(", text))
    return WordLine(line, text.rstrip(), re.findall(r"[^\s,;:=\[\]{}()\"]+", text))


def values(rows: list[WordLine], counts: Sequence[int]) -> tuple[list[Word], str]:
    """The words of a vector that should have one of ``counts`` entries, and perhaps a note.

    The first of ``rows`` has no words if it only named the vector.
    """
    named = bool(rows) and all(map(_HEADING.fullmatch, rows[0].words))
    corner = _corner(rows)
    if named or (corner and _counts_up(rows[0].words, 0)):
        labels, rows = rows[0].words, rows[1:]
        if len(rows) == 1 and len(rows[0].words) == len(labels) + 1:  # One row, with its index.
            is_indexed = bool(corner) or len(labels) > 1
            if is_indexed and rows[0].words[0] in ("0", "1"):
                return _words(rows)[1:], ""
    if corner != ",":
        _refuse_decimal_commas(rows, counts)
    if indexed := _by_index(rows):
        return indexed, ""
    if corner and rows:
        raise Malformed(rows[0].line, "the index does not number the rows from 0 or from 1.")
    return _without_lead(rows, counts, named)


def _corner(rows: list[WordLine]) -> str:
    """The delimiter after an empty first cell, which stands above an index; else ""."""
    found = re.match(r'(?:"")?([,;\t])', rows[0].text) if len(rows) > 1 else None
    return found[1] if found and not rows[1].text.startswith(found[1]) else ""


def _words(rows: list[WordLine]) -> list[Word]:
    return [Word(row.line, word) for row in rows for word in row.words]


def _counts_up(words: list[str], first: int) -> bool:
    return words == [str(number) for number in range(first, first + len(words))]


def _refuse_decimal_commas(rows: list[WordLine], counts: Sequence[int]) -> None:
    """0,5 would be read as two numbers, and a program's files may have n and 2n variables."""
    cells = [(row.line, cell) for row in rows for cell in re.findall(r'[^\s;"]+', row.text)]
    could_be = len(cells) > 1 or 1 in counts
    if could_be and all(_DECIMAL_COMMA.fullmatch(cell) for _, cell in cells):
        for line, cell in cells:
            if "," in cell:
                raise Malformed(
                    line, f"{cell[:40]!r} may be one number or two. Write decimals with a point."
                )


def _by_index(rows: list[WordLine]) -> list[Word]:
    """One of two columns in the order of the other, if that numbers the rows. X1 counts as 1."""
    if len(rows) < 2 or any(len(row.words) != 2 for row in rows):
        return []
    for index, first in product((0, 1), repeat=2):
        found = {
            row.words[index].lstrip("xX"): Word(row.line, row.words[1 - index]) for row in rows
        }
        labels = [str(number) for number in range(first, first + len(rows))]
        if found.keys() == set(labels):
            return [found[label] for label in labels]
    return []


def _without_lead(
    rows: list[WordLine], counts: Sequence[int], named: bool
) -> tuple[list[Word], str]:
    """Less the whole numbers at the start, where those are column labels, a size or an index."""
    words = _words(rows)
    lead = _lead(rows, len(words))
    if not lead or len(words) - lead not in counts:
        return words, ""
    fits_whole, rest = len(words) in counts, words[lead:]
    if fits_whole and (named or all(numeral(word.text) == 0 for word in words)):
        return words, ""
    start = ",".join(word.text for word in words[:lead])[:40]
    if fits_whole and lead == 1 and not _is_from_python(rest):
        raise Malformed(
            words[0].line,
            f"{start!r} may be a header or index, or the start of x. Remove it, or if it is part "
            "of x, put a line 'x' before it.",
        )
    return rest, f"{start!r} on line {words[0].line} was read as a header or index, not as values."


def _lead(rows: list[WordLine], total: int) -> int:
    """How many of the ``total`` words could be a header or an index."""
    if len(rows) == 1:  # pandas' one row with its index, and no header.
        return int(re.fullmatch(r"0(,[^\s,]+)+", rows[0].text) is not None)
    if not rows:
        return 0
    first = rows[0].words
    size = str(total - len(first))
    is_labels = _counts_up(first, 0) and all(len(row.words) == len(first) for row in rows)
    is_labels = is_labels and (len(first) == 1 or len(rows) == 2)
    is_size = first in ([size], [size, "1"], ["1", size])  # The last two are Matrix Market's.
    return len(first) if is_labels or is_size else 0


def _is_from_python(words: list[Word]) -> bool:
    """Whether these are floats as pandas writes them. It would write a value of 0 as 0.0."""
    texts = [word.text for word in words]
    if any(text != repr(numeral(text)) for text in texts):
        return False
    digits = (re.sub(r"\D", "", text.partition("e")[0]).lstrip("0") for text in texts)
    return any(text.endswith(".0") for text in texts) or max(map(len, digits)) >= _FULL_DIGITS
