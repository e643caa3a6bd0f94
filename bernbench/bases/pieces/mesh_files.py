"""Meshes from files, and fields to files, through meshio."""

import io
import os
import re
import warnings
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from bernbench.bases.pieces.mesh import Mesh
from bernbench.errors import AccuracyWarning, InvalidProblem
from bernbench.inputs import read_file
from bernbench.numerics.arithmetic import Array, Floats
from bernbench.unpacking import check_unpacked_size, unpacked

_KINDS = {1: "line", 2: "triangle", 3: "tetra"}
_SIMPLICES = *_KINDS.values(), "polygon", "VTK_LAGRANGE_TRIANGLE", "VTK_LAGRANGE_TETRAHEDRON"
"""Each is a straight simplex if it has one point more than its dimension."""
_PARTS = {
    ".vtu": ("pieces", rb"<Piece\s"),
    ".msh": ("sections of elements", rb"^\$Elements\s*$"),
    ".inp": ("parts", rb"^\*node\s*(?:,|$)|^\*end instance\s+(?:\*\*.*\s+)*\*instance"),
    ".su2": ("zones", rb"^\s*NELEM\s*="),
} | dict.fromkeys((".dat", ".tec"), ("zones", rb"^\s*ZONE\b"))
"""Formats of which meshio reads only one part, with what starts a part."""
_STATED_CELLS = {".vtu": rb"NumberOfCells\s*=\s*[\"']\s*(\d+)", ".vtk": rb"^CELL_TYPES\s+(\d+)"}
_NASTRAN = ".bdf", ".fem", ".nas"
_NASTRAN_CELL = rb"^C(?:TRI|TRA|QUAD|PLST|TETRA|HEXA|PENTA|PYRA)"
_VTK_DIMENSIONS = {"2": 0, "4": 1, "6": 2}
"""Of the types that meshio skips: sets of vertices, polylines, and strips of triangles."""
_LEAST_BYTES_OF_CELL = 17
"""In a .vtu: three points and an offset in 32 bits, and a type."""


def read_mesh(path: str | os.PathLike[str]) -> Mesh:
    """Read intervals, triangles or tetrahedra from a file that meshio reads, such as .msh.

    Only the cells of the highest dimension count, so boundary elements beside them are ignored.
    Lagrange cells of first order are taken. No other cell is left out silently.

    Args:
        path: The file. Its suffix gives the format.

    Returns:
        The mesh, named after the file.

    Raises:
        InvalidProblem: If the file cannot be read, if its cells are of another kind, or if it has
            parts or cells that meshio would skip.

    Examples:
        >>> import bernbench as bb
        >>> bb.solve(bb.Problem("g0", 1, pieces=4)).polynomial.save("field.vtu")
        >>> bb.read_mesh("field.vtu")
        <Mesh 'field.vtu': 16 triangles>
    """
    import meshio

    file = Path(path).expanduser()
    content, suffix = read_file(path), file.suffix.lower()
    try:
        stated = _stated_cells(content, suffix)
    except InvalidProblem as error:
        raise InvalidProblem(f"Cannot read '{path}': {error}") from None
    said = io.StringIO()
    try:
        with redirect_stdout(said), redirect_stderr(said):
            found = meshio.read(file)
    except (Exception, SystemExit) as error:  # meshio exits where no reader takes a file.
        why = " ".join((str(error) if isinstance(error, Exception) else said.getvalue()).split())
        raise InvalidProblem(
            f"Cannot read '{path}' as a mesh: {why[:200] or type(error).__name__}. "
            "Check its suffix, or save it as .msh or .vtu."
        ) from None
    dimension = max((block.dim for block in found.cells if len(block.data)), default=0)
    blocks = [block for block in found.cells if block.dim == dimension and len(block.data)]
    _check_skipped(path, found.cells, stated, " ".join(said.getvalue().split()), dimension)
    kinds = {b.type for b in blocks if b.type not in _SIMPLICES or len(b.data[0]) != dimension + 1}
    if kinds or not blocks:
        raise InvalidProblem(
            f"The cells of '{path}' are {', '.join(sorted(kinds)) or 'missing'}. Only straight "
            "triangles and tetrahedra are taken: mesh it again with those, at first order."
        )
    # Gmsh's older format lists a cell once for each physical group that it is in.
    cells = np.vstack([block.data for block in blocks])
    firsts = np.unique(np.sort(cells, axis=1), axis=0, return_index=True)[1]
    return Mesh(found.points, cells[np.sort(firsts)], name=file.name)


def _stated_cells(packed: bytes, suffix: str) -> int:
    """How many cells a file has at least. It raises if the file has several parts."""
    content = unpacked(packed)
    parts, start = _PARTS.get(suffix, ("", b""))
    if start and len(re.findall(start, content, re.MULTILINE | re.IGNORECASE)) > 1:
        raise InvalidProblem(
            f"it has several {parts}, and only one would be read. Merge them into one mesh, as "
            "ParaView's Clean to Grid does, and save that."
        )
    if suffix in _NASTRAN:
        return len(re.findall(_NASTRAN_CELL, content, re.MULTILINE))
    found = suffix in _STATED_CELLS and re.search(_STATED_CELLS[suffix], content, re.MULTILINE)
    count = int(found[1]) if found else 0
    check_unpacked_size(count * _LEAST_BYTES_OF_CELL, len(packed))
    return count


def _check_skipped(path: object, blocks: list[Any], stated: int, said: str, dimension: int) -> None:
    """Refuse a file with cells that meshio skipped, unless they are on the boundary."""
    types = sorted({*re.findall(r"cannot handle \(type (\d+)", said)})
    are_boundary = types and all(_VTK_DIMENSIONS.get(kind, 3) < dimension for kind in types)
    if (lost := stated - sum(len(block.data) for block in blocks)) > 0 and not are_boundary:
        which = f" (VTK's type {', '.join(types)})" if types else ""
        raise InvalidProblem(
            f"'{path}' has cells of a kind that cannot be read{which}: {lost:,} of {stated:,}. "
            "Save it with plain triangles or tetrahedra, as ParaView's Tetrahedralize gives."
        )
    if re.search(
        r"could not parse|not closed|know \S+ type|Unknown (entry|index)|not supported", said
    ):
        doubt = f"Cells of '{path}' may be missing, so check their number. meshio said: {said:.200}"
        warnings.warn(doubt, AccuracyWarning, stacklevel=3)


def as_vtu(points: Floats, cells: Array, values: Floats) -> bytes:
    """A file with the values, called q, at the points of these straight cells.

    The cells are given VTK's orientation, in which their signed areas or volumes are positive.
    """
    import meshio

    cells = np.array(cells)
    is_inverted = np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]) < 0
    cells[is_inverted, -2:] = cells[is_inverted, :-3:-1]
    padded = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    grid = meshio.Mesh(padded, [(_KINDS[points.shape[1]], cells)], point_data={"q": values})
    with TemporaryDirectory() as folder:
        grid.write(file := Path(folder, "field.vtu"))
        return file.read_bytes()
