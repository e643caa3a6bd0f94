"""A study as it is declared, in a TOML file or in Python."""

import os
import re
import sys
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields
from pathlib import Path
from typing import Any

import tomli_w

from bernbench.errors import InvalidProblem
from bernbench.inputs import choice, flag, number, positive_number, suggestion, whole_number
from bernbench.judging.programs.reference import TIME_LIMIT
from bernbench.judging.verdict import DEFAULT_ACCURACY
from bernbench.studies.planning.sweep import (
    AXES,
    MAX_MISSES,
    MAX_REPEATS,
    PATH_HINT,
    Sweep,
    as_table,
    blame,
    known_keys,
    path_text,
    read_sweep,
)
from bernbench.text_files import decode

MAX_FILE_BYTES = 10_000_000
MAX_REMEDIES = 20
KNOWN_REMEDIES = "known"
"""As ``try_remedies``: only the remedies in the solvers' Traits, which need no diagnosis."""
OPENINGS = (
    "frontiers",
    "plateau",
    "causes",
    "constraints",
    "error",
    "layers",
    "precision",
    "scale",
    "rates",
)
"""What a report can open with. All but the first two are sections, which lend their first chart."""

_BUILTIN = Path(__file__).parents[1] / "builtin"


@dataclass(frozen=True)
class Study:
    """Sweeps, and the settings that they share. Each value is checked here, on construction.

    Args:
        name: Names the report and the default output folder.
        sweeps: Mappings with the keys of a ``[[sweep]]``, or one. A target may be a callable.
        description: A sentence for the report.
        accuracy: The share of a problem's scale within which an answer counts as accurate.
        time_limit: Seconds for one solve.
        reference_time_limit: Seconds of processor time for the certified optimum of one Program.
        memory_limit: Gigabytes for one worker. By default three quarters of the machine's.
        repeats: Solves of each attempt; its times are their medians.
        repeat_if_under: Seconds in the solver. A solve that takes longer is not repeated.
        conditioning: Whether to compute condition numbers and rounding floors.
        diagnose: Whether to find the cause of each miss by further trials, as ``bb.diagnose`` does.
        try_remedies: With "known", each solver's known remedies are tried in each league, and the
            best become more rows. A number also adds that many of its diagnoses' remedies.
        stop_after_misses: A route that misses at this many degrees running is not run higher.
        opening: The report's first picture, such as "frontiers". By default the results decide.
        plugins: Files or modules that register backends, layers or formulations.
        source: The file that the study was read from. Relative paths start beside it.

    Examples:
        >>> import bernbench as bb
        >>> study = bb.Study("first", {"target": "f2", "degree": "2..8 by 2"}, time_limit=5)
        >>> study.sweeps[0].degree
        (2, 4, 6, 8)
        >>> bb.Study.from_toml(study.to_toml()) == study
        True
    """

    name: str
    sweeps: Sequence[Any]
    _: KW_ONLY
    description: str = ""
    accuracy: float = DEFAULT_ACCURACY
    time_limit: float = 60.0
    reference_time_limit: float = TIME_LIMIT
    memory_limit: float | None = None
    repeats: int = 1
    repeat_if_under: float | None = None
    conditioning: bool = True
    diagnose: bool = False
    try_remedies: int | str | None = None
    stop_after_misses: int | None = None
    opening: str | None = None
    plugins: Sequence[str] = ()
    source: Path | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise InvalidProblem(f'name must be text, such as "my-study", not {self.name!r}.')
        if not isinstance(self.description, str):
            raise InvalidProblem(f"description must be text, not {self.description!r}.")
        memory = number(self.memory_limit)
        checked = {
            "name": self.name.strip(),
            "description": self.description.strip(),
            "accuracy": positive_number("accuracy", number(self.accuracy)),
            "time_limit": positive_number("time_limit", number(self.time_limit)),
            "reference_time_limit": positive_number(
                "reference_time_limit", number(self.reference_time_limit)
            ),
            "memory_limit": None if memory is None else positive_number("memory_limit", memory),
            "repeats": whole_number("repeats", number(self.repeats), 1, MAX_REPEATS),
            "conditioning": flag("conditioning", self.conditioning),
            "diagnose": flag("diagnose", self.diagnose),
            "plugins": _plugins(self.plugins),
            "sweeps": _sweeps(self.sweeps),
        }
        if self.try_remedies is not None:
            checked["try_remedies"] = _remedies(self.try_remedies)
        if (misses := self.stop_after_misses) is not None:
            checked["stop_after_misses"] = whole_number(
                "stop_after_misses", number(misses), 0, MAX_MISSES
            )
        if (seconds := self.repeat_if_under) is not None:
            checked["repeat_if_under"] = positive_number("repeat_if_under", number(seconds))
        if self.opening is not None:
            checked["opening"] = choice("opening", self.opening, OPENINGS)
        for key, value in checked.items():
            object.__setattr__(self, key, value)
        if self.try_remedies not in (None, 0, KNOWN_REMEDIES) and not self.diagnose:
            raise InvalidProblem(
                "A number in try_remedies counts the diagnoses' remedies. Add diagnose = true, "
                f'or write try_remedies = "{KNOWN_REMEDIES}".'
            )
        if not self.diagnose and any(sweep.diagnose[0] for sweep in self.sweeps):
            raise InvalidProblem(
                "The key 'diagnose' belongs at the top of the study, above the first [[sweep]]. "
                "A sweep can only turn it off."
            )

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> "Study":
        """Read a TOML file in Unicode or Windows-1252. The name defaults to the file's."""
        file = Path(path).expanduser()
        try:
            with file.open("rb") as stream:
                data = stream.read(MAX_FILE_BYTES + 1)
        except OSError as error:
            raise InvalidProblem(f"Cannot read the study '{file}': {error.strerror}.") from None
        with blame(str(file)):
            return cls.from_dict(_read(data), file.absolute())

    @classmethod
    def from_toml(cls, text: str) -> "Study":
        """Read the text of a study file."""
        return cls.from_dict(_parse(text))

    @classmethod
    def from_dict(cls, table: Mapping[str, Any], source: Path | None = None) -> "Study":
        """Read a mapping with the keys of a study file."""
        below = dict.fromkeys(AXES, "under a [[sweep]] heading")
        given = known_keys(table, (*SETTINGS, "sweep", "sweeps"), below)
        if "sweep" in given and "sweeps" in given:
            raise InvalidProblem("Both 'sweep' and 'sweeps' are given. Use 'sweep' throughout.")
        sweeps = given.pop("sweep", given.pop("sweeps", ()))
        name = given.pop("name", source.stem if source else "study")
        return cls(name, sweeps, source=source, **given)

    def to_toml(self) -> str:
        """The study as a file, with every default and range written out."""
        return as_toml({key: getattr(self, key) for key in SETTINGS}, map(as_table, self.sweeps))

    @property
    def default_folder(self) -> Path:
        """results/NAME, with whatever a path would misread in NAME replaced."""
        encoding = sys.getfilesystemencoding()
        name = self.name.encode(encoding, "replace").decode(encoding)
        return Path("results", re.sub(r"[^\w.-]+", "-", name)[:60].strip(".-") or "study")


SETTINGS = tuple(entry.name for entry in fields(Study) if entry.name not in ("sweeps", "source"))


def as_toml(settings: Mapping[str, Any], sweeps: Iterable[Mapping[str, Any]]) -> str:
    """The text of a study file. A setting that is None is left out."""
    top = {key: value for key, value in settings.items() if value is not None}
    # As a table each, since a list of short tables would be written inline.
    tables = [tomli_w.dumps({"sweep": sweep}) for sweep in sweeps]
    return "\n".join([tomli_w.dumps(top), *(t.replace("[sweep]", "[[sweep]]", 1) for t in tables)])


def builtin_studies() -> dict[str, Study]:
    """The studies that ship with bernbench, by name."""
    return {name: Study.from_file(path) for name, path in _builtin_files().items()}


def find_study(given: Study | Mapping[str, Any] | str | os.PathLike[str]) -> Study:
    """The Study for a mapping, a file, or the name of a built-in study."""
    if isinstance(given, Study):
        return given
    if isinstance(given, Mapping):
        return Study.from_dict(given)
    if not isinstance(given, str | os.PathLike):
        raise InvalidProblem(f"Expected a Study, a file or a built-in study's name, not {given!r}.")
    text, builtin = os.path.expanduser(given), _builtin_files()
    if os.path.exists(text) and not os.path.isdir(text):
        return Study.from_file(text)
    try:
        return Study.from_file(builtin[choice("study", text, builtin)])
    except InvalidProblem:
        beside = [str(path) for path in sorted(Path(os.path.dirname(text)).glob("*.toml"))]
        known = [*builtin, *beside]
        raise InvalidProblem(
            f"'{text}' is neither a study file nor a built-in study. "
            + (suggestion(text, known) if known else "'bernbench init FILE' writes one.")
        ) from None


def _builtin_files() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_BUILTIN.glob("*.toml"))}


def _remedies(given: Any) -> int | str:
    if not isinstance(count := number(given), str | bool):
        return whole_number("try_remedies", count, 0, MAX_REMEDIES)
    if str(given).strip().lower() != KNOWN_REMEDIES:
        raise InvalidProblem(
            f'try_remedies must be "{KNOWN_REMEDIES}" or a whole number, not {given!r}.'
        )
    return KNOWN_REMEDIES


def _plugins(given: Any) -> tuple[str, ...]:
    entries = given if isinstance(given, list | tuple) else [given]
    if not all(isinstance(entry, str | os.PathLike) for entry in entries):
        raise InvalidProblem(f"plugins must list files or modules, not {given!r}.")
    return tuple(dict.fromkeys(map(path_text, entries)))


def _sweeps(given: Any) -> tuple[Sweep, ...]:
    tables = given if isinstance(given, list | tuple) else [given]
    if not tables:
        raise InvalidProblem("There is no [[sweep]]. 'bernbench init FILE' writes an example.")
    sweeps = []
    for count, table in enumerate(tables, 1):
        with blame(f"sweep {count}"):
            sweeps.append(table if isinstance(table, Sweep) else read_sweep(table, SETTINGS))
    return tuple(sweeps)


def _read(data: bytes) -> dict[str, Any]:
    if len(data) > MAX_FILE_BYTES:
        raise InvalidProblem(f"The file is over {MAX_FILE_BYTES:,} bytes, so it is no study file.")
    return _parse(decode(data))


def _parse(text: str) -> dict[str, Any]:
    lines = re.split(r"\r*\n|\r", text.lstrip("\ufeff").rstrip("\x1a\0"))
    try:
        return tomllib.loads("\n".join(lines))
    except RecursionError:
        raise InvalidProblem("Its lists are nested too deeply.") from None
    except ValueError as error:
        where = re.search(r"at line (\d+)", str(error))
        line = lines[int(where[1]) - 1].strip()[:200] if where else ""
        hint = ""
        if re.search("[“”‘’\u00a0]", line):
            hint = " Replace its curly quotes or no-break spaces with plain ones."
        elif "\\" in line:
            hint = f" {PATH_HINT}"
        elif re.search(r"=\s*[-+]?\d+,\d+([eE][-+]?\d+)?\s*(#|$)", line):
            hint = " Write a decimal with a point, as in 0.5, and a list in brackets, as in [0, 5]."
        elif re.search(r"=[^\[{]*,", line):
            hint = " A list goes in brackets."
        elif re.search(r"[=\[,]\s*[-+]?(\.\d|\d+\.\s*([,\]#]|$))", line):
            hint = " A number needs a digit on each side of its point, as in 0.5 and 1.0."
        elif "Invalid value" in str(error) or re.search(r"\.\.|=.*\d\s*[-*/^:]", line):
            hint = " Text and ranges go in quotes; true and false are lower case."
        shown = f": {line!r}" if line else ""
        raise InvalidProblem(f"Not valid TOML. {error}{shown}.{hint}") from None
