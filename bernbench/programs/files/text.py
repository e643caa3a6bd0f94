"""What the formats share: lines that know their number, numerals, and the limits on a file."""

import io
import math
from collections.abc import Iterator
from decimal import Context, Decimal
from typing import NamedTuple

from bernbench.errors import Unsupported
from bernbench.programs.program import Program
from bernbench.text_files import Malformed, decode, quoted

MAX_SIZE = 30_000_000
"""The most variables or rows that a file may declare. SDPLIB's largest has 24.5 million rows."""
CONTINUOUS = "bernbench takes continuous variables only: remove this to get the relaxation."

_SPELLINGS = str.maketrans("dD−_", "ee-?")  # Fortran's exponent, a typeset minus, and no 1_000.
_WIDE = Context(prec=40)
_ROOT_TWO = _WIDE.sqrt(Decimal(2))


class Contents(NamedTuple):
    """A file's Program. The file's own objective is ``sign`` times the Program's."""

    program: Program
    sign: int = 1


class Encoded(NamedTuple):
    """A Program as a file, with the file's number of variables and what was reformulated."""

    data: bytes
    variables: int
    changes: tuple[str, ...] = ()


class Lines:
    """The lines of a text file that are not blank. ``number`` is that of the latest."""

    def __init__(self, data: bytes) -> None:
        self.number = 0
        self._lines = self._each(decode(data))

    def _each(self, text: str) -> Iterator[str]:
        for self.number, line in enumerate(io.StringIO(text, newline=None), 1):
            if not line.isspace():
                yield line.rstrip()

    def __iter__(self) -> Iterator[str]:
        return self._lines

    def error(self, fault: str) -> Malformed:
        return Malformed(max(self.number, 1), fault)

    def cut_short(self, missing: str) -> Malformed:
        return self.error(f"the file ends before {missing}. Is it cut short?")

    def real(self, word: str, infinite: bool = False) -> float:
        """The number that ``word`` spells, which is finite unless ``infinite`` allows otherwise."""
        value = numeral(word)
        if value is None:
            hint = " Write decimals with a point." if "," in word else ""
            raise self.error(f"expected a number, but found {quoted(word)}.{hint}")
        if math.isnan(value) or (math.isinf(value) and not infinite):
            raise self.error(f"{quoted(word)} is not a finite float64 number.")
        return value

    def whole(self, word: str, what: str, least: int = 0, most: int = MAX_SIZE) -> int:
        """The whole number that ``word`` spells, from ``least`` to ``most``."""
        value = numeral(word)
        if value is None or not value.is_integer():
            raise self.error(f"{what} must be a whole number, not {quoted(word)}.")
        if not least <= value <= most:
            raise self.error(f"{what} is {word[:40]}, but must be from {least:,} to {most:,}.")
        return int(value)

    def within_limit(self, size: int, what: str) -> None:
        if size > MAX_SIZE:
            raise self.error(f"this makes {size:,} {what}, above the limit of {MAX_SIZE:,}.")

    def svec_entry(self, word: str, row: int, column: int) -> float:
        """An entry of a symmetric matrix as a Program holds it."""
        value = self.real(word)
        if row != column and value:
            value = _times_root_two(word.translate(_SPELLINGS))
            if math.isinf(value):
                raise self.error(f"{quoted(word)} is too large for float64 when multiplied by √2.")
        return value


def require_symmetric_cones(program: Program, name: str) -> None:
    """Refuse the cones that a file of the format ``name`` has no exact way to hold."""
    if program.cones.exp or program.cones.power:
        raise Unsupported(f"{name} files hold no exponential or power cones. Write .cbf or .npz.")


def numeral(word: str) -> float | None:
    """The number that ``word`` spells, if any."""
    try:
        return float(word.translate(_SPELLINGS))
    except ValueError:
        return None


def _times_root_two(word: str) -> float:
    return float(_WIDE.multiply(Decimal(word), _ROOT_TWO))


def over_root_two(value: float) -> str:
    """A short numeral for value/√2, from which ``svec_entry`` gets ``value`` to the last bit.

    Not every float64 is √2 times another, so the product is taken from the numeral's own digits.
    """
    exact = _WIDE.divide(Decimal(value), _ROOT_TWO)
    words = (f"{Context(prec=digits).normalize(exact):g}" for digits in range(15, 21))
    return next(word for word in words if _times_root_two(word) == value)


def svec_position(order: int, row: int, column: int) -> int:
    """Where an entry of either triangle is in a PSD block."""
    column, row = sorted((row, column))
    return column * order - column * (column + 1) // 2 + row
