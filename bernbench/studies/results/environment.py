"""The machine and the software that a study runs on."""

import os
import platform
import re
from collections.abc import Iterable
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import psutil
from threadpoolctl import threadpool_info

from bernbench.backends.registry import packages
from bernbench.backends.registry.backend import installed_version
from bernbench.version import __version__


def describe_environment(modules: Iterable[str] = ()) -> dict[str, Any]:
    """This process's Python, system, processor, BLAS libraries, threads and packages.

    The packages are those of the layers and the known solvers, and those that hold ``modules``.
    """
    import scipy.linalg  # noqa: F401  Loads SciPy's BLAS, which may differ from NumPy's.

    libraries = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    parts = "internal_api", "version", "architecture"
    names = (" ".join(filter(None, (pool.get(part) for part in parts))) for pool in libraries)
    versions = {
        name: _version(name) for name in ("numpy", "scipy", "python-flint", "numba", *packages())
    }
    versions |= dict(found.split(" ", 1) for found in map(installed_version, modules) if found)
    return {
        "python": f"{platform.python_implementation()} {platform.python_version()}",
        "system": f"{platform.system()} {platform.release()} {platform.machine()}",
        "cpu": _processor(),
        "cores": os.cpu_count(),
        "memory_gb": round(psutil.virtual_memory().total / 1e9),
        "blas": sorted(set(names)),
        "threads": max((pool["num_threads"] for pool in libraries), default=1),
        "packages": {"bernbench": __version__} | {n: v for n, v in versions.items() if v},
    }


def _version(package: str) -> str | None:
    try:
        return metadata.version(package)
    except (metadata.PackageNotFoundError, ValueError):
        return None


def _processor() -> str:
    with suppress(OSError):
        if match := re.search(r"model name\s*:\s*(.+)", Path("/proc/cpuinfo").read_text()):
            return match[1]
    return platform.processor() or platform.machine()
