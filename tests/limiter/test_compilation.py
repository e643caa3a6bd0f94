"""With Numba, without it, and where its cache cannot be written beside the package."""

import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from limiter.independent import Reference, stored_as
from limiter.oracle import hard_cells

import bernbench as bb
from bernbench.bases import matrices
from bernbench.limiter import jit

needs_numba = pytest.mark.skipif(not jit.COMPILED, reason="needs Numba, from the extra 'fast'")


def run(code, folder, **variables):
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | variables
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_importing_the_package_does_not_import_numba(tmp_path):
    assert run("import sys, bernbench; print('numba' in sys.modules)", tmp_path) == ["False"]


@needs_numba
def test_without_numba_the_bits_are_the_same(tmp_path):
    jobs = []
    for dimension, degree, elevation in [(1, 2, 0), (2, 3, 0), (1, 10, 0), (2, 3, 2)]:
        for mass, basis in [(True, "bernstein"), (False, "bernstein"), (True, "legendre")]:
            limiter = bb.Limiter(
                dimension, degree, elevation=elevation, preserve_mass=mass, basis=basis, upper=1.0
            )
            kinds = ("random", "smooth", "near-bound", "integers")
            cells = np.vstack([hard_cells(k, dimension, degree, 5, True, mass)[0] for k in kinds])
            cells = np.vstack([cells, 0.1 * cells + 0.4])
            cells = cells @ matrices.conversion("bernstein", basis, dimension, degree).T
            jobs.append((limiter, cells, limiter(cells)))
    for storage, points in [("nodal", "nodes"), ("legendre", "zhang-shu"), ("custom", None)]:
        options, basis = stored_as(storage, "box", 2, 2)
        qp = Reference("box", 2, 2, basis)
        for weights in (None, qp.curved_weights(10)):
            limiter = bb.Limiter(
                2, 2, cell="box", check_points=points, mean_weights=weights, upper=1.0, **options
            )
            cells = qp.cells(10, weights)
            jobs.append((limiter, cells, limiter(cells)))
    (tmp_path / "jobs").write_bytes(pickle.dumps(jobs))
    code = """
import pickle, sys
sys.modules["numba"] = None
import bernbench as bb
for limiter, cells, expected in pickle.load(open("jobs", "rb")):
    print(limiter.method, limiter(cells).tobytes() == expected.tobytes())
try:
    bb.Limiter(1, 1)([[1, 1], [1, float("inf")], [float("nan"), 1], [-2, 1]])
except bb.InvalidProblem as error:
    print(*error.cells)
"""
    assert run(code, tmp_path) == ["interpreted", "True"] * len(jobs) + ["1", "2", "3"]


@pytest.mark.slow
@needs_numba
def test_the_cache_works_where_the_package_cannot_be_written(tmp_path):
    package = tmp_path / "bernbench"
    shutil.copytree(Path(bb.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    # A file in a folder's place stops writing even for root.
    blocked = package / "limiter" / "__pycache__"
    blocked.touch()
    code = """
import bernbench as bb
from bernbench.limiter.screen import _mark
print(*bb.Limiter(1, 1)([1, 2]), len(_mark.stats.cache_hits))
"""
    home = {"HOME": str(tmp_path / "home"), "XDG_CACHE_HOME": str(tmp_path / "home")}
    assert run(code, tmp_path, **home) == ["1.0", "2.0", "0"]
    assert run(code, tmp_path, **home) == ["1.0", "2.0", "1"]
    nowhere = dict.fromkeys(home, str(blocked))
    assert run(code, tmp_path, **nowhere) == ["1.0", "2.0", "0"]


@needs_numba
def test_the_default_thread_count_is_numbas(tmp_path):
    code = """
import numba
from bernbench.limiter.jit import default_threads
print(default_threads())
numba.set_num_threads(2)
print(default_threads())
"""
    assert run(code, tmp_path, NUMBA_NUM_THREADS="3") == ["3", "2"]
