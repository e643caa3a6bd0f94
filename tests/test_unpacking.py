"""Every reader that decompresses stops at one limit."""

import gzip

import numpy as np
import openpyxl
import pytest

import bernbench as bb


@pytest.fixture
def low_limit(monkeypatch):
    return lambda: monkeypatch.setattr("bernbench.unpacking.MAX_BYTES", 2**12)


@pytest.mark.parametrize("name", ["p.mps.gz", "p.npz.gz", "p.mat", "p.mat.gz", "p.npz"])
def test_a_program_that_unpacks_too_far_is_refused(tmp_path, low_limit, name):
    ones = np.ones(120)
    program = bb.Program(None, ones, np.outer(ones, ones), ones, bb.Cones(nonneg=120))
    path = bb.write_program(program, tmp_path / name).path
    if name == "p.mps.gz":
        path.write_bytes(gzip.compress(b"*" * 10**6 + b"\n" + gzip.decompress(path.read_bytes())))
    assert bb.read_program(path).c.tolist() == ones.tolist()
    low_limit()
    with pytest.raises(bb.InvalidProblem, match=f"{name}': it unpacks to more than the limit"):
        bb.read_program(path)


def test_a_table_that_unpacks_too_far_is_refused_but_one_that_is_large_is_not(tmp_path, low_limit):
    (tmp_path / "t.csv.gz").write_bytes(gzip.compress(b"1,2\n" * 10**5))
    book = openpyxl.Workbook()
    for row in range(300):
        book.active.append([1, 2, "a" * 3000 + str(row)])
    book.save(tmp_path / "t.xlsx")
    low_limit()
    for name in ("t.csv.gz", "t.xlsx"):
        with pytest.raises(bb.InvalidProblem, match=f"{name}: it unpacks to more than the limit"):
            bb.read_data(tmp_path / name)
    np.savetxt(tmp_path / "t.csv.gz", points := np.random.default_rng(0).random((500, 2)))
    assert bb.read_data(tmp_path / "t.csv.gz") == bb.Data(*points.T)
