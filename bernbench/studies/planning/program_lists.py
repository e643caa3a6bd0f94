"""A sweep's ``program`` and ``optima``, read."""

import csv
import hashlib
import json
import re
from collections.abc import Iterator
from dataclasses import replace
from decimal import Decimal, InvalidOperation
from typing import Any, NamedTuple

from bernbench.errors import InvalidProblem
from bernbench.formulations.files.formats import read_contents, split_name
from bernbench.formulations.files.npz import pack_program
from bernbench.formulations.program import Program
from bernbench.judging.program_judge import Known
from bernbench.studies.planning.input_files import Inputs
from bernbench.studies.planning.sweep import NamedProgram, Sweep, blame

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
    published: Known | None = None


def programs_of(sweep: Sweep, inputs: Inputs, changed: dict[str, Any]) -> list[Listed]:
    """The sweep's Programs. ``changed`` gets its two keys as they name the files' copies."""
    published: dict[str, Known] = {}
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
            name = re.sub(r"[^\w+=-]+", "-", entry.name, flags=re.ASCII)[:60] or "program"
            copy = inputs.add(f"{name}.npz", pack_program(entry.program))
            yield copy, Listed(entry.program, 1, (entry.name,))
            continue
        for file in inputs.matching(entry):
            found = read_contents(file, inputs[copy := inputs.keep(file)])
            yield copy, Listed(found.program, found.sign, (split_name(file)[0], file.name))


def _read_optima(data: bytes) -> dict[str, Known]:
    """By name in lower case. A value counts as right to one unit of its last digit."""
    lines = data.decode(json.detect_encoding(data), "replace").lstrip("\ufeff").splitlines()
    delimiter = max(",;\t", key=next(filter(str.strip, lines), "").count)
    rows = csv.reader(lines, delimiter=delimiter)
    filled = ([cell.strip() for cell in row] for row in rows if "".join(row).strip())
    header = [name.lower() for name in next(filled, [])]
    if not {"name", "optimum"} <= {*header}:
        raise InvalidProblem("Its first line must name the columns 'name' and 'optimum'.")
    found: dict[str, Known] = {}
    for row in filled:
        cells = dict(zip(header, row, strict=False))
        with blame(f"line {rows.line_num}"):
            if any(row[len(header) :]):
                raise InvalidProblem(
                    "It has more cells than the header. Write decimals with a point."
                )
            known = _published(cells.get("optimum", ""), cells.get("status", ""))
            if known and found.setdefault(cells.get("name", "").lower(), known) != known:
                raise InvalidProblem(f"'{cells.get('name')}' has two optima. Keep one.")
    return found


def _published(optimum: str, status: str) -> Known | None:
    for word in (status, optimum):
        if meant := _STATUSES.get(re.sub("[_-]", " ", word.lower())):
            return Known("published", statuses=(meant,))
    if not optimum:
        return None
    try:
        value = Decimal(optimum.replace(",", ".").replace("−", "-").lower().replace("d", "e"))
    except InvalidOperation:
        value = Decimal("NaN")
    if not value.is_finite() or abs(value.adjusted()) > 300:
        raise InvalidProblem(f"{optimum!r} is not a number, 'infeasible' or 'unbounded'.")
    # A whole number, such as 0 or -100, is exact: it has not been rounded to the nearest unit.
    is_whole = re.fullmatch(r"[-+−]?\d+", optimum)
    return Known("published", float(value), 0.0 if is_whole else 10.0 ** int(value.as_tuple()[2]))
