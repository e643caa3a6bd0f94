import compileall
import os
import tempfile
from pathlib import Path

from hypothesis import HealthCheck, settings

# Small matrices gain nothing from BLAS threads, and parallel test workers would fight over them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# Studies keep certified optima, and the tests must neither read nor fill the user's.
if "PYTEST_XDIST_WORKER" not in os.environ:
    _CACHE = tempfile.TemporaryDirectory()
    os.environ["BERNBENCH_CACHE"] = _CACHE.name

# The tests start hundreds of processes. Where Python writes no bytecode, each would compile anew.
if "PYTEST_XDIST_WORKER" not in os.environ:
    compileall.compile_dir(Path(__file__).resolve().parents[1] / "bernbench", quiet=2)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=30,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_make_parametrize_id(val, argname):
    """Keep bytes out of a test's name, which must be the same in every parallel worker.

    A .gz file and a workbook hold the time at which they were made.
    """
    return argname if isinstance(val, bytes) else None
