"""Load a sweep's data, meshes, Programs and optima, and name their copies in an output folder."""

import glob
import hashlib
import re
from collections.abc import Iterator
from dataclasses import replace
from decimal import Context, Decimal
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bernbench.bases.pieces.mesh import Mesh
from bernbench.bases.pieces.mesh_files import as_vtu, read_mesh
from bernbench.errors import InvalidProblem
from bernbench.inputs import read_file
from bernbench.judging.programs.known import KnownOptimum
from bernbench.programs.files.formats import read_contents, split_name
from bernbench.programs.files.npz import pack_program
from bernbench.programs.program import Program
from bernbench.studies.planning.model_files import is_script, load_model
from bernbench.studies.planning.sweep import NamedProgram, Sweep, blame
from bernbench.targets.data import Data
from bernbench.targets.tables.data_files import DataFile, as_table
from bernbench.targets.tables.grid import read_grid
from bernbench.targets.tables.numerals import NumberStyle

_SUFFIX = re.compile(r"\.[\w*?-]+(\.gz)?$", re.IGNORECASE)
# With the words of SDPLIB's table.
_STATUSES = dict.fromkeys(("infeasible", "primal infeasible"), "infeasible")
_STATUSES |= dict.fromkeys(("unbounded", "dual infeasible"), "unbounded")


def _either_case(letter: str) -> str:
    return f"[{letter.lower()}{letter.upper()}]" if letter.isalpha() else letter


def file_name(name: str, suffix: str) -> str:
    """A file's name, on any system, for something that was given in Python."""
    return (
        re.sub(r"[^\w+=-]+", "-", name.removesuffix(suffix), flags=re.ASCII)[:60] or "unnamed"
    ) + suffix


class Inputs(dict[str, bytes]):
    """The content of each file, by the path of its copy. Relative names start beside the study."""

    def __init__(self, study_file: Path | None) -> None:
        self.folder = study_file.parent if study_file else Path.cwd()

    def matching(self, pattern: str) -> list[Path]:
        """The file of this name, or those that match it, in order, with any case of suffix."""
        path = self.folder / Path(pattern).expanduser()
        if path.is_file():
            return [path]
        given = Path(pattern).expanduser()
        spelled = _SUFFIX.sub(lambda suffix: "".join(map(_either_case, suffix[0])), str(given))
        found = glob.glob(spelled, root_dir=self.folder, recursive=True)
        if files := sorted(file for name in found if (file := self.folder / name).is_file()):
            return files
        if path.is_dir():
            raise InvalidProblem(
                f"'{path}' is a folder. Name its files, as in '{given / '*.qps'}'."
            )
        raise InvalidProblem(f"No file is or matches '{path}'.")

    def keep(self, file: Path) -> str:
        """Read a file. Returns the path of its copy."""
        return self.add(file.name, read_file(file))

    def add(self, name: str, content: bytes) -> str:
        """The path of a copy, which is named by its content and so replaces no other."""
        copy = f"inputs/{hashlib.sha256(content).hexdigest()[:10]}/{name}"
        self[copy] = content
        return copy


def with_data(sweep: Sweep, inputs: Inputs, changed: dict[str, Any]) -> Sweep:
    """The sweep with Data and meshes in place of files. ``changed`` gets their copies' names."""
    with blame("key 'target'"):
        targets, written = zip(*_targets(sweep, inputs), strict=True)
    with blame("key 'mesh'"):
        meshes, changed["mesh"] = zip(*(_mesh(given, inputs) for given in sweep.mesh), strict=True)
    changed["target"] = written
    return replace(sweep, axes={**sweep.axes, "target": targets, "mesh": meshes})


def _mesh(given: Mesh | str | None, inputs: Inputs) -> tuple[Mesh | None, str | None]:
    """The mesh, and the path of its copy. One that was given in Python gets a file."""
    if given is None:
        return None, None
    if isinstance(given, Mesh):
        content = as_vtu(given.points, given.cells, np.zeros(len(given.points)))
        return given, inputs.add(file_name(given.name, ".vtu"), content)
    file = inputs.matching(given)[0]
    return read_mesh(file), inputs.keep(file)


def _targets(sweep: Sweep, inputs: Inputs) -> Iterator[tuple[Any, Any]]:
    for target in sweep.target:
        if isinstance(target, Data):  # It gets a file, so that no script is needed.
            asked, content = as_table(target, file_name(target.name, ".csv"))
            yield target, replace(asked, file=inputs.add(asked.file, content))
        elif isinstance(target, DataFile):
            for file in inputs.matching(target.file):
                name = target.name or ": ".join(filter(None, (file.name, target.sheet, target.y)))
                copy = inputs.keep(file)
                data = replace(target, file=str(file), name=name).read(inputs[copy])
                yield data, replace(target, file=copy)
        else:
            yield target, target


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
        if isinstance(entry, str) and is_script(entry):
            name, model = load_model(entry, inputs.folder)
            entry = NamedProgram(name, model.program, model.sign)
        if isinstance(entry, NamedProgram):
            content = pack_program(entry.program, entry.sign)
            copy = inputs.add(file_name(entry.name, ".npz"), content)
            yield copy, Listed(entry.program, entry.sign, (entry.name,))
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
