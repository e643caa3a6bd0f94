"""Vectors as the bytes that the store holds. None of it is a pickle."""

from typing import Any

import numpy as np

from bernbench.bases.arithmetic import Floats


def pack(values: Any) -> bytes | None:
    """A vector as little-endian float64."""
    return None if values is None else np.asarray(values, dtype="<f8").tobytes()


def unpack(data: bytes | None) -> Floats | None:
    """The inverse of ``pack``."""
    return None if data is None else np.frombuffer(data, dtype="<f8").astype(float)
