"""An answer that was computed elsewhere: a plain file of numbers, with a few optional facts."""

import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from bernbench.backends.contract import RawSolution, Status, Times
from bernbench.errors import InvalidProblem
from bernbench.formulations.files.formats import split_name
from bernbench.formulations.files.text import Lines, quoted
from bernbench.formulations.program import Program
from bernbench.inputs import choice, positive_number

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
    return RawSolution(Status.FAILED, raw_status=f"{kind} answer", message=message)


def _parsed(lines: Lines, program: Program, counts: list[int]) -> RawSolution:
    vectors: dict[str, list[float]] = {"x": [], "y": []}
    vector, facts = vectors["x"], {}
    for line in lines:
        words = re.findall(r"[^\s,;:=\[\]{}()\"]+", re.split("[#%]", line)[0])
        key = words[0].lower() if words else ""
        if key in _FACTS:
            facts[key] = _fact(lines, key, " ".join(words[1:]))
            continue
        if key in vectors:
            vector, words = vectors[key], words[1:]
        vector += map(lines.real, words)
    x, y = vectors.values()
    status = facts.get("status", Status.OPTIMAL)
    if len(x) not in counts and (x or status in (Status.OPTIMAL, Status.INACCURATE)):
        sizes = " or ".join(map(str, counts))
        hint = " Write decimals with a point." * (len(x) > max(counts))
        raise InvalidProblem(f"it has {len(x)} numbers, for {sizes} variables.{hint}")
    if y and len(y) != program.b.size:
        raise InvalidProblem(f"y has {len(y)} numbers, but the program has {program.b.size} rows.")
    seconds = facts.get("time")
    return RawSolution(
        status,
        np.array(x[: program.c.size]) if x else None,
        np.array(y) if y else None,
        facts.get("iterations"),
        None if seconds is None else Times(0.0, seconds, seconds),
        raw_status=str(facts.get("status", "")),
        tolerance=facts.get("tolerance"),
        settings={key: facts[key] for key in facts.keys() & {"tolerance"}},
    )


def _fact(lines: Lines, key: str, word: str) -> Any:
    if key == "iterations":
        return lines.whole(word, key, most=2**53)
    if key == "time":
        if (seconds := lines.real(word)) < 0:
            raise lines.error(f"time is in seconds, and cannot be {quoted(word)}.")
        return seconds
    value = word[:40] if key == "status" else lines.real(word)
    try:
        return (
            Status(choice(key, value, Status)) if key == "status" else positive_number(key, value)
        )
    except InvalidProblem as error:
        raise lines.error(str(error)) from None
