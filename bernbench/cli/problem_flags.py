"""A flag for each field of Problem, made from its declaration."""

import re
from collections.abc import Callable, Mapping
from inspect import Parameter, signature
from typing import Annotated, Any

import typer

from bernbench.errors import InvalidProblem
from bernbench.formulations.fields import FIELDS
from bernbench.inputs import number


def with_problem_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give ``command(..., **typed)`` a flag for each field that it has no parameter for."""
    own = signature(command).parameters
    flags = [_flag(name) for name in FIELDS if name not in own]
    kept = [p.replace(kind=p.KEYWORD_ONLY) for p in own.values() if p.kind != p.VAR_KEYWORD]
    command.__signature__ = signature(command).replace(parameters=[*flags, *kept])  # type: ignore[attr-defined]
    command.__annotations__ |= {flag.name: flag.annotation for flag in flags}
    return command


def read_problem_flags(typed: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of a Problem, from the text of its flags."""
    arguments = {}
    for name, text in typed.items():
        try:
            arguments[name] = FIELDS[name].read(text)
        except InvalidProblem as error:
            no_number = FIELDS[name].kind != "text" and isinstance(number(text), str)
            why = f"{name} takes numbers, not {text!r}." if no_number else str(error)
            raise InvalidProblem(re.sub(f"^{name}", _spelled(name), why)) from None
    return arguments


def _spelled(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _flag(name: str) -> Parameter:
    how = FIELDS[name]
    option = typer.Option(
        _spelled(name), help=how.help, metavar=how.metavar, show_default=how.default is not None
    )
    if how.repeatable:
        several = Annotated[list[str] | None, option]
        return Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=several)
    annotation = Annotated[bool, option] if how.kind == "bool" else Annotated[str, option]
    default = {...: Parameter.empty, None: how.absent}.get(how.default, how.default)
    return Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=annotation)
