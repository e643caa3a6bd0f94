"""Runs a plug-in's checks in a supervised process, so that a hang or a crash is a failed check."""

import threading
from collections.abc import Callable, Iterator

from bernbench.backends.conformance import Check, Conformance
from bernbench.backends.registry import get_backend
from bernbench.cli import plugins
from bernbench.formulations.registry import REGISTERED
from bernbench.studies.running.phases import Enter, Phase
from bernbench.studies.running.progress import long_step, say
from bernbench.studies.running.workers.supervisor import Lost, SupervisedProcess

Checker = Callable[[str], Conformance]


class _Checker:
    def __init__(self, sources: list[str] | None, enter: Enter) -> None:
        self.sources, self.enter = sources, enter

    def check(self, checker: Checker, name: str, seconds: float) -> Iterator[Conformance]:
        plugins.load(self.sources)
        self.enter(Phase.SOLVING, seconds)
        yield checker(name)


def is_builtin(name: str) -> bool:
    return REGISTERED[name].builtin if name in REGISTERED else get_backend(name).builtin


def isolated(sources: list[str] | None, seconds: float, checker: Checker, name: str) -> Conformance:
    """``checker(name)``, in a process that loads these plug-ins and then has this long."""
    process = SupervisedProcess(None, threading.Event(), attached=True)
    try:
        with long_step(f"Checking {name}"):
            process.start(_Checker, sources)
            [(report, _)] = process.call("check", checker, name, seconds)
    except Lost as lost:
        report = Conformance(name, (Check("finishing", "fail", lost.why),))
    finally:
        if last_words := process.close().strip():
            say(last_words)
    return report
