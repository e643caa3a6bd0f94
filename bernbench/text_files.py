"""What all readers of text files share: the decoding, and a fault that names its line."""

import json
from typing import Any

from bernbench.errors import InvalidProblem


class Malformed(InvalidProblem):
    """A fault at one line of a file."""

    def __init__(self, line: int, fault: str) -> None:
        super().__init__(line, fault)
        self.line, self.fault = line, fault

    def __str__(self) -> str:
        return f"line {self.line}: {self.fault}"


def decode(data: bytes) -> str:
    """UTF-8, UTF-16 or UTF-32, told by the byte-order mark or the zeros; else Windows-1252."""
    try:
        text = data.decode(json.detect_encoding(data))
    except UnicodeDecodeError:  # Only names and comments depend on which code page it is.
        text = data.removeprefix(b"\xef\xbb\xbf").decode("cp1252", "replace")
    if "\0" in text or "" < text[:1] < "\t":
        raise InvalidProblem("it is not text. Check the suffix, or save it as UTF-8.")
    return text.lstrip("\ufeff").removesuffix("\x1a")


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
