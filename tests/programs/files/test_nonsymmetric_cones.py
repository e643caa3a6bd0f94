"""Exponential and power cones in a Program and in its files."""

import io
import pickle
from dataclasses import replace

import numpy as np
import pytest

import bernbench as bb
from bernbench.programs.files.formats import encode, read_contents

CONES = bb.Cones(1, 1, [2], [2], exp=2, power=[0.3, 1 / 3, 1e-20, 0.9])


def random_program(cones, P=None):
    random = np.random.default_rng(0)
    A, b = random.normal(size=(cones.rows, 2)), random.normal(size=cones.rows)
    return bb.Program(P, [1, -2], A, b, cones, 0.5)


def cbf(cone, fixed, cost, table=""):
    """Three variables in a cone: two are fixed, and the other has this cost."""
    (free,) = {0, 1, 2} - fixed.keys()
    rows = [f"{row} {column} 1" for row, column in enumerate(fixed)]
    sides = [f"{row} {-value}" for row, value in enumerate(fixed.values())]
    lines = ["VER", "3", table, "OBJSENSE", "MIN", "VAR", "3 1", cone, "CON", "2 1", "L= 2"]
    lines += ["OBJACOORD", "1", f"{free} {cost}", "ACOORD", "2", *rows, "BCOORD", "2", *sides]
    return read_contents("test.cbf", "\n".join(lines).encode()).program


def table(section, *weights):
    """The cone of these weights is the second of two."""
    lines = section, f"2 {2 + len(weights)}", 2, 1, 1, len(weights), *weights
    return "\n".join(map(str, lines))


def test_the_new_cones_follow_the_semidefinite_rows():
    blocks = [(kind, size, rows.start) for kind, size, rows in CONES.blocks()]
    assert blocks[3:7] == [("psd", 2, 4), ("exp", 3, 7), ("exp", 3, 10), ("power", 3, 13)]
    assert CONES.rows == 25 and {"exp", "power"} < CONES.kinds
    assert pickle.loads(pickle.dumps(CONES)) == CONES == eval(f"bb.{CONES!r}")


def test_without_them_a_program_is_written_as_it_always_was():
    cones = bb.Cones(1, 1, [2], [2])
    assert repr(cones) == "Cones(zero=1, nonneg=1, soc=(2,), psd=(2,))"
    assert b"exp" not in pickle.dumps(cones) and pickle.loads(pickle.dumps(cones)) == cones
    with np.load(io.BytesIO(encode(random_program(cones), "p.npz").data)) as archive:
        assert not {"exp", "power"} & set(archive)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"power": 0.3}, r"write \(0.3,\)"),
        ({"power": [1]}, "strictly between 0 and 1"),
        ({"power": [0.5, -0.1]}, "strictly between 0 and 1"),
        ({"power": [float("nan")]}, "must be a number"),
        ({"exp": [3]}, "Cones.exp"),
        ({"exp": -1}, "Cones.exp"),
    ],
)
def test_bad_cones_are_refused(given, words):
    with pytest.raises(bb.InvalidProblem, match=words):
        bb.Cones(**given)


@pytest.mark.parametrize("name", ["p.cbf", "p.npz"])
@pytest.mark.parametrize("cones", [CONES, bb.Cones(exp=1), bb.Cones(power=[0.1])])
def test_files_return_every_bit(name, cones):
    program = random_program(cones)
    found = read_contents(name, encode(program, name).data).program
    assert found.cones == cones and (found.A != program.A).nnz == 0
    assert found.b.tolist() == program.b.tolist()


def test_cbf_holds_a_quadratic_objective_beside_them():
    program = random_program(CONES, P=np.diag([2.0, 0.0]))
    found = read_contents("p.cbf", encode(program, "p.cbf").data).program
    assert found.cones == replace(CONES, soc=[2, 3])
    assert found.b[-18:].tolist() == program.b[-18:].tolist()


@pytest.mark.parametrize("suffix", [".mps", ".qps", ".mat", ".dat-s"])
@pytest.mark.parametrize("cones", [bb.Cones(exp=1), bb.Cones(power=[0.5])])
def test_other_formats_refuse_them(suffix, cones, tmp_path):
    with pytest.raises(bb.Unsupported, match=r"no exponential or power cones. Write .cbf or .npz"):
        bb.write_program(random_program(cones), tmp_path / f"p{suffix}")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("cone", "fixed", "cost", "weights", "optimum"),
    [
        ("EXP 3", {1: 2, 2: 3}, 1, "", 2 * np.exp(3 / 2)),
        ("EXP* 3", {1: 3, 2: -2}, 1, "", 2 * np.exp(-3 / 2 - 1)),
        ("@1:POW 3", {0: 16, 1: 81}, -1, table("POWCONES", 2, 6), -2 * 27),
        ("@1:POW* 3", {0: 4, 1: 60.75}, -1, table("POW*CONES", 2, 6), -2 * 27),
    ],
)
def test_cbf_cones_mean_what_its_manual_says(cone, fixed, cost, weights, optimum):
    raw = bb.solve_program(cbf(cone, fixed, cost, weights), tolerance=1e-10)
    np.testing.assert_allclose(raw.objective, optimum, rtol=1e-7)


@pytest.mark.parametrize(
    ("cone", "weights", "words"),
    [
        ("EXP 4", "", "has 3 entries, not 4"),
        ("@0:POW 3", "", "needs POWCONES"),
        ("@0:POW* 3", table("POWCONES", 1, 1), r"needs POW\*CONES"),
        ("@2:POW 3", table("POWCONES", 1, 1), "must be from 0 to 1"),
        ("@1:POW 3", table("POWCONES", 1, 1, 1), "this has 3 and 3"),
        ("@1:POW 4", table("POWCONES", 1, 1), "this has 4 and 2"),
        ("@1:POW 3", table("POWCONES", 1, 0), "must be positive"),
        ("@0:POW 3", "POWCONES\n1 3\n2\n1\n1", "declares 3 weights, but lists 2"),
    ],
)
def test_a_bad_cbf_cone_is_refused_with_its_line(cone, weights, words):
    with pytest.raises(bb.InvalidProblem, match=rf"line \d+.*{words}"):
        cbf(cone, {0: 1, 1: 1}, 1, weights)
