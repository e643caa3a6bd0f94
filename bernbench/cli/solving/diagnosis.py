"""What ``solve`` prints about the cause of a miss."""

import json
import shlex
from typing import Any


def hint_lines(record: dict[str, Any]) -> dict[str, str]:
    """For a miss that was not diagnosed."""
    return {"cause": "Add --diagnose to find it by experiment."}


def lines(record: dict[str, Any]) -> dict[str, str]:
    """The cause with its evidence, and the remedy as flags."""
    found = record["diagnosis"]
    cause = ". ".join(filter(None, (found["cause"], found["reason"])))
    return {"cause": cause, "remedy": flags(found["remedy"] or {})}


def flags(remedy: dict[str, Any]) -> str:
    """The flags that stand for these arguments of ``bb.solve``."""
    words = []
    for name, value in remedy.items():
        if name != "options":
            words += [f"--{name}", str(value)]
    for name, value in remedy.get("options", {}).items():
        words += ["--option", f"{name}={value if isinstance(value, str) else json.dumps(value)}"]
    return shlex.join(words)


def undiagnosed(why: str) -> dict[str, Any]:
    """The record's key where no diagnosis could be made."""
    return {"diagnosis": {"cause": None, "remedy": None, "reason": why, "trials": []}}
