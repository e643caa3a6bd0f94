"""What all readers of text files share: the decoding, and a fault that names its line."""

import math
import re
from typing import Any

from charset_normalizer import from_bytes

from bernbench.errors import InvalidProblem

_NARROW = ["utf_8", "cp1252", "latin_1"]
"""In order of preference. The last takes any byte: only names and comments depend on it."""
_WIDE = ["utf_16", "utf_16_le", "utf_16_be", "utf_32", "utf_32_le", "utf_32_be"]


class Malformed(InvalidProblem):
    """A fault at one line of a file."""

    def __init__(self, line: int, fault: str) -> None:
        super().__init__(line, fault)
        self.line, self.fault = line, fault

    def __str__(self) -> str:
        return f"line {self.line}: {self.fault}"


def decode(data: bytes) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or Windows-1252."""
    bare = data.removeprefix(b"\xef\xbb\xbf")
    readings = from_bytes(
        bare, cp_isolation=_NARROW + _WIDE, threshold=math.inf, preemptive_behaviour=False
    )
    # The library ranks by likeness to prose, which takes a short table's "Δp" for Windows-1252.
    texts = {one.encoding: str(one) for one in readings if _is_text(str(one))}
    if not texts:
        raise InvalidProblem("it is not text. Check the suffix, or save it as UTF-8.")
    text = next(texts[name] for name in (*_NARROW, *texts) if name in texts)
    return text.lstrip("\ufeff").removesuffix("\x1a")


def _is_text(text: str) -> bool:
    """Every format that is read here has some ASCII in it, and no NUL."""
    return not text or ("\0" not in text and re.search("[\t-~]", text) is not None)


def one_line(text: str) -> str:
    """Without line breaks, or the control characters that XML forbids."""
    return "".join(c if c.isprintable() else "\ufffd" for c in " ".join(text.split()))


def quoted(text: str) -> str:
    """A piece of a file, short enough for a message."""
    return repr(text if len(text) <= 40 else text[:40] + "…")


def joined(lines: list[str]) -> bytes:
    return "\n".join([*lines, ""]).encode("ascii")


def what_was_read(source: dict[str, Any], points: int) -> tuple[str, str]:
    """A Data's ``source`` in words: its file and lines, and its columns."""
    sheet = "" if source["sheet"] is None else f", sheet {source['sheet']!r}"
    first, last = source["lines"]
    where = f"{source['file']}{sheet}: {points:,} points, lines {first} to {last}."
    roles = {"x": " and ".join(source["x"]), "y": source["y"], "weights": source["weights"]}
    chosen = ", ".join(f"{role} from {label}" for role, label in roles.items() if label)
    unused = f". Not used: {source['unused']}" if source["unused"] else ""
    return " ".join([where, *source["notes"]]), chosen + unused
