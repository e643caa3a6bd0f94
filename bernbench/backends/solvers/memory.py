"""Whether a program fits in memory once a solver has made its matrices dense."""

import os
from contextlib import suppress
from pathlib import Path

from bernbench.backends.solvers.bounds import split_bounds
from bernbench.backends.solvers.records import Conic
from bernbench.errors import Unsupported

_COPIES = 4
"""A solve holds this many copies of P and A: as given, as scaled, as factors and as work space."""
_ANY_MACHINE = 2**28
"""Bytes that are taken to fit without a look at the machine."""
_USUAL_MEMORY = 2**33
"""Stands for the machine's memory where the system does not state it."""
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def require_dense_fit(name: str, data: Conic) -> None:
    """Raise Unsupported if the dense matrices would take more than half of the memory."""
    size = data.c.size
    if _dense_bytes(size, data.b.size) < _ANY_MACHINE:
        return
    needed, present = _dense_bytes(size, split_bounds(data).rest.b.size), machine_memory()
    if needed > present / 2:
        raise Unsupported(
            f"{name} works on dense matrices. For {size:,} variables they would take about "
            f"{needed / 1e9:,.1f} GB, and this machine has {present / 1e9:,.1f} GB. "
            "Use a sparse solver, such as direct:clarabel."
        )


def machine_memory() -> int:
    """Its bytes, or a container's limit where that is less."""
    known = []
    with suppress(AttributeError, ValueError, OSError):  # Windows has no sysconf.
        known.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):  # There is no such file, or it says "max".
            known.append(int(Path(path).read_text()))
    return min(known, default=_USUAL_MEMORY)


def _dense_bytes(variables: int, rows: int) -> int:
    return _COPIES * 8 * variables * (variables + rows)
