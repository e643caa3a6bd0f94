"""Vectors as the bytes that the store holds. None of it is a pickle."""

import numpy as np

from bernbench.bases.arithmetic import Floats


def pack(values: Floats) -> bytes:
    """A vector as little-endian float64."""
    return np.asarray(values, dtype="<f8").tobytes()


def unpack(data: bytes | None) -> Floats | None:
    """The inverse of ``pack``."""
    return None if data is None else np.frombuffer(data, dtype="<f8").astype(float)
