"""What changed between two runs, and whether it changed for the worse."""

import os
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from bernbench.errors import InvalidProblem
from bernbench.formulations.fields import FIELDS
from bernbench.judging.verdict import NOT_RUN, SEVERITY, Verdict
from bernbench.studies.results.reading import Results, open_results

Row = dict[str, Any]

ERROR_FACTOR = 10.0
"""An error has changed when it moves by more than this factor."""

NOISE = 1e-12
"""Errors below this share of the problem's scale count as equal."""

_ROUTE = "backend", "basis", "objective"
_MATCHED = (*FIELDS, "formulation", *_ROUTE, "tolerance", "options")


@dataclass(frozen=True)
class Change:
    """One attempt's difference. ``row`` is its number in the second run."""

    row: int
    attempt: str
    what: str

    def __str__(self) -> str:
        return f"row {self.row}: {self.attempt}: {self.what}"


@dataclass(frozen=True)
class Comparison:
    """The differences between the attempts that two runs share. Times are never compared."""

    shared: int
    only_before: int
    only_after: int
    versions: list[str]
    regressions: list[Change]
    improvements: list[Change]
    others: list[Change]

    def describe(self, most: int | None = None) -> str:
        """The comparison as text, with at most ``most`` lines under each heading."""
        lines = []
        for heading, entries in (
            ("Versions", self.versions),
            ("Regressions", self.regressions),
            ("Improvements", self.improvements),
            ("Other changes", self.others),
        ):
            if entries:
                lines += [f"{heading}:", *(f"  {entry}" for entry in entries[:most])]
                if most is not None and len(entries) > most:
                    lines.append(f"  and {len(entries) - most} more, which --all lists")
                lines.append("")
        lines.append(
            f"{self.shared} attempts compared. Regressions: {len(self.regressions)}, "
            f"improvements: {len(self.improvements)}, other changes: {len(self.others)}."
        )
        if self.only_before or self.only_after:
            lines.append(
                f"Not compared: {self.only_before} only in the first run, "
                f"{self.only_after} only in the second."
            )
        return "\n".join(lines)


def compare_results(before: str | os.PathLike[str], after: str | os.PathLike[str]) -> Comparison:
    """Compare two output folders, matching attempts by problem, route and solver settings.

    Args:
        before: The folder of the earlier run.
        after: The folder of the later run, which must be finished.

    Returns:
        Lists of ``regressions``, ``improvements``, ``others`` and changed ``versions``, which
        ``describe()`` gives as text.

    Examples:
        >>> import bernbench as bb
        >>> study = {"sweep": {"target": "f2", "degree": 4}}
        >>> _ = bb.run_study(study, "out", jobs=1, report=False, progress=False)
        >>> bb.compare_results("out", "out").regressions
        []
    """
    with open_results(before) as first, open_results(after) as second:
        if first.accuracy != second.accuracy:
            raise InvalidProblem(
                f"The runs were judged to different accuracies, {first.accuracy:g} and "
                f"{second.accuracy:g}, so their verdicts do not compare. Run both with one."
            )
        old, new = _rows(first), _rows(second)
        if len(new) < second.planned:
            raise InvalidProblem(
                f"'{after}' has only {len(new)} of its {second.planned} attempts. "
                "Run its study again to finish it."
            )
        pairs = [(old[key], row) for key, row in new.items() if key in old]
        if not pairs:
            raise InvalidProblem(f"'{before}' and '{after}' have no attempt in common.")
        versions = _changed(
            _versions(first, [a for a, _ in pairs]), _versions(second, new.values())
        )
        found: dict[int, list[Change]] = {1: [], -1: [], 0: []}
        for a, b in pairs:
            if difference := _difference(a, b, first.accuracy):
                found[difference[0]].append(Change(b["row"], _label(b), difference[1]))
    shared = len(pairs)
    return Comparison(shared, len(old) - shared, len(new) - shared, versions, *found.values())


def _rows(results: Results) -> dict[tuple[Any, ...], Row]:
    """Rows that differ only in their time limit or repeats are matched in that order."""
    rows = [dict(zip(results.columns, values, strict=True)) for values in results.rows()]
    seen: Counter[tuple[Any, ...]] = Counter()
    for row in sorted(rows, key=lambda row: (row["time_limit"] or 0, row["repeats"])):
        subject = results.subject(row["row"])
        content = (
            {"target": subject.function} if row.get("program") or "data" in subject.facts else {}
        )
        key = tuple(map((row | content).get, _MATCHED))
        seen[key] += 1
        row["key"] = (*key, seen[key])
    return {row["key"]: row for row in rows}


def _difference(a: Row, b: Row, accuracy: float) -> tuple[int, str] | None:
    """1 for worse, -1 for better or 0 for neither, and what changed; None for no change."""
    old, new = a["verdict"], b["verdict"]
    by_the_clock = (_ran_out_of_time(a) or _ran_out_of_time(b)) and _was_slow(a) and _was_slow(b)
    errors = list(_error_changes(a, b, accuracy))
    texts = [text for _, text in errors]
    worse = max((sign for sign, _ in errors if sign), default=0)
    if old == new:
        return None if by_the_clock or not errors else (worse, ", ".join(texts))
    what = ", ".join([f"{old or 'not judged'} -> {new or 'not judged'}", *texts])
    if by_the_clock:
        return 0, f"{what} (near the time limit in both runs)"
    if old in SEVERITY and new in SEVERITY:
        return (SEVERITY[new] > SEVERITY[old]) - (SEVERITY[new] < SEVERITY[old]) or worse, what
    # A solver that no longer runs must not pass in CI for that very reason.
    return int(old in SEVERITY and SEVERITY[old] < 2 and new in NOT_RUN), what


def _error_changes(a: Row, b: Row, accuracy: float) -> Iterator[tuple[int, str]]:
    scale = b["scale"] or 1.0
    for name in ("distance", "violation"):
        if a[name] is not None and b[name] is not None:
            low, high = sorted((a[name], b[name]))
            if high > ERROR_FACTOR * max(low, NOISE * scale):
                sign = (1 if b[name] > a[name] else -1) if high > accuracy * scale else 0
                yield sign, f"{name} {a[name]:.1e} -> {b[name]:.1e}"


def _ran_out_of_time(row: Row) -> bool:
    return row["verdict"] == Verdict.TIMEOUT or row["status"] == "time-limit"


def _was_slow(row: Row) -> bool:
    return _ran_out_of_time(row) or (row["total_time"] or 0) > (row["time_limit"] or 1e300) / 2


def _versions(results: Results, rows: Any) -> dict[str, set[str]]:
    versions: dict[str, set[str]] = {}
    for environment in results.environments:
        packages = environment.get("packages", {})
        facts = {"python": environment.get("python"), "cpu": environment.get("cpu"), **packages}
        facts["blas"] = ", ".join(environment.get("blas", ()))
        for name, version in facts.items():
            versions.setdefault(name, set()).update([version] if version else [])
    for row in rows:
        versions.setdefault(row["backend"], set()).add(row["solver_version"])
    return versions


def _changed(old: dict[str, set[str]], new: dict[str, set[str]]) -> list[str]:
    return [
        f"{name}: {' and '.join(sorted(old[name]))} -> {' and '.join(sorted(versions))}"
        for name, versions in new.items()
        if versions and old.get(name) and old[name] != versions
    ]


def _label(row: Row) -> str:
    usual = {name: how.default for name, how in FIELDS.items()} | {"dimension": 1}
    named = (name for name in _MATCHED if name not in ("target", "formulation", *_ROUTE))
    words = [*map(row.get, _ROUTE), "on", row["target"]]
    words += [
        f"{name}={row[name]}"
        for name in named
        if row[name] != usual.get(name) and not row.get("program")
    ]
    return " ".join(filter(None, words))
