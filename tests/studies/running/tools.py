"""Plug-ins and helpers that the tests of running studies share."""

import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, suppress
from pathlib import Path

import psutil
from pandas.testing import assert_frame_equal

import bernbench as bb

# Under the linear constraint with the quadratic objective, a Program has degree + 1 variables.
# The warm-up problem has degree 3, which the tests leave out of their studies.
PLUGIN = '''
import ctypes, os, pathlib, signal, subprocess, sys, time
import bernbench as bb

HERE = pathlib.Path({folder!r})


def backend(name, at=None):
    """Registers a sound solver that first does something else at one degree, or at all."""

    def register(mischief):
        @bb.register_backend(name, cones={{"zero", "nonneg"}})
        def solve(program, settings):
            degree = program.c.size - 1
            if degree != 3:
                with open(HERE / "calls", "a") as calls:
                    print(name, degree, os.getpid(), file=calls)
            if at in (None, degree):
                mischief()
            return bb.solve_program(program, "direct:clarabel", tolerance=1e-11)

    return register


def hang():
    """Starts a child, then sleeps in C with the interpreter locked and signals ignored."""
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(300)"])
    (HERE / "pids.new").write_text(f"{{os.getpid()}} {{child.pid}}")
    os.replace(HERE / "pids.new", HERE / "pids")
    ctypes.PyDLL(None).sleep(300)


backend("t:good")(lambda: None)
backend("t:other")(lambda: None)
backend("t:hangs", at=2)(hang)
backend("t:gated", at=5)(lambda: (HERE / "gate").exists() and hang())
backend("t:segfaults", at=2)(lambda: print("last words") or ctypes.string_at(0))
backend("t:always-segfaults")(lambda: ctypes.string_at(0))
backend("t:raises", at=2)(lambda: 1 / 0)
backend("t:exits", at=2)(lambda: os._exit(0))
backend("t:quits", at=2)(lambda: sys.exit("enough"))
backend("t:no-memory", at=2)(lambda: bytearray(1 << 60))
backend("t:hoards", at=2)(lambda: [b"x" * 600_000_000, time.sleep(300)])
HOARD = "import time; kept = b'x' * 600_000_000; time.sleep(300)"
backend("t:child-hoards", at=2)(lambda: subprocess.run([sys.executable, "-c", HOARD]))
'''

TIMES = ["formulate_time", "build_time", "solve_time", "total_time", "setup_time", "time_spread"]


def write_study(folder: Path, backends, degree=(1, 2, 4), top="", sweep="") -> Path:
    """A study of the plug-ins above, in ``folder``."""
    folder.mkdir(exist_ok=True)
    if not (folder / "solvers.py").exists():
        (folder / "solvers.py").write_text(PLUGIN.format(folder=str(folder)))
    (folder / "study.toml").write_text(
        f'plugins = ["solvers.py"]\n{top}\n[[sweep]]\ntarget = "f2"\ndegree = {list(degree)}\n'
        f'objective = "quadratic"\nbackend = {list(backends)}\n{sweep}\n'
    )
    return folder / "study.toml"


def run(study, out, **arguments):
    if "scheduler" not in arguments:
        arguments.setdefault("jobs", 1)
    return bb.run_study(study, out, report=False, progress=False, **arguments)


def calls(folder: Path) -> list[tuple[str, int]]:
    """The (backend, degree) of each solve since the last look."""
    log = folder / "calls"
    lines = log.read_text().splitlines() if log.exists() else []
    log.unlink(missing_ok=True)
    return sorted((line.split()[0], int(line.split()[1])) for line in lines)


def start_command(*arguments, **options) -> subprocess.Popen:
    command = [sys.executable, "-m", "bernbench", *map(str, arguments)]
    if sys.platform != "win32":  # A job in the background inherits an ignored Ctrl-C.
        options.setdefault("preexec_fn", lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
    return subprocess.Popen(command, text=True, stdout=-1, stderr=-1, **options)


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)


def has_ended(pid) -> bool:
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(int(pid)).status() == psutil.STATUS_ZOMBIE
    return True


def stored(folder: Path) -> int:
    """The number of attempts in a store, shown or not."""
    uri = f"{(folder / 'store.sqlite').as_uri()}?mode=rw"
    with suppress(sqlite3.OperationalError), closing(sqlite3.connect(uri, uri=True)) as sql:
        return sql.execute("SELECT count(*) FROM attempts").fetchone()[0]
    return 0


def assert_same_results(one, other):
    assert_frame_equal(one.drop(columns=TIMES), other.drop(columns=TIMES), check_exact=True)
