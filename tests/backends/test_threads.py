"""Every route is right when threads solve at once. In a process of its own, as a fault may hang."""

import subprocess
import sys

SCRIPT = """
from concurrent.futures import ThreadPoolExecutor
import sys
import numpy as np
import bernbench as bb

def solve(k, backend):
    program = bb.Program(np.eye(2), [-k, 1], -np.eye(2), [0, 0], bb.Cones(nonneg=2))
    if backend.unavailable():
        return False
    tolerance = (1e-7, 1e-8)[k % 2] if backend.takes_tolerance else None
    verbose = backend.name == "pyomo:highs" and k == 2
    raw = bb.solve_program(program, backend.name, tolerance=tolerance, verbose=verbose)
    assert (raw.status, raw.tolerance) == ("optimal", tolerance), (backend.name, raw)
    assert np.abs(np.r_[raw.x - [k, 0], raw.y - [0, 1]]).max() < 2e-3, (backend.name, raw)
    return True

routes = [backend for backend in bb.list_backends() if backend.is_route]
# Each route meets itself, and then the others. The first imports happen in the threads too.
tasks = [(k, b) for b in routes for k in (1, 2, 3)] + [(k, b) for k in (2, 3) for b in routes]
sys.setswitchinterval(1e-4)
with ThreadPoolExecutor(4) as pool:
    solved = sum(pool.map(solve, *zip(*tasks)))
print("solved", solved)
"""


def test_every_route_is_right_in_several_threads_and_output_returns():
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT], capture_output=True, text=True, timeout=180
    )
    assert done.returncode == 0, done.stderr
    word, count = done.stdout.split()[-2:]
    assert word == "solved" and int(count) >= 5 * 12
