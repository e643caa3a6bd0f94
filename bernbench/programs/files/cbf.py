"""The Conic Benchmark Format, with every cone that a Program has."""

import re
from collections.abc import Iterator
from itertools import accumulate
from math import isqrt
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bernbench.programs.files.conic import CONSTANT, conic_form
from bernbench.programs.files.text import CONTINUOUS, Contents, Encoded, Lines, svec_position
from bernbench.programs.program import CONE_KINDS, Cones, Program
from bernbench.text_files import joined, quoted

_NAMES = {"zero": "L=", "nonneg": "L+", "soc": "Q", "rotated": "QR", "exp": "EXP"}
_KINDS = {"F": "", "L=": "zero", "L+": "nonneg", "L-": "nonneg", "Q": "soc", "QR": "soc"}
_KINDS |= {"SVECPSD": "psd", "EXP": "exp", "EXP*": "exp", "@k:POW": "power", "@k:POW*": "power"}
_POWER_TABLES = {"POWCONES": "@k:POW", "POW*CONES": "@k:POW*"}
"""The sections that list power cones' weights, and the cone whose k counts through each."""
_COORDINATES = {
    "OBJACOORD": ("VAR",),
    "OBJFCOORD": ("PSDVAR",),
    "ACOORD": ("CON", "VAR"),
    "BCOORD": ("CON",),
    "FCOORD": ("CON", "PSDVAR"),
    "HCOORD": ("PSDCON", "VAR"),
    "DCOORD": ("PSDCON",),
}
"""What the leading indices of each list count. A matrix's row and column come after them."""
_PARTS = "VAR", "PSDVAR", "CON", "PSDCON"
_LAST_VERSION = 4


class _Cone(NamedTuple):
    """A cone of the file, by its key in ``_KINDS``. A power cone has its two weights."""

    name: str
    size: int
    weights: tuple[float, ...] = ()


class _CbfReader:
    """Gathers a table whose rows are the objective, CON and PSDCON, and whose columns are the
    constant, VAR and PSDVAR. Matrices are laid out as a Program's are."""

    def __init__(self, lines: Lines) -> None:
        self.lines, self.sign = lines, 0
        self.records = (words for line in lines if (words := line.partition("#")[0].split()))
        self.cones: dict[str, list[_Cone]] = {part: [] for part in _PARTS}
        self.weights: dict[str, list[tuple[float, ...]]] = {}
        self.orders: dict[str, list[int]] = {"PSDVAR": [], "PSDCON": []}
        self.starts: dict[str, list[int]] = {"PSDVAR": [0], "PSDCON": [0]}
        self.lengths = dict.fromkeys(_PARTS, 0)
        self.entries: dict[tuple[str, int, str, int], float] = {}

    def take(self, count: int, section: str) -> list[str]:
        words = next(self.records, None)
        if words is None:
            raise self.lines.cut_short(f"{section} is complete")
        if len(words) != count:
            raise self.lines.error(
                f"expected {count} more of {section}'s numbers or names on this line, but found "
                f"{quoted(' '.join(words))}. Check the count at the head of {section}."
            )
        return words

    def count(self, section: str) -> int:
        return self.lines.whole(self.take(1, section)[0], f"the count of {section}")

    def read(self) -> Contents:
        seen: set[str] = set()
        for words in self.records:
            section = " ".join(words).upper()
            if not seen and section != "VER":
                raise self.lines.error(f"a CBF file starts with VER, not {quoted(section)}.")
            if section in seen:
                raise self.lines.error(f"{section} is given twice.")
            seen.add(section)
            self.section(section)
        if not self.sign:
            raise self.lines.cut_short("OBJSENSE")
        if not self.lengths["VAR"] + self.lengths["PSDVAR"]:
            raise self.lines.cut_short("any variable is declared")
        return Contents(self.program(), self.sign)

    def section(self, name: str) -> None:
        if name == "VER":
            self.lines.whole(self.take(1, name)[0], "the version", 1, _LAST_VERSION)
        elif name == "OBJSENSE":
            if (sense := self.take(1, name)[0].upper()) not in ("MIN", "MAX"):
                raise self.lines.error(f"OBJSENSE is MIN or MAX, not {quoted(sense)}.")
            self.sign = 1 if sense == "MIN" else -1
        elif name in self.orders:
            self.matrices(name)
        elif name in self.cones:
            self.vectors(name)
        elif name == "INT":
            if self.count(name):
                raise self.lines.error(f"INT marks integer variables. {CONTINUOUS}")
        elif name == "OBJBCOORD":
            self.entries["", 0, "", 0] = self.lines.real(self.take(1, name)[0])
        elif name in _COORDINATES:
            for _ in range(self.count(name)):
                self.coordinate(name)
        elif name in _POWER_TABLES:
            self.power_table(name)
        elif name == "CHANGE":
            raise self.lines.error("CHANGE is not read: a Program has no sequels.")
        else:
            raise self.lines.error(
                f"expected a keyword, but found {quoted(name)}. Check its spelling, and the count "
                "of the list before it."
            )

    def matrices(self, part: str) -> None:
        for _ in range(self.count(part)):
            order = self.lines.whole(self.take(1, part)[0], "a matrix's order", 1)
            self.orders[part].append(order)
            self.add_cone(part, _Cone("SVECPSD", order * (order + 1) // 2))
            self.starts[part].append(self.lengths[part])

    def vectors(self, part: str) -> None:
        total, count = (self.lines.whole(word, f"a size of {part}") for word in self.take(2, part))
        for _ in range(count):
            self.add_cone(part, self.cone(*self.take(2, part)))
        if self.lengths[part] != total:
            raise self.lines.error(
                f"{part} declares {total}, but its cones have {self.lengths[part]}."
            )

    def power_table(self, section: str) -> None:
        count, total = (self.lines.whole(w, f"a size of {section}") for w in self.take(2, section))
        table = self.weights[_POWER_TABLES[section]] = []
        for _ in range(count):
            table.append(tuple(self.weight(section) for _ in range(self.count(section))))
        if (found := sum(map(len, table))) != total:
            raise self.lines.error(f"{section} declares {total} weights, but lists {found}.")

    def weight(self, section: str) -> float:
        value = self.lines.real(self.take(1, section)[0])
        if value <= 0:
            raise self.lines.error(f"a weight of {section} must be positive, not {value}.")
        return value

    def cone(self, spelling: str, length: str) -> _Cone:
        name = spelling.upper()
        if indexed := re.fullmatch(r"@(\d+):(POW\*?)", name):
            return self.power_cone(f"@k:{indexed[2]}", indexed[1], length)
        if name not in _KINDS:
            known = ", ".join(_KINDS)
            raise self.lines.error(f"a Program has no cone {quoted(name)}, only {known}.")
        size = self.lines.whole(length, "a cone's size", {"QR": 2, "Q": 1}.get(name, 0))
        if name == "SVECPSD" and isqrt(8 * size + 1) ** 2 != 8 * size + 1:
            raise self.lines.error(f"no triangle of a matrix has {size} entries.")
        if _KINDS[name] == "exp" and size != 3:
            raise self.lines.error(f"an exponential cone has 3 entries, not {size}.")
        return _Cone(name, size)

    def power_cone(self, name: str, index: str, length: str) -> _Cone:
        section = name.removeprefix("@k:") + "CONES"
        if not (table := self.weights.get(name)):
            raise self.lines.error(f"this cone needs {section}, which is not declared before it.")
        weights = table[self.lines.whole(index, f"the index into {section}", 0, len(table) - 1)]
        size = self.lines.whole(length, "a cone's size")
        if (size, len(weights)) != (3, 2):
            raise self.lines.error(
                f"a Program's power cones have 3 entries and 2 weights, but this has {size} and "
                f"{len(weights)}. Split it into such cones."
            )
        return _Cone(name, size, weights)

    def add_cone(self, part: str, cone: _Cone) -> None:
        if cone.size:
            self.cones[part].append(cone)
            self.lengths[part] += cone.size
            self.lines.within_limit(sum(self.lengths.values()), "variables and rows")

    def coordinate(self, section: str) -> None:
        parts = _COORDINATES[section]
        positions = 2 if any(part in self.orders for part in parts) else 0  # Within a matrix.
        words = self.take(len(parts) + positions + 1, section)
        row = column = "", 0
        value = self.lines.real(words[-1])
        for part, word in zip(parts, words, strict=False):
            count = len(self.orders[part]) if part in self.orders else self.lengths[part]
            if not count:
                raise self.lines.error(f"{section} needs {part}, which is not declared before it.")
            index = self.lines.whole(word, f"the index into {part}", 0, count - 1)
            if part in self.orders:
                order = self.orders[part][index]
                i, j = (self.lines.whole(w, "a row or column", 0, order - 1) for w in words[-3:-1])
                index = self.starts[part][index] + svec_position(order, i, j)
                value = self.lines.svec_entry(words[-1], i, j)
            if part.endswith("CON"):
                row = part, index
            else:
                column = part, index
        if (*row, *column) in self.entries:
            raise self.lines.error(f"this entry of {section} is given twice. Keep one.")
        self.entries[*row, *column] = value

    def program(self) -> Program:
        size, height = (self.lengths[part] + self.lengths["PSD" + part] for part in ("VAR", "CON"))
        start = {"": 0, "VAR": 1, "CON": 1}
        start |= {"PSD" + part: 1 + self.lengths[part] for part in ("VAR", "CON")}
        where = np.array([(start[a] + i, start[b] + j) for a, i, b, j in self.entries], dtype=int)
        triplets = list(self.entries.values()), tuple(where.reshape(-1, 2).T)
        table = sparse.csr_matrix(triplets, shape=(1 + height, 1 + size), dtype=float)
        objective = self.sign * table[0].toarray().ravel() + 0.0
        rows = sparse.vstack([table[1:], sparse.eye(size, size + 1, k=1)], format="csr")
        cones = [cone for part in ("CON", "PSDCON", "VAR", "PSDVAR") for cone in self.cones[part]]
        selection, declared = _arranged(cones)
        rows = sparse.csc_matrix(selection @ rows)
        b = rows[:, 0].toarray()
        return Program(None, objective[1:], -rows[:, 1:], b, declared, objective[0])


def _arranged(cones: list[_Cone]) -> tuple[sparse.csr_matrix, Cones]:
    """The matrix that takes the file's rows to a Program's, and the cones that those lie in."""
    starts = [0, *accumulate(cone.size for cone in cones)]
    of_kind: dict[str, list[_Cone]] = {kind: [] for kind in CONE_KINDS}
    terms, height = [np.zeros((3, 0))], 0
    for kind in CONE_KINDS:
        for cone, start in zip(cones, starts, strict=False):
            if _KINDS[cone.name] == kind:
                terms.append(_conversion(cone) + np.array([[height], [start], [0]]))
                of_kind[kind].append(cone)
                height += cone.size
    row, column, factors = np.hstack(terms)
    where = row.astype(int), column.astype(int)
    declared = Cones(
        zero=sum(cone.size for cone in of_kind["zero"]),
        nonneg=sum(cone.size for cone in of_kind["nonneg"]),
        soc=[cone.size for cone in of_kind["soc"]],
        psd=[isqrt(2 * cone.size) for cone in of_kind["psd"]],
        exp=len(of_kind["exp"]),
        power=[cone.weights[0] / sum(cone.weights) for cone in of_kind["power"]],
    )
    return sparse.csr_matrix((factors, where), shape=(height, starts[-1])), declared


def _conversion(cone: _Cone) -> np.ndarray:
    """The rows, columns and entries of the matrix that takes a file's cone to a Program's."""
    if cone.name == "EXP":  # u ≥ v·exp(w/v): a Program's order is (w, v, u).
        return np.array([[0, 1, 2], [2, 1, 0], [1, 1, 1]])
    if cone.name == "EXP*":  # u ≥ −w·exp(v/w − 1) just if (w − v, −w, u) is in a Program's cone.
        return np.array([[0, 0, 1, 2], [2, 1, 2, 0], [1, -1, -1, 1]])
    steps = np.arange(cone.size)
    diagonal = np.full(cone.size, -1.0 if cone.name == "L-" else 1.0)
    if cone.name == "@k:POW*":  # (u/α)^α · (v/(1−α))^(1−α) ≥ |w|.
        diagonal[:2] = sum(cone.weights) / np.array(cone.weights)
    if cone.name == "QR":  # 2uv ≥ ‖w‖² just if ‖(u − v/2, w)‖ ≤ u + v/2.
        diagonal[1] = -0.5
        return np.hstack([[[0, 1], [1, 0], [0.5, 1.0]], [steps, steps, diagonal]])
    return np.array([steps, steps, diagonal])


def read(data: bytes) -> Contents:
    return _CbfReader(Lines(data)).read()


def write(program: Program) -> Encoded:
    form = conic_form(program, "CBF")
    vectors = [block for block in form.blocks if block.kind != "psd"]
    matrices = [block for block in form.blocks if block.kind == "psd"]
    lists: dict[str, list[str]] = {name: [] for name in ("ACOORD", "BCOORD", "HCOORD", "DCOORD")}
    height = 0
    for block in vectors:
        for k, i, _, word in block.entries:
            name, variable = ("BCOORD", "") if k == CONSTANT else ("ACOORD", f" {k}")
            row = height + (2 - i if block.kind == "exp" else i)  # CBF's order is the reverse.
            lists[name].append(f"{row}{variable} {word}")
        height += block.size
    for number, block in enumerate(matrices):
        for k, i, j, word in block.entries:
            name, variable = ("DCOORD", "") if k == CONSTANT else ("HCOORD", f" {k}")
            lists[name].append(f"{number}{variable} {i} {j} {word}")

    def listed(name: str, items: list[str], total: str = "") -> Iterator[str]:
        if items:
            yield from ("", name, f"{total}{len(items)}", *items)

    size = len(form.cost)
    exponents = program.cones.power
    version = "3" if exponents else "2" if program.cones.exp else "1"  # The first with its cones.
    lines = [*form.comments(program, "#"), "VER", version]
    if exponents:
        lines += ["", "POWCONES", f"{len(exponents)} {2 * len(exponents)}"]
        lines += [word for alpha in exponents for word in ("2", repr(alpha), repr(1 - alpha))]
    lines += ["", "OBJSENSE", "MIN"]
    lines += listed("VAR", [f"F {size}"], f"{size} ")
    lines += listed("PSDCON", [str(block.size) for block in matrices])
    powers = (f"@{k}:POW" for k in range(len(exponents)))
    names = [next(powers) if block.kind == "power" else _NAMES[block.kind] for block in vectors]
    cones = [f"{name} {block.size}" for name, block in zip(names, vectors, strict=True)]
    lines += listed("CON", cones, f"{height} ")
    lines += listed("OBJACOORD", [f"{k} {cost!r}" for k, cost in enumerate(form.cost) if cost])
    if program.offset:
        lines += ["", "OBJBCOORD", repr(program.offset)]
    for name, items in lists.items():
        lines += listed(name, items)
    return Encoded(joined(lines), size, tuple(form.changes))
