"""MPS and QPS, in free format or fixed columns.

HiGHS's reader is not used: it drops small entries, names no line, and in free format misreads a
file whose right-hand side is named like a row.
"""

import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from bernbench.programs.files.ranges import INFINITE, from_ranges, require_ranges
from bernbench.programs.files.text import CONTINUOUS, Contents, Encoded, Lines, numeral
from bernbench.programs.program import Names, Program
from bernbench.text_files import Malformed, joined, quoted

_FIELDS = (1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61)
_GAPS = (0, 1), (3, 4), (12, 14), (22, 24), (36, 39), (47, 49)
_TITLED = {"OBJSENSE", "OBJSENS", "OBJNAME", "QSECTION", "QCMATRIX"}
"""The sections whose first line may have a second word."""
_SENSES = {"MIN": 1, "MINIMIZE": 1, "MINIMISE": 1, "MAX": -1, "MAXIMIZE": -1, "MAXIMISE": -1}
_SENSE_COMMENT = re.compile(rf"\s*\*\s*(?:OBJ)?SENSE\s*:\s*({'|'.join(_SENSES)})", re.IGNORECASE)
"""PuLP states the sense only in a comment, *SENSE:Maximize."""
_QUADRATIC = "QUADOBJ", "QSECTION", "QMATRIX"
_NOT_READ = "QCMATRIX", "CSECTION", "SOS", "INDICATORS", "LAZYCONS"


def read(data: bytes) -> Contents:
    """Free format reads a fixed file alike, unless its names have spaces."""
    faults = []
    for fixed in (False, True):
        try:
            return _MpsReader(Lines(data), fixed).read()
        except Malformed as fault:
            faults.append(fault)
    raise max(faults, key=lambda fault: fault.line)


class _MpsReader:
    def __init__(self, lines: Lines, fixed: bool) -> None:
        self.lines, self.fixed = lines, fixed
        self.section, self.objective = "", ""
        self.sign: int | None = None
        self.ended = False
        self.rows: dict[str, int] = {}
        self.kinds: list[str] = []
        self.columns: dict[str, int] = {}
        self.entries: dict[tuple[int, int], float] = {}
        self.squares: dict[tuple[int, int], float] = {}
        self.square_lines: dict[tuple[int, int], int] = {}
        self.sides: dict[str, dict[int, float]] = {"RHS": {}, "RANGES": {}}
        self.lower: dict[int, float] = {}
        self.upper: dict[int, float] = {}
        self.bounds: dict[tuple[str, int], float] = {}
        self.sets: dict[str, str] = {}
        self.sections: dict[str, Callable[[list[str]], None]] = {
            "OBJSENSE": self.sense,
            "OBJSENS": self.sense,
            "OBJNAME": self.objective_name,
            "ROWS": self.row,
            "COLUMNS": self.column,
            "RHS": self.side,
            "RANGES": self.side,
            "BOUNDS": self.bound,
            **dict.fromkeys(_QUADRATIC, self.square),
        }

    def read(self) -> Contents:
        for line in self.lines:
            words = line.split()
            first, flush = words[0].upper(), not line[0].isspace()
            if line[0] == "*" or (first[0] == "*" and not self.names(words)):
                if stated := _SENSE_COMMENT.fullmatch(line):
                    self.sense([stated[1]])
                continue
            if first == "ENDATA" and len(words) == 1:
                self.section, self.ended = "ENDATA", True
                continue
            if self.section == "ENDATA" and first not in _QUADRATIC:
                self.afterword(words)
                continue
            if first == "NAME" and not self.rows:
                continue
            known = first in self.sections and len(words) == 1
            if known or (first in _TITLED and len(words) == 2) or (flush and first == "CSECTION"):
                self.begin(first, words[1:])
            elif not self.section or (flush and len(words) == 1 and self.rows):
                self.begin(first, [])
            else:
                self.sections[self.section](self.fields(line) if self.fixed else self.bare(words))
        if self.section != "ENDATA":
            raise self.lines.cut_short("ENDATA")
        return self.contents()

    def afterword(self, words: list[str]) -> None:
        """A line after ENDATA may be prose, or the NAME of a part with the quadratic objective."""
        first = words[0].upper()
        is_section = len(words) <= 2 and (first in self.sections or first in _NOT_READ)
        has_name = any(word in self.columns or word in self.rows for word in words[:3])
        if is_section or (first != "NAME" and has_name and len(words) <= 5):
            raise self.after_end(" ".join(words))

    def after_end(self, text: str) -> Malformed:
        return self.lines.error(
            f"{quoted(text)} comes after ENDATA, where only a quadratic objective is read. Move it "
            "before ENDATA, or to a file of its own, or make it a comment with *."
        )

    def names(self, words: list[str]) -> bool:
        """Whether an indented line is data, though its first name starts like a comment."""
        return len(words) in (3, 5) and (words[1] in self.rows or words[0] in self.columns)

    def bare(self, words: list[str]) -> list[str]:
        """The words before a comment, which starts with a dollar sign."""
        for count, word in enumerate(words[2:], 2):
            if word[0] == "$" and word not in self.rows and word not in self.columns:
                return words[:count]
        return words

    def fields(self, line: str) -> list[str]:
        if "".join(line[start:end] for start, end in _GAPS).strip() or line[61:62].strip():
            raise self.lines.error("names have spaces, but this line is not in the fixed columns.")
        return self.bare([word for start, end in _FIELDS if (word := line[start:end].strip())])

    def begin(self, section: str, title: list[str]) -> None:
        if section == "QCMATRIX" or (section == "QSECTION" and title not in ([], [self.objective])):
            raise self.lines.error(
                "quadratic constraints are not read. Write them as cones in CBF."
            )
        if section not in self.sections:
            raise self.lines.error(
                f"expected a section, but found {quoted(section)}. Those that are read are NAME, "
                "OBJSENSE, OBJNAME, ROWS, COLUMNS, RHS, RANGES, BOUNDS, QUADOBJ, QSECTION, QMATRIX "
                "and ENDATA."
            )
        if self.ended and section not in _QUADRATIC:
            raise self.after_end(section)
        self.section = section
        if title and section != "QSECTION":
            self.sections[section](title)

    def expect(self, words: list[str], counts: tuple[int, ...], form: str) -> None:
        if len(words) not in counts:
            found = quoted(" ".join(words))
            raise self.lines.error(f"a line of {self.section} has {form}, but this is {found}.")

    def find(self, name: str, section: str) -> int:
        names = self.rows if section == "ROWS" else self.columns
        if name not in names:
            raise self.lines.error(f"{quoted(name)} is not declared in {section}.")
        return names[name]

    def once(self, table: dict[Any, float], key: Any, value: float, *names: str) -> None:
        if key in table:
            what = " and ".join(map(quoted, names))
            raise self.lines.error(f"{self.section} has a second entry for {what}. Keep one.")
        table[key] = value

    def one_set(self, name: str) -> None:
        if (first := self.sets.setdefault(self.section, name)) != name:
            raise self.lines.error(
                f"{self.section} has a second set, {quoted(name)}, and solvers differ on whether "
                f"it counts. Remove it, or name it {quoted(first)} too."
            )

    def sense(self, words: list[str]) -> None:
        if (word := " ".join(words).upper()) not in _SENSES:
            raise self.lines.error(f"OBJSENSE is MIN or MAX, not {quoted(word)}.")
        if self.sign not in (None, _SENSES[word]):
            raise self.lines.error(
                f"this says {word}, but an earlier OBJSENSE or *SENSE says the opposite. Keep one."
            )
        self.sign = _SENSES[word]

    def objective_name(self, words: list[str]) -> None:
        self.objective = " ".join(words)

    def row(self, words: list[str]) -> None:
        self.expect(words, (2,), "a type and a name")
        kind, name = words[0].upper(), words[1]
        if kind not in ("N", "E", "L", "G"):
            raise self.lines.error(f"a row's type is N, E, L or G, not {quoted(kind)}.")
        if name in self.rows:
            raise self.lines.error(f"the row {quoted(name)} is declared twice.")
        self.rows[name] = len(self.kinds)
        self.kinds.append(kind)
        if kind == "N" and not self.objective:
            self.objective = name

    def column(self, words: list[str]) -> None:
        if any(word.upper().strip("'\"") == "INTORG" for word in words[2:]):
            raise self.lines.error(f"this marks integer variables. {CONTINUOUS}")
        self.expect(words, (3, 5), "a column, then one or two pairs of a row and a number")
        column = self.columns.setdefault(words[0], len(self.columns))
        for name, word in zip(words[1::2], words[2::2], strict=True):
            key = self.find(name, "ROWS"), column
            self.once(self.entries, key, self.lines.real(word), words[0], name)

    def side(self, words: list[str]) -> None:
        self.expect(words, (2, 3, 4, 5), "a name, then one or two pairs of a row and a number")
        if len(words) % 2:
            self.one_set(words.pop(0))
        for name, word in zip(words[::2], words[1::2], strict=True):
            row = self.find(name, "ROWS")
            value = self.lines.real(word, infinite=name != self.objective)
            if self.section == "RHS" and self.kinds[row] != "N":
                self.require_attainable(value, self.kinds[row] != "L", self.kinds[row] != "G")
            self.once(self.sides[self.section], row, value, name)

    def require_attainable(self, value: float, lower: bool, upper: bool) -> None:
        if (lower and value >= INFINITE) or (upper and value <= -INFINITE):
            raise self.lines.error(f"{value:g} stands for infinity, which nothing can reach.")

    def bound(self, words: list[str]) -> None:
        kind = words[0].upper() if words else ""
        if kind in ("BV", "LI", "UI", "SC", "SI"):
            raise self.lines.error(f"{kind} marks an integer or semicontinuous one. {CONTINUOUS}")
        form = "a type, a name, a column and (for LO, UP and FX) a number"
        if kind in ("LO", "UP", "FX"):
            self.expect(words, (3, 4), form)
            low = high = self.lines.real(words.pop(), infinite=True)
            self.require_attainable(low, kind != "UP", kind != "LO")
        elif kind in ("FR", "MI", "PL"):
            self.expect(words, (2, 3, 4), form)
            low, high = -math.inf, math.inf
            if self.ends_in_number(words):
                self.lines.real(words.pop(), infinite=True)
        else:
            raise self.lines.error(f"a bound is LO, UP, FX, FR, MI or PL, not {quoted(kind)}.")
        column = self.find(words[-1], "COLUMNS")
        if len(words) == 3:
            self.one_set(words[1])
        if self.bounds.setdefault((kind, column), low) != low:
            raise self.lines.error(f"BOUNDS has a second {kind} for {quoted(words[-1])}. Keep one.")
        if kind not in ("UP", "PL"):
            self.lower[column] = low
        if kind not in ("LO", "MI"):
            self.upper[column] = high

    def ends_in_number(self, words: list[str]) -> bool:
        """Whether a bound that needs no number has one. "FR X 0" has a column, and no set."""
        if len(words) != 3:
            return len(words) == 4
        _, first, last = words
        if first not in self.columns or numeral(last) is None:
            return False
        if last not in self.columns:
            return True
        if self.bounds:  # Both are columns' names, so the earlier lines must settle it.
            return "BOUNDS" not in self.sets
        if numeral(last) == 0:
            raise self.lines.error(
                f"the column may be {quoted(first)} or {quoted(last)}. "
                "Give the set a name that no column has."
            )
        return False

    def square(self, words: list[str]) -> None:
        self.expect(words, (3, 5), "a column, then one or two pairs of a column and a number")
        i = self.find(words[0], "COLUMNS")
        for name, word in zip(words[1::2], words[2::2], strict=True):
            j, value = self.find(name, "COLUMNS"), self.lines.real(word)
            if self.section == "QMATRIX":
                self.square_lines[i, j] = self.lines.number
            elif i != j and (j, i) in self.squares:
                raise self.lines.error(
                    f"{self.section} lists one triangle, and has this entry already. "
                    "Name the section QMATRIX if it lists both."
                )
            for key in {(i, j)} if self.section == "QMATRIX" else {(i, j), (j, i)}:
                self.once(self.squares, key, value, words[0], name)

    def row_ranges(self) -> tuple[list[float], list[float]]:
        lower, upper = [], []
        for row, kind in enumerate(self.kinds):
            side = self.sides["RHS"].get(row, 0.0)
            width = self.sides["RANGES"].get(row, 0.0 if kind == "E" else math.inf)
            below = kind == "L" or (kind == "E" and width < 0)
            free = kind == "N" or abs(side) >= INFINITE
            lower.append(-math.inf if free else side - abs(width) if below else side)
            upper.append(math.inf if free else side if below else side + abs(width))
        return lower, upper

    def contents(self) -> Contents:
        size = len(self.columns)
        if not size:
            raise self.lines.error("the file ends with no variable in COLUMNS.")
        for (i, j), line in self.square_lines.items():
            if not math.isclose(self.squares[i, j], self.squares.get((j, i), 0.0), rel_tol=1e-10):
                raise Malformed(
                    line,
                    "QMATRIX lists both triangles, but this entry has no equal in the other. "
                    "Name the section QUADOBJ if it lists one.",
                )
        matrix = _matrix(self.entries, (len(self.kinds), size))
        cost, offset = np.zeros(size), 0.0
        if self.objective:
            row = self.find(self.objective, "ROWS")
            if self.kinds[row] != "N":
                raise self.lines.error(f"OBJNAME {quoted(self.objective)} is not a row of type N.")
            cost, offset = matrix[row].toarray().ravel(), -self.sides["RHS"].get(row, 0.0)
        lower, upper = self.row_ranges()
        for column in range(size):
            upper.append(self.upper.get(column, math.inf))
            lower.append(self.lower.get(column, -math.inf if upper[-1] < 0 else 0.0))
        sign = self.sign or 1
        P, c, constant = sign * _matrix(self.squares, (size, size)), sign * cost, sign * offset
        A = sparse.vstack([matrix, sparse.eye(size)])
        sides, names = (np.array(lower), np.array(upper)), Names((*self.columns,), (*self.rows,))
        return Contents(from_ranges(P, c, constant, A, *sides, names), sign)


def _matrix(entries: dict[tuple[int, int], float], shape: tuple[int, int]) -> Any:
    where = np.array(list(entries), dtype=int).reshape(-1, 2)
    return sparse.csr_matrix((list(entries.values()), tuple(where.T)), shape=shape, dtype=float)


def write(program: Program) -> Encoded:
    """Free format, since a fixed field has no room for 17 digits."""
    changes, size = require_ranges(program, "MPS and QPS"), program.c.size

    def entry(first: str, second: str, value: float) -> str:
        return f"    {first:9} {second:9} {float(value)!r}"

    def column(matrix: sparse.csc_matrix, j: int) -> list[tuple[int, float]]:
        part = slice(matrix.indptr[j], matrix.indptr[j + 1])
        return list(zip(matrix.indices[part].tolist(), matrix.data[part].tolist(), strict=True))

    lines = ["NAME          PROGRAM", "ROWS", " N  COST"]
    lines += [f" {'E' if i < program.cones.zero else 'L'}  R{i + 1}" for i in range(program.b.size)]
    lines.append("COLUMNS")
    for j, cost in enumerate(program.c):
        lines.append(entry(f"X{j + 1}", "COST", cost))
        lines += [entry(f"X{j + 1}", f"R{i + 1}", value) for i, value in column(program.A, j)]
    lines.append("RHS")
    if program.offset:
        lines.append(entry("RHS1", "COST", -program.offset))
    lines += [entry("RHS1", f"R{i + 1}", value) for i, value in enumerate(program.b) if value]
    lines += ["BOUNDS", *(f" FR BOUND1    X{j + 1}" for j in range(size))]
    if program.P is not None:
        lines.append("QUADOBJ")
        for j in range(size):
            lines += [entry(f"X{j + 1}", f"X{i + 1}", v) for i, v in column(program.P, j) if i >= j]
    return Encoded(joined([*lines, "ENDATA"]), size, changes)
