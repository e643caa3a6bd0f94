"""Solves one problem in a supervised process, and shows each part of the outcome as it comes."""

import json
import sys
import threading
import warnings
from collections.abc import Generator
from contextlib import ExitStack, closing, suppress
from typing import Any

import typer

from bernbench.cli.request import Request
from bernbench.cli.solving import records
from bernbench.cli.solving.job import Event, Job
from bernbench.errors import Error
from bernbench.judging.verdict import Verdict
from bernbench.studies.running.phases import Phase, killed
from bernbench.studies.running.progress import long_step, say
from bernbench.studies.running.workers.supervisor import Lost, SupervisedProcess


def solve_and_show(request: Request) -> None:
    """Print the answer, then its score.

    Exits with 1 without an answer or with a fit that was too poor to save, and with 130 at Ctrl-C.
    """
    record = records.undiagnosed("Not diagnosed.") if request.diagnose else {}
    interrupted = is_unsaved = False
    try:
        with closing(_events(request)) as events, ExitStack() as step:
            for kind, content in events:
                step.close()
                if kind == "doing":
                    step.enter_context(long_step(content))
                elif kind == "warning":
                    warnings.warn(content[0], content[1], stacklevel=1)
                elif kind == "unsaved":
                    say(content)
                    is_unsaved = True
                else:
                    record |= content
                    if kind in records.PARTS and not request.as_json:
                        print(records.text(kind, record), flush=True)
    except KeyboardInterrupt:
        say("Interrupted.")
        interrupted = True
    if request.as_json and record.get("status"):
        print(json.dumps(records.strict(record), indent=2))
    if interrupted or is_unsaved or record["coefficients"] is None:
        raise typer.Exit(130 if interrupted else 1)


def _events(request: Request) -> Generator[Event, None, None]:
    """The job's events. If its process is lost, they end with what that means for the record."""
    process = SupervisedProcess(None, threading.Event(), attached=True)
    seen: dict[str, Any] = {}
    with ExitStack() as running:
        running.callback(process.close)
        try:
            process.start(Job, request, _registered(request.backend))
            for event, _ in process.call("events"):
                seen.update([event])
                yield event
            return
        except Lost as error:
            running.pop_all()
            lost, last_words = error, process.close().strip()
    if last_words:
        say(last_words)
    if "blank" not in seen:
        raise Error(lost.why)
    if "score" in seen:
        yield "diagnosis", records.undiagnosed(f"A trial ended the diagnosis. {lost.why}")
        return
    if "answer" in seen:
        yield "score", {"verdict": None, "reason": f"Not judged. {lost.why}"}
        return
    status, why = "failed", lost.why
    if (lost.verdict, lost.phase) == (Verdict.TIMEOUT, Phase.SOLVING):
        status, why = "time-limit", killed(seen["blank"]["backend"], request.time_limit)
    yield "answer", {"status": status, "message": why}
    if request.judge:
        yield "score", {"verdict": str(lost.verdict), "reason": f"No answer ({status})."}


def _registered(backend: str) -> bytes | None:
    """The backend as a pickle, if a script that runs this command has registered it."""
    if registry := sys.modules.get("bernbench.backends.registry"):
        import cloudpickle

        with suppress(Exception):  # The job then looks for it by name, and says what is wrong.
            if not (found := registry.get_backend(backend)).builtin:
                return cloudpickle.dumps(found)
    return None
