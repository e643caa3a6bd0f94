"""Compilation with Numba where it is installed. Without it the decorators change nothing.

Fast-math stays off, so compiled and interpreted code round alike and agree bit for bit.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast
from zlib import crc32

try:
    import numba
except ImportError:
    COMPILED = False
else:
    COMPILED = not numba.config.DISABLE_JIT  # type: ignore[attr-defined]

Function = TypeVar("Function", bound=Callable[..., Any])

# Without Numba's runtime nothing counts references, and code that allocates does not compile.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_SOURCES = crc32(b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.glob("*.py")))))


def inlined(function: Function) -> Function:
    """A part of a kernel, called from other kernel code only."""
    if not COMPILED:
        return function
    options: dict[str, Any] = _OPTIONS | {"forceinline": True, "no_cpython_wrapper": True}
    return cast(Function, numba.njit(**options)(function))


def kernel(function: Function) -> Function:
    """An entry point: it releases the GIL, and its machine code is kept on disk."""
    if not COMPILED:
        return function
    # Numba notices edits to the entry point's file only. Its cache goes by this name, so the
    # checksum makes an edit to an inlined part count too.
    function.__qualname__ += f"_{_SOURCES:08x}"
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))
    except RuntimeError:  # Neither the package's folder nor the user's cache can be written.
        return cast(Function, numba.njit(nogil=True, **_OPTIONS)(function))


def default_threads() -> int:
    """What ``numba.set_num_threads`` or NUMBA_NUM_THREADS says, else the usable cores."""
    if not COMPILED:
        return 1
    try:
        numba.threading_layer()
    except ValueError:  # Asking for the count would start Numba's pool, which forks badly.
        return numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]
    return numba.get_num_threads()
