"""What identifies a run in a paper: its dates, its releases, and a digest of what it studied."""

from typing import NamedTuple

from bernbench.inputs import listed
from bernbench.studies.planning.fingerprints import digest
from bernbench.studies.planning.problem_subject import ProblemSubject
from bernbench.studies.results.reading import Results
from bernbench.text_files import one_line

_DIGITS = 12


class Citation(NamedTuple):
    """``dates`` are in UTC, and empty until an attempt has run. ``versions`` are bernbench's."""

    name: str
    dates: str
    versions: list[str]
    digest: str

    @property
    def line(self) -> str:
        software = f"bernbench {listed(self.versions)}" if self.versions else "bernbench"
        return f"{software}, study “{self.name}”, digest {self.digest}, run {self.dates}."


def citation(results: Results) -> Citation:
    """The digest depends on no folder, date or machine, so a repeat of the study has it too.

    The resolved study names each of its files by a hash of the content. It only has the name of
    a target that is a Python function, so the digest of that one's code is added.
    """
    subjects = map(results.subject, results.table.drop_duplicates("problem").row)
    functions = {
        subject.function
        for subject in subjects
        if isinstance(subject, ProblemSubject) and subject.function and "data" not in subject.facts
    }
    releases = {found.get("packages", {}).get("bernbench") for found in results.environments}
    return Citation(
        one_line(results.name),
        " to ".join(results.dates),
        sorted(filter(None, releases)),
        digest(sorted({part.study["resolved"] for part in results.parts}), sorted(functions))[
            :_DIGITS
        ],
    )
