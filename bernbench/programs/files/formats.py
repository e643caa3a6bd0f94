"""Reading and writing a Program in the format that a file's suffix names."""

import gzip
import os
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

import numpy as np
from numpy.typing import ArrayLike

from bernbench.errors import InvalidProblem
from bernbench.inputs import refuse_model
from bernbench.numerics.arithmetic import Floats
from bernbench.own_files import write_whole
from bernbench.programs.files import cbf, lp, mat, mps, npz, sdpa
from bernbench.programs.files.text import Contents, Encoded
from bernbench.programs.program import Program
from bernbench.text_files import Malformed
from bernbench.unpacking import unpacked

FORMATS: dict[str, ModuleType] = {
    ".qps": mps,
    ".mps": mps,
    ".lp": lp,
    ".dat-s": sdpa,
    ".cbf": cbf,
    ".mat": mat,
    ".npz": npz,
}
"""Each module has ``read(bytes) -> Contents`` and ``write(Program) -> Encoded``."""


@dataclass(frozen=True)
class Written:
    """What ``bb.write_program`` wrote. The file's optimal value is the Program's.

    Attributes:
        path: The file.
        variables: The number of variables in it.
        original: How many of those, from the first on, are the Program's.
        changes: A clause for each reformulation. Empty if the file holds the Program as it is.
    """

    path: Path
    variables: int
    original: int
    changes: tuple[str, ...]

    def restore(self, x: ArrayLike) -> Floats:
        """The Program's variables, from a solution ``x`` of the file."""
        point = np.array(x, dtype=float).ravel()
        if point.size != self.variables:
            raise InvalidProblem(
                f"'{self.path}' has {self.variables} variables, but x has {point.size} entries."
            )
        return point[: self.original]


def split_name(path: str | os.PathLike[str]) -> tuple[str, str]:
    """A file's name without its suffixes, and its key in FORMATS: "" if it has none."""
    name = Path(path).name
    name = name[:-3] if name.lower().endswith(".gz") else name
    stem, suffix = os.path.splitext(name)
    return (stem, suffix.lower()) if suffix.lower() in FORMATS else (name, "")


def _format(path: str | os.PathLike[str]) -> ModuleType:
    if not isinstance(path, str | os.PathLike):
        raise InvalidProblem(f"path must be the name of a file, not {path!r}.")
    if not (suffix := split_name(path)[1]):
        raise InvalidProblem(
            f"The suffix of '{path}' names no format. Use one of {', '.join(FORMATS)}, "
            "with .gz after it for a gzipped file."
        )
    return FORMATS[suffix]


def read_contents(path: str | os.PathLike[str], data: bytes | None = None) -> Contents:
    """``read_program`` with the sign of the file's objective. ``data`` stands in for the file."""
    module = _format(path)
    try:
        data = Path(path).expanduser().read_bytes() if data is None else data
        contents: Contents = module.read(unpacked(data))
        return contents
    except OSError as error:
        raise InvalidProblem(f"Cannot read '{path}': {error.strerror}.") from None
    except InvalidProblem as error:
        mark = "," if isinstance(error, Malformed) else ":"
        raise InvalidProblem(f"Cannot read '{path}'{mark} {error}") from None


def encode(program: Program, name: str | os.PathLike[str]) -> Encoded:
    """What ``write_program`` puts into a file of this name."""
    if not isinstance(program, Program):
        refuse_model(program)
        raise InvalidProblem(
            f"Expected a Program, not {type(program).__name__}. "
            "That of a Problem is bb.formulate(problem).program."
        )
    encoded: Encoded = _format(name).write(program)
    if os.fspath(name).lower().endswith(".gz"):
        return encoded._replace(data=gzip.compress(encoded.data, mtime=0))
    return encoded


def read_program(path: str | os.PathLike[str]) -> Program:
    """Read a Program from a file in a standard format.

    A Program minimises. A file that maximises is read with its objective negated, so the file's
    optimal value is minus the Program's. An SDPA file is read as SDPLIB states its optima:
    min cᵀx with Σ xᵢFᵢ − F₀ semidefinite.

    How each format is read:

    - MPS and QPS: free format, or fixed columns where names have spaces. The objective is the first
      N row or OBJNAME, and its right-hand side is minus the constant. Variables lie in [0, ∞)
      unless LO, UP, FX, FR, MI or PL says otherwise. A negative UP with no lower bound makes that
      −∞. RANGES, OBJSENSE and PuLP's comment ``*SENSE:Maximize`` are read. QUADOBJ and QSECTION
      list one triangle of P, and QMATRIX both. They may follow a first ENDATA.
    - LP: CPLEX's format, through HiGHS. What HiGHS would drop is refused: an entry of 1e-12 or
      less, and a constant on the left of a constraint.
    - qpsolvers' .npz: P, q, G, h, A, b, lb and ub. An absent part is a pickled None, which is
      recognised by its bytes. Nothing is unpickled, so save a sparse matrix as an array.
    - In those and in .mat, a bound of 9e19 or more is none. Equalities come first, and then the
      upper and lower side of each other row.
    - SDPA: min cᵀx with Σ xᵢFᵢ − F₀ semidefinite, which is SDPA's primal and CSDP's dual. Diagonal
      blocks become inequalities.
    - CBF: versions 1 to 4, with the cones F, L+, L-, L=, Q, QR, SVECPSD, EXP and EXP*, with POW and
      POW* of three entries, and with PSDVAR and PSDCON. Matrix variables follow the scalar ones,
      laid out as a semidefinite cone's rows are. QR becomes a second-order cone, and EXP* and POW*
      the cones whose duals they are. CBF lists an exponential cone's entries in reverse order.

    Args:
        path: A file whose name ends in .mps, .qps, .lp, .dat-s (sparse SDPA), .cbf, .mat
            (qpbenchmark) or .npz (bernbench's or qpsolvers'), in any letter case, with or without
            .gz after it.

    Returns:
        The Program, with the file's variables in the file's order. Their bounds become rows.
        It has the ``names`` that an MPS, LP or .npz file gives, and a bound is named like "x.ub".

    Raises:
        InvalidProblem: The file is malformed or cut short, or has integer variables or a cone that
            a Program lacks. The message names the line. Or it unpacks to more than 256 MiB and
            more than 20 times its own size.

    Examples:
        >>> import bernbench as bb
        >>> from pathlib import Path
        >>> lines = ["1", "1", "2", "1.0", "0 1 1 2 3.0", "1 1 1 1 1.0", "1 1 2 2 1.0"]
        >>> _ = Path("tiny.dat-s").write_text("\\n".join(lines))
        >>> program = bb.read_program("tiny.dat-s")
        >>> round(bb.solve_program(program).objective, 6)
        3.0
    """
    return read_contents(path).program


def write_program(program: Program, path: str | os.PathLike[str]) -> Written:
    """Write a Program in the format that the suffix names.

    What the format lacks is reformulated exactly, with the same optimal value. Any new variables
    come after the Program's own. Only .cbf and .npz hold exponential and power cones.

    SDPA and CBF have no quadratic objective. A diagonal entry of P that is alone in its row becomes
    x² ≤ 2t, and any other diagonal block becomes [[P, Px], [xᵀP, 2t]] semidefinite. That needs no
    factor of P, which would be rounded. It is refused if P is not semidefinite as it stands in
    float64 (decided exactly up to order 300), or couples over 2,000 variables.

    In SDPA an equality becomes two inequalities, and a second-order cone the arrow matrix [[t, uᵀ],
    [u, tI]]. A constant becomes a new variable with that lower bound. A variable in no constraint
    gets bounds that keep the optimum, since CSDP refuses it otherwise.

    A Program holds a matrix's off-diagonal entries times √2, and the files hold them plain. They
    get enough digits for ``read_program`` to recover every bit.

    Args:
        program: The Program.
        path: A name as for ``read_program``, but not .lp. A file of that name is replaced, whole or
            not at all. Only .npz keeps the Program's ``names``.

    Returns:
        A record with ``.path``, ``.variables``, ``.changes`` (a clause for each reformulation) and
        ``.restore(x)``, which takes a solution of the file to one of the Program.

    Raises:
        Unsupported: The format cannot hold the Program exactly. Nothing is written.

    Examples:
        >>> import bernbench as bb
        >>> form = bb.formulate(bb.Problem("f2", 4, constraint="cone"), "chebyshev", "norm")
        >>> written = bb.write_program(form.program, "f2.dat-s")
        >>> written.changes
        ('each equality is two inequalities', 'each second-order cone is an arrow matrix')
        >>> raw = bb.solve_program(bb.read_program("f2.dat-s"))
        >>> form.decode(written.restore(raw.x)).degree
        4
    """
    encoded, target = encode(program, path), Path(path).expanduser()
    write_whole(path, encoded.data)
    return Written(target, encoded.variables, program.c.size, encoded.changes)
