"""A flag for each field of Problem, made from its declaration."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from inspect import Parameter, signature
from typing import Annotated, Any

import typer

from bernbench.errors import InvalidProblem
from bernbench.formulations.fields import FIELDS, Field
from bernbench.inputs import number

Command = Callable[..., Any]


def with_problem_flags(
    *others: Command, without: Collection[str] = (), **changed: dict[str, Any]
) -> Callable[[Command], Command]:
    """Give ``command(..., **flags)`` a flag for each field, and the options of ``others``.

    A field gets none if it is a parameter or in ``without``. ``changed`` amends its declaration.
    """

    def give(command: Command) -> Command:
        own = signature(command).parameters
        names = [name for name in FIELDS if name not in (*own, *without)]
        flags = [_flag(name, replace(FIELDS[name], **changed.get(name, {}))) for name in names]
        return with_options_of(*others, first=flags)(command)

    return give


def with_options_of(
    *others: Command, first: Sequence[Parameter] = ()
) -> Callable[[Command], Command]:
    """Give ``command(..., **flags)`` the options of other functions, after its own."""

    def give(command: Command) -> Command:
        flags = [
            *first,
            *(p for p in signature(command).parameters.values() if p.kind != p.VAR_KEYWORD),
        ]
        for other in others:
            flags += [p for p in signature(other).parameters.values() if p.default is not p.empty]
        flags = [p.replace(kind=p.KEYWORD_ONLY) for p in flags]
        command.__signature__ = signature(command).replace(parameters=flags)  # type: ignore[attr-defined]
        command.__annotations__ |= {flag.name: flag.annotation for flag in flags}
        return command

    return give


def read_problem_flags(typed: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of a Problem, from the text of its flags."""
    arguments = {}
    for name, text in typed.items():
        try:
            arguments[name] = FIELDS[name].read(text)
        except InvalidProblem as error:
            takes_words = FIELDS[name].kind == "text" or "auto" in (FIELDS[name].metavar or "")
            no_number = not takes_words and isinstance(number(text), str)
            why = f"{name} takes numbers, not {text!r}." if no_number else str(error)
            raise InvalidProblem(re.sub(f"^{name}", _spelled(name), why)) from None
    return arguments


def _spelled(name: str) -> str:
    return f"--{FIELDS[name].flag or name.replace('_', '-')}"


def _flag(name: str, how: Field) -> Parameter:
    option = typer.Option(
        _spelled(name), help=how.help, metavar=how.metavar, show_default=how.default is not None
    )
    if how.repeatable:
        several = Annotated[list[str] | None, option]
        return Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=several)
    annotation = Annotated[bool, option] if how.kind == "bool" else Annotated[str, option]
    default = {...: Parameter.empty, None: how.absent}.get(how.default, how.default)
    return Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=annotation)
