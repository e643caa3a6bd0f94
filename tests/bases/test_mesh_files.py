"""A mesh file gives all its cells or says why not, and a saved one suits VTK."""

from math import factorial

import meshio
import numpy as np
import pytest

import bernbench as bb

POINTS = "0 0 0 1 0 0 1 1 0 0 1 0 2 0 0 2 1 0 0 0 1"
SQUARE = [(5, "0 1 2"), (5, "0 2 3")]


def vtu(*pieces):
    """Each piece is a list of VTK's cell types, with their points."""

    def array(name, values, kind='"Int32"'):
        return f'<DataArray type={kind} Name="{name}" format="ascii">{values}</DataArray>'

    text = '<VTKFile type="UnstructuredGrid"><UnstructuredGrid>'
    for cells in pieces:
        ends = np.cumsum([len(points.split()) for _, points in cells])
        text += f'<Piece NumberOfPoints="7" NumberOfCells="{len(cells)}"><Points>'
        text += array("P", POINTS, '"Float64" NumberOfComponents="3"') + "</Points><Cells>"
        text += array("connectivity", " ".join(points for _, points in cells))
        text += array("offsets", " ".join(map(str, ends)))
        text += array("types", " ".join(str(kind) for kind, _ in cells)) + "</Cells></Piece>"
    return text + "</UnstructuredGrid></VTKFile>"


ZONE = "ZONE NODES=3, ELEMENTS=1, DATAPACKING=POINT, ZONETYPE=FETRIANGLE\n0 0\n1 0\n0 1\n1 2 3\n"
PART = "*Node\n1, 0, 0\n2, 1, 0\n3, 0, 1\n*Element, type=CPS3\n1, 1, 2, 3\n"
INSTANCE = "*Instance, name=a, part=p\n*End Instance\n**\n"
BULK = "BEGIN BULK\nGRID,1,,0.,0.,0.\nGRID,2,,1.,0.,0.\nGRID,3,,0.,1.,0.\nCTRIA3,1,1,1,2,3\n"
LEGACY = (
    f"# vtk DataFile Version 5.1\n\nASCII\nDATASET UNSTRUCTURED_GRID\nPOINTS 7 double\n{POINTS}\n"
)
LEGACY += "CELLS 3 7\nOFFSETS vtktypeint64\n0 3 7\nCONNECTIVITY vtktypeint64\n0 1 2 1 4 2 5\n"


@pytest.mark.parametrize(
    ("name", "text", "volume"),
    [
        ("lagrange.vtu", vtu([(69, "0 1 2"), (5, "0 2 3"), (7, "1 4 2")]), 1.5),
        ("lagrange.vtu", vtu([(71, "0 1 3 6")]), 1 / 6),
        ("polyline.vtu", vtu([*SQUARE, (4, "0 1 2 3")]), 1),
        ("boundary-strip.vtu", vtu([(10, "0 1 3 6"), (6, "0 1 3 6")]), 1 / 6),
        ("zone.dat", 'VARIABLES = "X", "Y"\n' + ZONE, 0.5),
        ("part.inp", PART + INSTANCE + "*Node Output\nU\n", 0.5),
        ("bulk.bdf", BULK + "ENDDATA\n", 0.5),
    ],
)
def test_all_cells_are_read(tmp_path, name, text, volume):
    (tmp_path / name).write_text(text)
    assert bb.read_mesh(tmp_path / name).volume == pytest.approx(volume, abs=1e-15)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("two.vtu", vtu(SQUARE, [(5, "1 4 2")]), "several pieces"),
        ("strip.vtu", vtu([*SQUARE, (6, "1 4 2 5")]), r"type 6\): 1 of 3"),
        ("strip.vtk", LEGACY + "CELL_TYPES 2\n5\n6\n", r"type 6\): 1 of 2"),
        ("curved.vtu", vtu([(69, "0 1 2 3 4 5")]), "at first order"),
        ("huge.vtu", vtu(SQUARE).replace('Cells="2"', 'Cells="900000000"'), "the limit"),
        ("zones.dat", 'VARIABLES = "X", "Y"\n' + 2 * ZONE, "several zones"),
        ("parts.inp", 2 * PART, "several parts"),
        ("instances.inp", PART + 2 * INSTANCE, "several parts"),
        ("bulk.bdf", BULK + "CPLSTN3,2,1,1,2,3\nENDDATA\n", "1 of 2"),
    ],
)
def test_a_file_that_would_lose_cells_is_refused(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(bb.InvalidProblem, match=f"{name}.*{message}"):
        bb.read_mesh(tmp_path / name)


def test_a_line_that_meshio_skips_is_told(tmp_path):
    text = "NDIME= 2\nNELEM= 1\n5 0 1 2\n5 0 2 3\nNPOIN= 4\n0 0\n1 0\n1 1\n0 1\n"
    (tmp_path / "short.su2").write_text(text)
    with pytest.warns(bb.AccuracyWarning, match="may be missing.*5 0 2 3"):
        bb.read_mesh(tmp_path / "short.su2")


@pytest.mark.parametrize(("target", "dimension"), [("x*y", 2), ("x*y + z", 3)])
def test_a_saved_field_has_positive_cells_and_is_only_for_looking_at(tmp_path, target, dimension):
    bb.solve(bb.Problem(target, 2, pieces=3)).polynomial.save(path := tmp_path / "q.vtu")
    seen = meshio.read(path)
    corners = seen.points[seen.cells[0].data][..., :dimension]
    volumes = np.linalg.det(corners[:, 1:] - corners[:, :1]) / factorial(dimension)
    assert volumes.min() > 0
    assert volumes.sum() == pytest.approx(1 / factorial(dimension), abs=1e-14)
    with pytest.raises(bb.InvalidProblem, match="only for looking at"):
        bb.load_polynomial(path)
