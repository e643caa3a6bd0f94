"""A sweep's ``program`` and ``optima``, read."""

import hashlib
import re
from collections.abc import Iterator
from dataclasses import replace
from decimal import Context, Decimal
from typing import Any, NamedTuple

from bernbench.errors import InvalidProblem
from bernbench.judging.programs.known import KnownOptimum
from bernbench.programs.files.formats import read_contents, split_name
from bernbench.programs.files.npz import pack_program
from bernbench.programs.program import Program
from bernbench.studies.planning.input_files import Inputs, file_name
from bernbench.studies.planning.sweep import NamedProgram, Sweep, blame
from bernbench.targets.tables.grid import read_grid
from bernbench.targets.tables.numerals import NumberStyle

# With the words of SDPLIB's table.
_STATUSES = dict.fromkeys(("infeasible", "primal infeasible"), "infeasible")
_STATUSES |= dict.fromkeys(("unbounded", "dual infeasible"), "unbounded")


class Listed(NamedTuple):
    """A Program, the labels that would suit it, its file's digest, and its published value.

    ``sign`` is −1 where the file maximises, so that the Program's objective is minus the file's.
    """

    program: Program
    sign: int
    names: tuple[str, ...]
    digest: str = ""
    published: KnownOptimum | None = None


def programs_of(sweep: Sweep, inputs: Inputs, changed: dict[str, Any]) -> list[Listed]:
    """The sweep's Programs. ``changed`` gets its two keys as they name the files' copies."""
    published: dict[str, KnownOptimum] = {}
    listed: dict[str, Listed] = {}
    with blame("key 'optima'"):
        files = [file for name in sweep.optima for file in inputs.matching(name)]
        changed["optima"] = tuple(map(inputs.keep, files))
        for file, copy in zip(files, changed["optima"], strict=True):
            with blame(str(file)):
                published |= _read_optima(inputs[copy])
    with blame("key 'program'"):
        for copy, entry in _read_programs(sweep, inputs):
            known = next(filter(None, (published.get(n.lower()) for n in entry.names[::-1])), None)
            if known and known.value is not None:
                known = replace(known, value=entry.sign * known.value)
            content = hashlib.sha256(inputs[copy]).hexdigest()
            listed[copy] = entry._replace(digest=content, published=known)
    if files and not any(entry.published for entry in listed.values()):
        first = next(iter(listed.values())).names[0]
        raise InvalidProblem(
            f"key 'optima': It names none of the programs. Write names like '{first}'."
        )
    changed["program"] = tuple(listed)
    return list(listed.values())


def _read_programs(sweep: Sweep, inputs: Inputs) -> Iterator[tuple[str, Listed]]:
    """Each with the path of its copy. One from Python gets a file, so that no script is needed."""
    for entry in sweep.program:
        if isinstance(entry, NamedProgram):
            copy = inputs.add(file_name(entry.name, ".npz"), pack_program(entry.program))
            yield copy, Listed(entry.program, 1, (entry.name,))
            continue
        for file in inputs.matching(entry):
            found = read_contents(file, inputs[copy := inputs.keep(file)])
            yield copy, Listed(found.program, found.sign, (split_name(file)[0], file.name))


def _read_optima(data: bytes) -> dict[str, KnownOptimum]:
    """By name in lower case. A value counts as right to one unit of its last digit."""
    grid = read_grid(data)
    headers = ([name.lower() for name in row] for row in grid.rows)
    top, header = next(
        ((at, h) for at, h in enumerate(headers) if {"name", "optimum"} <= {*h}), (0, [])
    )
    if not header:
        raise InvalidProblem("Its header must name the columns 'name' and 'optimum'.")
    rows, lines = grid.rows[top + 1 :], grid.lines[top + 1 :]
    records = [dict(zip(header, row, strict=False)) for row in rows]
    optima = [cells.get("optimum", "") for cells in records]
    style = NumberStyle.of(optima, grid.delimiter)
    numerals = style.plain(optima, lines, "Give it an exponent, as in 1.234e3.")
    found: dict[str, KnownOptimum] = {}
    for row, cells, numeral, line in zip(rows, records, numerals, lines, strict=True):
        with blame(f"line {line}"):
            if len(row) > len(header):
                raise InvalidProblem(
                    "It has more cells than the header. Write decimals with a point."
                )
            known = _published(cells.get("optimum", ""), numeral, cells.get("status", ""))
            if known and found.setdefault(cells.get("name", "").lower(), known) != known:
                raise InvalidProblem(f"'{cells.get('name')}' has two optima. Keep one.")
    return found


def _published(optimum: str, numeral: str | None, status: str) -> KnownOptimum | None:
    for word in (status, optimum):
        if meant := _STATUSES.get(re.sub("[_-]", " ", word.lower())):
            return KnownOptimum("published", statuses=(meant,))
    if not optimum:
        return None
    value = Decimal(numeral or "NaN", Context(traps=[]))
    if not value.is_finite() or abs(value.adjusted()) > 300:
        raise InvalidProblem(f"{optimum!r} is not a number, 'infeasible' or 'unbounded'.")
    # A whole number, such as 0 or -100, is exact: it has not been rounded to the nearest unit.
    is_whole = re.fullmatch(r"[-+]?\d+", numeral or "")
    return KnownOptimum(
        "published", float(value), 0.0 if is_whole else 10.0 ** int(value.as_tuple()[2])
    )
