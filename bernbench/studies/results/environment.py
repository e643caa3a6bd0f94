"""The machine and the software that a study runs on."""

import json
import os
import platform
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import psutil
from threadpoolctl import threadpool_info

from bernbench.backends.registry import packages
from bernbench.backends.registry.backend import installed_version
from bernbench.caches import cached
from bernbench.studies.planning.fingerprints import digest
from bernbench.text_files import one_line
from bernbench.version import __version__

MACHINE_VARIABLE = "BERNBENCH_MACHINE"
"""Gives the machine a name. No host name or user name is ever recorded unasked."""
ELSEWHERE = "elsewhere"
"""The machine of an answer that was only judged here."""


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
    name = one_line(os.environ.get(MACHINE_VARIABLE, "")).strip()
    return {
        **({"machine": name} if name else {}),
        "python": f"{platform.python_implementation()} {platform.python_version()}",
        "system": f"{platform.system()} {platform.release()} {platform.machine()}",
        "cpu": _processor(),
        "cores": os.cpu_count(),
        "memory_gb": round(psutil.virtual_memory().total / 1e9),
        "blas": sorted(set(names)),
        "threads": max((pool["num_threads"] for pool in libraries), default=1),
        "packages": {"bernbench": __version__} | {n: v for n, v in versions.items() if v},
    }


def machine_label(environment: Mapping[str, Any]) -> str | None:
    """The name that its user gave the machine, or else one like "AMD EPYC (3f2a)".

    The four digits are a digest of the hardware: the processor, the cores, the memory, the kind of
    system and the kernels that BLAS chose. So the label is the same in every folder, and stays
    when software is upgraded. It is None if nothing was recorded.
    """
    if not environment or "machine" in environment:
        return environment.get("machine")
    system = str(environment.get("system", "")).split()  # Its name, release and architecture.
    kernels = {word for blas in environment.get("blas", ()) for word in blas.split()[2:]}
    hardware = [environment.get(part) for part in ("cpu", "cores", "memory_gb")]
    processor = re.sub(r"\((R|TM)\)| CPU| @.*| \S*Core Processor", "", environment.get("cpu") or "")
    digits = digest(hardware, system[:1], system[-1:], sorted(kernels))[:4]
    return f"{one_line(processor) or 'machine'} ({digits})"


@cached(256)
def machine_of(stored: str | None, is_answer_from_elsewhere: bool = False) -> str | None:
    """The ``machine`` cell of an attempt, from its environment as the store has it."""
    environment = json.loads(stored or "{}")
    if is_answer_from_elsewhere:
        return environment.get("machine", ELSEWHERE)
    return machine_label(environment)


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
