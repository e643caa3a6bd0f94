"""Files as others write them: each convention, and each fault with its line."""

import gzip
import io
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

import bernbench as bb
from bernbench.programs.files.formats import encode, read_contents, split_name

SETS = Path(__file__).resolve().parents[4] / "shared" / "testsets"
QPS = """NAME          SMALL
* A comment, by Mészáros
ROWS
 N  COST
 G  LOW
 E  SUM
 N  SPARE
COLUMNS
    X         COST               1.5   LOW                2.0
    X         SUM                1.0   SPARE              9.0
    Y         SUM              1.0D0
RHS
    RHS       LOW                1.0   COST              -4.0
    RHS       SUM                3.0
BOUNDS
 FR BND       X
 UP BND       Y                  2.0
QUADOBJ
    X         X                  8.0
    X         Y                  2.0
    Y         Y                 10.0
ENDATA
"""
SDPA = """"A comment
2 = mDIM
2 = nBLOCK
(2, -1) = bLOCKsTRUCT
{1.0,
 +4.0}
0 1 1 2 -3.0
0 2 1 1 0.5
1 1 1 1 1.0
2 1 2 2 1.0
2 2 1 1 1.0
"""
CBF = """# max 1 + w − ⟨[[2, 1], [1, 2]], X⟩ with 2uv ≥ w², u = 2, v ≤ 4, trace X ≥ 3
VER
3
OBJSENSE
MAX
PSDVAR
1
2
VAR
3 1
QR 3
CON
3 3
L+ 1
L- 1
L= 1
OBJFCOORD
3
0 0 0 -2
0 1 0 -1
0 1 1 -2
OBJACOORD
1
2 1.0
OBJBCOORD
1.0
FCOORD
2
0 0 0 0 1
0 0 1 1 1
BCOORD
3
0 -3
1 -4
2 -2
ACOORD
2
1 1 1
2 0 1
"""
TEXTS = {"qps": QPS, "dat-s": SDPA, "cbf": CBF}


def read(suffix, text):
    return read_contents(f"a.{suffix}", text if isinstance(text, bytes) else text.encode())


def same(one, other):
    """Whether they have the same numbers, whatever their names."""
    return len({encode(replace(each, names=None), "a.npz").data for each in (one, other)}) == 1


def test_qps():
    program, sign = read("qps", QPS)
    assert (sign, program.offset, program.c.tolist()) == (1, 4, [1.5, 0])
    assert program.P.toarray().tolist() == [[8, 2], [2, 10]]
    assert program.A.toarray().tolist() == [[1, 1], [-2, 0], [0, 1], [0, -1]]
    assert (program.b.tolist(), program.cones) == ([3, -1, 2, 0], bb.Cones(1, 3))


@pytest.mark.parametrize(
    "changes",
    [
        {"LOW  ": "LO W ", "LOW\n": "LO W\n", "Y  ": "Y 2"},
        {"    RHS  ": "         ", "BND": "   "},
        {"    RHS": "    LOW", "BND": "X  "},
        {"QUADOBJ": "QMATRIX\n Y X 2"},
        {"QUADOBJ": "QSECTION COST"},
        {"\n    ": "\n", "\n ": "\n", "   ": "\t"},
        {"\n": "\n  "},
        {"ROWS": "OBJNAME\n COST\nrows\n N FIRST", "1.0D0": "1 $ a remark"},
        {" UP ": " LO BND X -1e30\n UP BND X Inf\n UP ", "-4.0": "−4"},
        {"QUADOBJ": "ENDATA\nNAME          SMALL\nQUADOBJ"},
        {"QUADOBJ": "ENDATA\n* The rest\nQMATRIX\n Y X 2"},
        {"ENDATA": "ENDATA\nWritten by a program that signs its files."},
        {"FR BND       X": "FR X 0", "UP BND": "UP"},
        {"FR BND       X": "MI X -1e30\n PL X 0.0"},
        {"NAME ": "*SENSE:Minimize\n* Sense: maximal profit is minimal loss\nNAME "},
    ],
)
def test_other_spellings_of_one_qps(changes):
    text = QPS
    for old, new in changes.items():
        assert old in text
        text = text.replace(old, new)
    assert same(read("qps", text).program, read("qps", QPS).program)


@pytest.mark.parametrize(
    ("row", "rest", "interval"),
    [
        ("G", "RANGES\n R A -2", (5, 7)),
        ("L", "RANGES\n R A 2", (3, 5)),
        ("E", "RANGES\n R A 2", (5, 7)),
        ("E", "RANGES\n R A -2", (3, 5)),
        ("L", "RANGES\n R A 0", (5, 5)),
        ("L", "", (0, 5)),
        ("L", "BOUNDS\n MI B X", (-np.inf, 5)),
        ("N", "BOUNDS\n UP B X -1", (-np.inf, -1)),
        ("N", "BOUNDS\n UP B X -1\n LO B X -3", (-3, -1)),
        ("N", "BOUNDS\n UP B X 0", (0, 0)),
        ("N", "BOUNDS\n FX B X -2", (-2, -2)),
        ("N", "BOUNDS\n UP B X 1\n PL B X", (0, np.inf)),
        ("N", "BOUNDS\n FR B X 0", (-np.inf, np.inf)),
    ],
)
def test_ranges_and_bounds(row, rest, interval):
    text = f"ROWS\n N C\n {row} A\nCOLUMNS\n X A 1\nRHS\n B A 5\n{rest}\nENDATA"
    program = read("mps", text).program
    a, b = program.A.toarray().ravel(), program.b
    equal = np.arange(b.size) < program.cones.zero
    ends = (b / a)[equal | (a < 0)].max(initial=-np.inf), (b / a)[a > 0].min(initial=np.inf)
    assert ends == interval


@pytest.mark.parametrize(
    "sense",
    ["OBJSENSE\n    MAX", "OBJSENSE MAXIMIZE", "*SENSE:Maximize", "* sense: max\nOBJSENSE MAX"],
)
def test_a_maximisation_is_negated(sense):
    program, sign = read("qps", QPS.replace("ROWS", sense + "\nROWS"))
    assert sign == -1 and program.objective([1, 2]) == -read("qps", QPS).program.objective([1, 2])


def test_a_free_column_among_columns_that_are_named_by_numbers():
    def bounded(bounds):
        text = f"ROWS\n N C\nCOLUMNS\n 0 C 1\n 1 C 1\n 2 C 1\nBOUNDS\n{bounds}\nENDATA"
        return read("mps", text).program.A.tocoo().col.tolist()

    assert bounded(" LO 2 -1\n FR 1 0") == [0, 2]
    assert bounded(" LO 1 2 -1\n FR 1 0") == [1, 2]
    with pytest.raises(bb.InvalidProblem, match="the column may be '1' or '0'"):
        bounded(" FR 1 0")


@pytest.mark.parametrize(("suffix", "optimum"), [("dat-s", 12), ("cbf", 1 + 4 - 3)])
def test_optima_worked_by_hand(suffix, optimum):
    program, sign = read(suffix, TEXTS[suffix])
    assert sign * bb.solve_program(program).objective == pytest.approx(optimum, rel=1e-7, abs=0)


@pytest.mark.parametrize("suffix", TEXTS)
def test_encodings_and_line_ends(suffix):
    text = TEXTS[suffix]
    saved = [text.encode(code, "replace") for code in ("utf-8-sig", "utf-16", "cp1252")]
    saved += [text.replace("\n", end) for end in ("\r\n", "\r", " \n\n")]
    for data in [*saved, text.rstrip(), gzip.compress(text.encode())]:
        assert same(read(suffix, data).program, read(suffix, text).program)


@pytest.mark.parametrize(
    ("suffix", "old", "new", "line", "fault"),
    [
        ("qps", "COLUMNS\n", "COLUMNS\n M 'MARKER' 'INTORG'\n", 9, "integer"),
        ("qps", " FR ", " BV ", 16, "integer"),
        ("qps", "ENDATA\n", "", 21, "cut short"),
        ("qps", "1.5", "1,5", 9, "with a point"),
        ("qps", "1.5", "nan", 9, "not a finite"),
        ("qps", "1.5", "1_5", 9, "expected a number"),
        ("qps", "RHS       SUM", "RHS       SUN", 14, "'SUN' is not declared in ROWS"),
        ("qps", "RHS       SUM", "TWO       SUM", 14, "second set"),
        ("qps", "Y         SUM", "X         SUM", 11, "second entry"),
        ("qps", "QUADOBJ", "QMATRIX", 20, "no equal in the other"),
        ("qps", "ENDATA", " Y X 2\nENDATA", 22, "lists one triangle"),
        ("qps", "QUADOBJ", "QCMATRIX LOW", 18, "quadratic constraints"),
        ("qps", "QUADOBJ", "SOS", 18, "expected a section"),
        ("qps", " 3.0", "1e30", 14, "stands for infinity"),
        ("qps", "ROWS", "*SENSE:Maximize\nOBJSENSE MIN\nROWS", 4, "the opposite"),
        ("qps", "BOUNDS", "ENDATA\nBOUNDS", 16, "after ENDATA"),
        ("qps", " UP ", "ENDATA\n UP ", 18, "after ENDATA"),
        ("qps", "ENDATA\n", "ENDATA\nNAME TWO\nROWS\n", 24, "after ENDATA"),
        ("qps", "ENDATA\n", "ENDATA\nQCMATRIX LOW\n", 23, "after ENDATA"),
        ("qps", "ENDATA\n", "ENDATA\nQUADOBJ\nRANGES\n", 24, "after ENDATA"),
        ("qps", "ENDATA\n", "ENDATA\nQUADOBJ\n", 23, "cut short"),
        ("qps", "QUADOBJ", " UP BND Y 3\nQUADOBJ", 18, "second UP"),
        ("qps", "FR BND       X", "FR BND X Y", 16, "expected a number"),
        ("dat-s", "2 2 1 1 1.0\n", "2 2 1 1 1.0\n*RANK1\n*1\n", 12, "rank one"),
        ("dat-s", "2 = mDIM", "99999999999", 2, "must be from 1 to"),
        ("dat-s", "(2, -1)", "(2000000, -1)", 4, "above the limit"),
        ("dat-s", "+4.0", "4,5", 6, "more numbers"),
        ("dat-s", "0.5", "0,5", 8, "not a comma"),
        ("dat-s", "2 1 2 2", "2 1 2 3", 10, "from 1 to 2"),
        ("dat-s", "0 2 1 1", "0 1 2 1", 8, "given twice"),
        ("dat-s", "2 1 2 2 1.0\n2 2 1 1 1.0\n", "", 9, "cut short"),
        ("dat-s", "2 2 1 1 1.0\n", "*INTEGER\n*1\n", 11, "integer"),
        ("cbf", "CON\n", "INT\n1\n0\nCON\n", 13, "integer"),
        ("cbf", "QR 3", "ONENORM 3", 11, "no cone 'ONENORM'"),
        ("cbf", "3 1\n", "4 1\n", 11, "declares 4"),
        ("cbf", "3 1\n", "1e15 1\n", 10, "must be from"),
        ("cbf", "PSDVAR\n1\n2", "PSDVAR\n1\n999999", 8, "above the limit"),
        ("cbf", "2 0 1\n", "", 38, "cut short"),
        ("cbf", "2 0 1\n", "3 0 1\n", 39, "from 0 to 2"),
        ("cbf", "2 0 1\n", "1 1 5\n", 39, "given twice"),
        ("cbf", "BCOORD\n3", "BCOORD\n4", 36, "Check the count"),
    ],
)
def test_a_fault_names_its_line(suffix, old, new, line, fault):
    assert old in TEXTS[suffix]
    with pytest.raises(bb.InvalidProblem, match=f"'a.{suffix}', line {line}: .*{fault}"):
        read(suffix, TEXTS[suffix].replace(old, new))


def saved(save, **arrays):
    stream = io.BytesIO()
    save(stream, **arrays)
    return stream.getvalue()


def test_matlabs_small_integers_and_empty_matrix():
    arrays = {"P": [], "q": np.uint8([1, 2]), "A": np.uint8([[200, 0]]), "l": np.uint8(3)}
    program = read("mat", saved(savemat, mdict=arrays | {"u": np.inf})).program
    assert (program.P, program.A.toarray().tolist(), program.b) == (None, [[-200, 0]], [-3])
    for change, fault in [
        ({}, "lacks u"),
        ({"u": [1, 2]}, "u has shape"),
        ({"u": np.nan}, "NaN"),
        ({"u": 4, "lb": [0, 0], "ub": []}, "has lb, which would be ignored"),
    ]:
        with pytest.raises(bb.InvalidProblem, match=fault):
            read("mat", saved(savemat, mdict=arrays | change))


def test_files_that_are_not_programs(tmp_path):
    good = dict(np.load(io.BytesIO(encode(read("qps", QPS).program, "a.npz").data)))
    files = {
        "a.nl": (b"", "names no format"),
        "empty.qps": (b"", "cut short"),
        "binary.cbf": (b"\0\1", "not text"),
        "cut.qps.gz": (gzip.compress(QPS.encode())[:50], "cut short"),
        "other.npz": (saved(np.savez, x=[1]), "not from write_program"),
        "dense.npz": (saved(np.savez, **good, P=np.eye(2)), "has P, so it is not from"),
        "wild.npz": (saved(np.savez, **good | {"A_indices": good["A_indices"] + 99}), "indices"),
    }
    for name, (data, fault) in files.items():
        (tmp_path / name).write_bytes(data)
        with pytest.raises(bb.InvalidProblem, match=fault):
            bb.read_program(tmp_path / name)
    with pytest.raises(bb.InvalidProblem, match="No such file"):
        bb.read_program(tmp_path / "absent.qps")
    with pytest.raises(bb.InvalidProblem, match="Cannot write"):
        bb.write_program(bb.Program(c=[1]), tmp_path / "absent" / "a.qps")


@pytest.mark.skipif(not SETS.is_dir(), reason="../shared/testsets is absent")
def test_the_original_qps_files_have_the_optima_of_their_mat_copies():
    paths = sorted(SETS.glob("qps/*.QPS"))
    assert len(paths) == 8
    for path in paths:
        original, copy = (
            bb.solve_program(bb.read_program(each), tolerance=1e-11).objective
            for each in (path, SETS / "maros" / f"{path.stem}.mat")
        )
        assert original == pytest.approx(copy, rel=1e-9, abs=1e-10), path.name
        assert path.stem != "DPKLO1" or f"{original:.8f}" == "0.37009622"


@pytest.mark.skipif(not SETS.is_dir(), reason="../shared/testsets is absent")
def test_every_program_of_the_test_sets_is_read():
    paths = [path for path in SETS.glob("*/*") if split_name(path)[1]]
    sizes = {split_name(path)[0]: bb.read_program(path).c.size for path in paths}
    # As in the tables of Maros and Meszaros, Netlib and SDPLIB.
    published = {"BOYD1": 93261, "CONT-300": 90597, "25fv47": 1571, "forplan": 421, "theta1": 104}
    assert {name: sizes[name] for name in published} == published
