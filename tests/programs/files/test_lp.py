"""LP files, and the names that files keep."""

import gzip

import numpy as np
import pytest

import bernbench as bb

PLAN = """\\ A comment, then the end of it
Maximize
 profit: 3 x + 2 y + 5 + [ - 2 x^2 - 2 x * y - 4 y ^2 ] / 2
Subject To
 labour: x + 1e-11 y + x <= 4
 x - y >= -2
 mix: x + größe = 1
Bounds
 x <= 3
 größe free
End
"""


def read(tmp_path, data, name="plan.lp"):
    (tmp_path / name).write_bytes(data)
    return bb.read_program(tmp_path / name)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_an_lp_file_as_windows_saves_it(tmp_path, encoding):
    program = read(tmp_path, gzip.compress(PLAN.replace("\n", "\r\n").encode(encoding)), "A.LP.gz")
    assert program.names.variables == ("x", "y", "größe")
    assert program.names.rows == ("mix", "labour", "row 1", "x.ub", "x.lb", "y.lb")
    assert program.objective([1, 2, 0]) == -(3 + 4 + 5 - 1 - 2 - 8)
    np.testing.assert_array_equal(program.A.toarray()[:3], [[1, 0, 1], [2, 1e-11, 0], [-1, 1, 0]])
    np.testing.assert_array_equal(program.b, [1, 4, 2, 3, 0, 0])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("+ x <= 4", "+ 3 <= 4", "line 5: .*constant on the left"),
        ("1e-11", "1e-13", "ignored"),
        ("3 x", "1,5 x", "line 3"),
        ("End", "General\n y\nEnd", "makes y integer"),
        ("labour: x", "labour: [ x^2 ] + x", "quadratic constraints"),
        ("Bounds\n x <= 3\n größe free\nEnd\n", "", "cut short"),
    ],
)
def test_what_highs_would_pass_over_is_refused(tmp_path, old, new, message):
    with pytest.raises(bb.InvalidProblem, match=message):
        read(tmp_path, PLAN.replace(old, new).encode())


def test_names_come_from_mps_and_survive_npz(tmp_path):
    lines = ["NAME", "ROWS", " N cost", " G need", " E mix", "COLUMNS", " oats cost 1 need 1"]
    lines += [" corn mix 1", "RHS", " r need 2", "BOUNDS", " FX b corn 0", "ENDATA"]
    program = read(tmp_path, "\n".join(lines).encode(), "diet.mps")
    assert program.names == (("oats", "corn"), ("mix", "corn.fixed", "need", "oats.lb"))
    assert (
        bb.read_program(bb.write_program(program, tmp_path / "a.npz").path).names == program.names
    )
    with pytest.raises(bb.Unsupported, match=r"Write \.mps"):
        bb.write_program(program, tmp_path / "a.lp")
