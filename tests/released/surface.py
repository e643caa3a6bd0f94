"""What a program can be written against: names, parameters, attributes and flags.

Run it under a release to record that release: python surface.py > VERSION/surface.json
"""

import dataclasses
import enum
import inspect
import json
import sys
from importlib import import_module

import typer

MODULES = ["bernbench.bases.matrices", "bernbench.bases.arithmetic"]


def parameters(function):
    try:
        found = inspect.signature(function).parameters.values()
    except ValueError:
        return []
    return [
        f"{p.kind.name} {p.name}" + f"={p.default!r}" * (p.default is not p.empty) for p in found
    ]


def members(name, value):
    """The entry of a function or class, and one for each of its public attributes."""
    if isinstance(value, enum.EnumType):
        return {f"{name}.{member.name}": [member.value] for member in value}
    found = {name: parameters(value) if callable(value) else []}
    if isinstance(value, type):
        own = [base for base in value.__mro__ if base.__module__.startswith("bernbench")]
        fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
        for attribute in {*(n for base in own for n in vars(base)), *(f.name for f in fields)}:
            if not attribute.startswith("_"):
                member = getattr(value, attribute, None)
                found[f"{name}.{attribute}"] = parameters(member) if callable(member) else []
    return found


def python_names():
    import bernbench as bb

    found = {}
    for name in bb.__all__:
        found |= members(name, getattr(bb, name))
    for imported_as in MODULES:
        module = import_module(imported_as)
        for name, value in vars(module).items():
            if not name.startswith("_") and getattr(value, "__module__", "") == module.__name__:
                found |= members(f"{imported_as}.{name}", value)
    return dict(sorted(found.items()))


def commands():
    from bernbench.cli import app

    return {
        name: [
            " ".join([*p.opts, *p.secondary_opts]) if p.opts[0].startswith("-") else "ARGUMENT"
            for p in command.params
        ]
        for name, command in typer.main.get_command(app).commands.items()
    }


if __name__ == "__main__":
    from bernbench.backends.registry import list_backends

    backends = [backend.name for backend in list_backends()]
    record = {"python": python_names(), "commands": commands(), "backends": backends}
    json.dump(record, sys.stdout, indent=1, ensure_ascii=False)
    print()
