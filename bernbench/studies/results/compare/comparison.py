"""The outcome of a comparison, as text and as Markdown."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from bernbench.text_files import one_line

_LONGEST_NAME = 300
"""With 25 entries under each heading, this keeps within GitHub's 65,536 characters a comment."""


@dataclass(frozen=True)
class Change:
    """One attempt's difference. ``row`` is its number in the second run or route."""

    row: int
    attempt: str
    what: str

    def __str__(self) -> str:
        return f"row {self.row}: {self.attempt}: {self.what}"


@dataclass(frozen=True)
class Comparison:
    """The differences between the attempts that two runs, or two ``routes``, share.

    ``notes`` are sentences on the work as a whole, and on what could not be compared.
    """

    shared: int
    only_before: int
    only_after: int
    versions: list[str]
    regressions: list[Change]
    improvements: list[Change]
    others: list[Change]
    notes: list[str] = field(default_factory=list)
    routes: tuple[str, ...] = ()

    def describe(self, most: int | None = None) -> str:
        """The comparison as text, with at most ``most`` lines under each heading."""
        lines = [f"From {self.routes[0]} to {self.routes[1]}", ""] if self.routes else []
        sections = [(heading, list(map(str, changes))) for heading, changes in self._changes()]
        for heading, entries in [("Versions", self.versions), *sections]:
            if entries:
                listed = _first(list(map(one_line, entries)), most)
                lines += [f"{heading}:", *(f"  {entry}" for entry in listed), ""]
        return "\n".join([*lines, *self._summary()])

    def markdown(self, most: int | None = None) -> str:
        """The same for a pull request. Names are set as code, so none can become markup."""
        count = len(self.regressions)
        title = {0: "no regressions", 1: "1 regression"}.get(count, f"{count} regressions")
        parts = [f"### bernbench: {title}"]
        if self.routes:
            parts.append(f"From {_code(self.routes[0])} to {_code(self.routes[1])}.")
        parts.append(" ".join(self._summary()))
        sections = [
            (heading, [f"row {c.row}, {_code(c.attempt)}: {c.what}" for c in changes])
            for heading, changes in self._changes()
        ]
        for heading, entries in (*sections, ("Versions", list(map(_code, self.versions)))):
            if entries:
                listed = "\n".join(f"- {entry}" for entry in _first(entries, most))
                parts += [f"#### {heading}", listed]
        return "\n\n".join(parts)

    def _changes(self) -> list[tuple[str, list[Change]]]:
        return [
            ("Regressions", self.regressions),
            ("Improvements", self.improvements),
            ("Other changes", self.others),
        ]

    def _summary(self) -> list[str]:
        attempts = "1 attempt" if self.shared == 1 else f"{self.shared} attempts"
        lines = [
            f"{attempts} compared. Regressions: {len(self.regressions)}, "
            f"improvements: {len(self.improvements)}, other changes: {len(self.others)}."
        ]
        if self.only_before or self.only_after:
            lines.append(
                f"Not compared: {self.only_before} only in the first "
                f"{'route' if self.routes else 'run'}, {self.only_after} only in the second."
            )
        return [*lines, *self.notes]


def _first(entries: Sequence[str], most: int | None) -> list[str]:
    if most is None or len(entries) <= most:
        return list(entries)
    return [*entries[:most], f"and {len(entries) - most} more, which --all lists"]


def _code(text: str) -> str:
    """A code span, in which GitHub also makes no mention of @name and no link of #1."""
    line = one_line(text)
    if len(line) > _LONGEST_NAME:
        line = f"{line[:_LONGEST_NAME]}…"
    fence = "`" * (max(map(len, re.findall("`*", line))) + 1)
    return f"{fence} {line} {fence}" if "`" in line else f"`{line}`"
