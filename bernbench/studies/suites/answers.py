"""An answer that was computed elsewhere: a plain file of numbers, with a few optional facts."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from bernbench.backends.contract import RawSolution, Status, Times
from bernbench.errors import InvalidProblem
from bernbench.inputs import positive_number
from bernbench.numerics.arithmetic import Floats
from bernbench.programs.files.formats import split_name
from bernbench.programs.files.text import Lines
from bernbench.programs.program import Program
from bernbench.studies.suites.statuses import is_status, status_of
from bernbench.studies.suites.vectors import WordLine, split, values
from bernbench.text_files import quoted

_FACTS = "status", "tolerance", "iterations", "time"
_BYTES_A_NUMBER, _BYTES_BESIDES = 1000, 1_000_000
"""A larger file is no answer. Solvers in extended precision print some hundred digits."""


def answer_files(folder: Path) -> dict[str, list[Path]]:
    """The files that may be answers, by their name up to the first dot, in lower case."""
    try:
        paths = sorted(path for path in folder.iterdir() if path.is_file())
    except OSError as error:
        raise InvalidProblem(
            f"Cannot read the folder of answers '{folder}': {error.strerror}."
        ) from None
    found = defaultdict(list)
    for path in paths:
        if not split_name(path)[1] and not path.name.startswith("."):
            found[path.name.partition(".")[0].lower()].append(path)
    return dict(found)


def read_answer(name: str, paths: list[Path], program: Program, counts: list[int]) -> RawSolution:
    """The answer in one of ``paths``, or a failure that says what is wrong with it.

    ``counts`` has the numbers of variables in the Program's files. Its own come first in each.
    """
    paths = [path for path in paths if path.suffix.lower() == ".txt"] or paths
    if not paths:
        return _failure("missing", f"There is no file {name}.txt.")
    if len(paths) > 1:
        both = " and ".join(path.name for path in paths[:2])
        return _failure("malformed", f"Both {both} may be the answer. Keep one, as {name}.txt.")
    limit = _BYTES_BESIDES + _BYTES_A_NUMBER * (max(counts) + program.b.size)
    try:
        with paths[0].open("rb") as stream:
            data = stream.read(limit + 1)
        if len(data) > limit:
            raise InvalidProblem(f"it has over {limit:,} bytes.")
        return _parsed(Lines(data), program, counts)
    except (InvalidProblem, OSError) as error:
        why = error.strerror if isinstance(error, OSError) else error
        return _failure("malformed", f"{paths[0].name}: {why}")


def _failure(kind: str, message: str) -> RawSolution:
    return answer(Status.FAILED, None, None, {"status": f"{kind} answer", "message": message})


def _parsed(lines: Lines, program: Program, counts: list[int]) -> RawSolution:
    rows, facts = _sorted_out(lines)
    x, x_note = _numbers(lines, rows["x"], counts)
    y, y_note = _numbers(lines, rows["y"], [program.b.size])
    status = status_of(facts.get("status", Status.OPTIMAL))
    if len(x) not in counts and (x or status in (Status.OPTIMAL, Status.INACCURATE)):
        sizes = " or ".join(map(str, counts))
        raise InvalidProblem(f"it has {len(x)} numbers, for {sizes} variables.")
    if y and len(y) != program.b.size:
        raise InvalidProblem(f"y has {len(y)} numbers, but the program has {program.b.size} rows.")
    return answer(
        status,
        np.array(x[: program.c.size]) if x else None,
        np.array(y) if y else None,
        facts | {"message": f"{x_note} {y_note}".strip()},
    )


def answer(
    status: Status, x: Floats | None, y: Floats | None, facts: dict[str, Any]
) -> RawSolution:
    """``facts`` may have a message and the four that a file can state, with its word for status."""
    seconds, tolerance = facts.get("time"), facts.get("tolerance")
    return RawSolution(
        status,
        x,
        y,
        facts.get("iterations"),
        None if seconds is None else Times(0.0, seconds, seconds),
        raw_status=facts.get("status") or "",
        message=facts.get("message") or "",
        tolerance=tolerance,
        settings={} if tolerance is None else {"tolerance": tolerance},
    )


def _sorted_out(lines: Lines) -> tuple[dict[str, list[WordLine]], dict[str, Any]]:
    """The rows of x and of y, and the facts."""
    vectors: dict[str, list[WordLine]] = {"x": [], "y": []}
    facts: dict[str, Any] = {}
    rows = vectors["x"]
    for line in lines:
        row = split(lines.number, line)
        if not row.words:
            continue
        key, rest = row.words[0].lower(), row.words[1:]
        if key not in _FACTS and is_status(" ".join(row.words)):
            key, rest = "status", row.words
        if key in _FACTS:
            fact = _fact(lines, key, " ".join(rest))
            if facts.setdefault(key, fact) != fact:
                raise lines.error(f"{key} is given twice. Keep one answer in a file.")
        elif key in vectors:
            rows = vectors[key]
            if rows and not rest:
                raise lines.error(f"{key} starts again here. Keep one answer in a file.")
            if not rows:
                rows.append(row._replace(words=[]))
            if rest:
                rows.append(
                    WordLine(row.line, row.text.partition(row.words[0])[2].lstrip(" =:"), rest)
                )
        else:
            rows.append(row)
    return vectors, facts


def _numbers(lines: Lines, rows: list[WordLine], counts: list[int]) -> tuple[list[float], str]:
    words, note = values(rows, counts)
    numbers = []
    for lines.number, word in words:  # So that an error names the word's line.
        numbers.append(lines.real(word))
    return numbers, note


def _fact(lines: Lines, key: str, word: str) -> Any:
    if key == "iterations":
        return lines.whole(word, key, most=2**53)
    if key == "time":
        if (seconds := lines.real(word)) < 0:
            raise lines.error(f"time is in seconds, and cannot be {quoted(word)}.")
        return seconds
    value = None if key == "status" else lines.real(word)
    try:
        if key == "tolerance":
            return positive_number(key, value)
        status_of(word)
    except InvalidProblem as error:
        raise lines.error(str(error)) from None
    return word
