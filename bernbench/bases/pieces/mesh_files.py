"""Meshes from files, and fields to files, through meshio."""

import io
import os
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from bernbench.bases.pieces.mesh import Mesh
from bernbench.errors import InvalidProblem
from bernbench.inputs import read_file
from bernbench.numerics.arithmetic import Array, Floats

_KINDS = {2: "triangle", 3: "tetra"}


def read_mesh(path: str | os.PathLike[str]) -> Mesh:
    """Read triangles or tetrahedra from any file that meshio reads, such as .msh or .vtu.

    Only the cells of the highest dimension count, so boundary elements beside them are ignored.

    Args:
        path: The file. Its suffix gives the format.

    Returns:
        The mesh, named after the file.

    Raises:
        InvalidProblem: If the file cannot be read, or its cells are of another kind.

    Examples:
        >>> import bernbench as bb
        >>> bb.solve(bb.Problem("g0", 1, pieces=4)).polynomial.save("field.vtu")
        >>> bb.read_mesh("field.vtu")
        <Mesh 'field.vtu': 16 triangles>
    """
    import meshio

    file = Path(path).expanduser()
    if not file.is_file():
        read_file(path)  # For its message.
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
    if (kinds := {block.type for block in blocks}) != {_KINDS.get(dimension)}:
        raise InvalidProblem(
            f"The cells of '{path}' are {', '.join(sorted(kinds)) or 'missing'}. Only straight "
            "triangles and tetrahedra are taken: mesh it again with those, at first order."
        )
    # Gmsh's older format lists a cell once for each physical group that it is in.
    cells = np.vstack([block.data for block in blocks])
    firsts = np.unique(np.sort(cells, axis=1), axis=0, return_index=True)[1]
    return Mesh(found.points, cells[np.sort(firsts)], name=file.name)


def as_vtu(points: Floats, cells: Array, values: Floats) -> bytes:
    """A file with the values, called q, at the points of these straight cells."""
    import meshio

    padded = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    grid = meshio.Mesh(padded, [(_KINDS[points.shape[1]], cells)], point_data={"q": values})
    with TemporaryDirectory() as folder:
        grid.write(file := Path(folder, "field.vtu"))
        return file.read_bytes()
