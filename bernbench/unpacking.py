"""Compressed files, and the one limit on how far they may expand."""

import gzip
import io
import struct
import zlib
from contextlib import suppress
from zipfile import BadZipFile, ZipFile

from bernbench.errors import InvalidProblem

MAX_BYTES, MAX_RATIO = 2**28, 20
"""A file may unpack to this many bytes, or to this many times its own size if that is more.
Measured numbers shrink by less than that ratio, so a file that is simply large is not refused."""
_CHUNK = 2**20
_MATLAB_HEADER, _MATLAB_COMPRESSED = 128, 15


def check_unpacked_size(size: int, packed: int) -> None:
    """Refuse a file of ``packed`` bytes that unpacks to ``size`` bytes or more."""
    if size > max(MAX_BYTES, MAX_RATIO * packed):
        raise InvalidProblem(
            f"it unpacks to more than the limit, which is {MAX_BYTES / 2**20:g} MiB or {MAX_RATIO} "
            "times its own size. If it is meant to be so large, give it uncompressed."
        )


def unpacked(content: bytes) -> bytes:
    """A file's content, without gzip around it if it has that.

    A zip archive (.xlsx, .npz) or a MATLAB file is left for its library, but is measured first.
    """
    packed = len(content)
    if content.startswith(b"\x1f\x8b"):
        content = _gunzipped(content)
    if content.startswith(b"PK"):
        check_unpacked_size(_size_of_members(content), packed)
    elif content.startswith(b"MATLAB 5"):
        with suppress(zlib.error):
            _measure_matlab(content, packed)
    return content


def _gunzipped(content: bytes) -> bytes:
    whole = io.BytesIO()
    try:
        with gzip.open(io.BytesIO(content)) as stream:
            while whole.write(stream.read(_CHUNK)):
                check_unpacked_size(whole.tell(), len(content))
    except (OSError, EOFError, zlib.error) as error:
        raise InvalidProblem(
            f"it is a cut short or damaged .gz file ({error}). Pack it again, or unpack it."
        ) from None
    return whole.getvalue()


def _size_of_members(content: bytes) -> int:
    """zipfile gives no more of a member than its stated size."""
    try:
        return sum(member.file_size for member in ZipFile(io.BytesIO(content)).infolist())
    except (BadZipFile, NotImplementedError, ValueError):
        return 0  # The format's own reader names the damage.


def _measure_matlab(content: bytes, packed: int) -> None:
    """Each variable has a tag with its type and length, and may be a zlib stream."""
    stream, size = io.BytesIO(content), 0
    is_little = stream.read(_MATLAB_HEADER).endswith(b"IM")
    while len(tag := stream.read(8)) == 8:
        kind, length = struct.unpack("<II" if is_little else ">II", tag)
        rest, inflater = stream.read(length), zlib.decompressobj()
        while kind == _MATLAB_COMPRESSED and rest and not inflater.eof:
            size += len(inflater.decompress(rest, 16 * _CHUNK))
            check_unpacked_size(size, packed)
            rest = inflater.unconsumed_tail
