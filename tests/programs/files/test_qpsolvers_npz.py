"""qpsolvers' archives, whose absent parts are pickles that must never be loaded."""

import io
import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

import bernbench as bb
from bernbench.programs.files.formats import read_contents

MPC = Path(__file__).resolve().parents[4] / "shared" / "testsets" / "mpc"
PARTS = {"P": 2 * np.eye(2), "q": [1, -1]} | dict.fromkeys(["G", "h", "A", "b", "lb", "ub"])


@pytest.fixture(autouse=True)
def no_unpickling(monkeypatch):
    for name in ("load", "loads"):
        monkeypatch.setattr(pickle, name, lambda *_, **__: pytest.fail("A pickle was loaded."))


def read(**changes):
    stream = io.BytesIO()
    np.savez(stream, **{name: np.array(part) for name, part in (PARTS | changes).items()})
    return read_contents("a.npz", stream.getvalue()).program


def test_every_part_becomes_rows():
    program = read(
        G=[[0, 0], [1, 2], [3, 3]], h=[-1e-17, 5, np.inf], A=[1, 1], b=[1], lb=[-np.inf, -2]
    )
    assert program.A.toarray().tolist() == [[1, 1], [0, 0], [1, 2], [0, -1]]
    assert (program.b.tolist(), program.cones) == ([1, -1e-17, 5, 2], bb.Cones(1, 3))
    assert program.objective([1, 3]) == 8


def test_absent_parts_make_no_rows():
    assert read().cones == bb.Cones()
    program = read(P=None, ub=[[1], [2]])
    assert (program.P, program.b.tolist()) == (None, [1, 2])


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"G": sparse.eye(2, format="csc"), "h": [1, 1]}, r"G is a pickled object.*toarray"),
        ({"lb": [0, None]}, "lb is a pickled object"),
        ({"h": [1]}, "only one of G and h"),
        ({"A": np.ones((2, 3)), "b": [1, 1]}, r"A has shape \(2, 3\)"),
        ({"ub": [1, np.nan]}, "NaN"),
        ({"q": [1j, 1]}, "real numbers"),
        ({"q": None}, "q is empty"),
        ({"r": 3.0}, "has r, which would be ignored"),
    ],
)
def test_nothing_is_dropped(changes, fault):
    with pytest.raises(bb.InvalidProblem, match=fault):
        read(**changes)


@pytest.mark.skipif(not MPC.is_dir(), reason="../shared/testsets is absent")
def test_the_mpc_set_keeps_its_rows_to_the_last_bit():
    paths = sorted(MPC.glob("*.npz"))
    assert len(paths) == 6
    for path in paths:
        program = bb.read_program(path)
        with np.load(path, allow_pickle=False) as saved:
            rows = slice(program.cones.zero, program.cones.zero + saved["h"].size)
            assert np.array_equal(program.A[rows].toarray(), saved["G"])
            assert np.array_equal(program.b[rows], saved["h"])
            assert np.array_equal(program.c, saved["q"])
