"""Writes one solve as data and a script that repeats it.

A built-in route's script runs without bernbench. It is cut from the source of the route that ran,
so the two cannot drift apart. A plug-in is written against bernbench, so its script needs that.
"""

import ast
import inspect
import math
import sys
from collections.abc import Callable, Iterable, Sequence
from copy import copy
from functools import cache
from typing import Any

import numpy as np

from bernbench.backends.contract import Settings
from bernbench.backends.layers import load_route
from bernbench.backends.registry import get_backend
from bernbench.backends.solve_program import require_fit
from bernbench.backends.solvers import load_solver
from bernbench.backends.solvers.records import Conic, Reply
from bernbench.errors import Unavailable, Unsupported
from bernbench.programs.files.npz import pack_program, read_arrays
from bernbench.programs.program import Program

DATA_FILE, SCRIPT_FILE = "program.npz", "reproduce.py"
PICKLE_FILE = "backend.pickle"

_SCRIPT = '''\
"""Solves the program in {data_file}, which lies beside this file, on the route {name}.

Written with {version}. NumPy and SciPy are needed too.
"""

{imports}
from pathlib import Path

OPTIONS = {options}


{definitions}


if __name__ == "__main__":
    program = Conic(**read_arrays(Path(__file__).with_name("{data_file}")))
    reply = {function}({arguments})
    print_reply(program, reply)
'''

_PLUGIN_SCRIPT = '''\
"""Solves the program in {data_file}, which lies beside this file, with a plugged-in backend.

It needs bernbench, and whatever the plug-in imports. To try another version of the plug-in:

    python {script_file} path/to/plugin.py
"""

import sys
from pathlib import Path

import bernbench as bb
from bernbench.backends.plugins import load_plugin

BACKEND = {name!r}
PLUGINS = {plugins!r}
TOLERANCE = {settings.tolerance!r}
TIME_LIMIT = {settings.time_limit!r}
OPTIONS = {options}

if __name__ == "__main__":
    here = Path(__file__).resolve().parent
    for plugin in sys.argv[1:] or PLUGINS:
        folder = Path.cwd() if sys.argv[1:] else here
        sys.path.append(str((folder / plugin).parent))  # For what it imports while it solves.
        load_plugin(plugin, folder)
    program = bb.read_program(here / "{data_file}")
    raw = bb.solve_program(
        program, BACKEND, tolerance=TOLERANCE, time_limit=TIME_LIMIT, options=OPTIONS, verbose=True
    )
    print(f"status: {{raw.status}} ({{raw.raw_status}})")
    print(f"iterations: {{raw.iterations}}")
    if raw.message:
        print(f"message: {{raw.message}}")
    if raw.x is not None:
        print(f"objective: {{raw.objective}}")
        print(f"x: {{raw.x.tolist()}}")
    if raw.y is not None:
        print(f"y: {{raw.y.tolist()}}")
'''

UNPICKLING_PLUGIN = f'''\
"""Registers a backend from a script or notebook. It needs the Python version that saved it."""

import pickle
from pathlib import Path

from bernbench.backends.registry import install_backend

install_backend(pickle.loads(Path(__file__).with_name("{PICKLE_FILE}").read_bytes()))
'''


def print_reply(program: Conic, reply: Reply) -> None:
    print(f"status: {reply.status} ({reply.raw_status})")
    print(f"iterations: {reply.iterations}")
    if reply.x is not None and reply.status not in ("infeasible", "unbounded"):
        x = np.asarray(reply.x)
        print(f"objective: {0.5 * x @ (program.P @ x) + program.c @ x + program.offset}")
        print(f"x: {x.tolist()}")


def reproducer_files(
    program: Program, backend_name: str, settings: Settings
) -> dict[str, bytes | str]:
    """The contents of program.npz and reproduce.py, by name."""
    backend = get_backend(backend_name)
    if not backend.is_route:
        raise Unsupported(
            f"{backend.name} cannot run without bernbench; only the built-in outside solvers can."
        )
    require_fit(backend, program)
    if reason := backend.missing():
        raise Unavailable(f"{backend.name} is unavailable: {reason}")
    backend.check_options(settings.options)
    route = load_route(backend.name)
    bound = route.solve.keywords
    functions = [route.solve.func, *filter(callable, bound.values()), read_arrays, print_reply]
    imports, definitions = _extract(functions)
    keywords = [f"{key}={getattr(value, '__name__', repr(value))}" for key, value in bound.items()]
    script = _SCRIPT.format(
        data_file=DATA_FILE,
        name=backend.name,
        version=backend.version(),
        imports=imports,
        options=_literal(load_solver(backend.name).options(settings)),
        definitions=definitions,
        function=route.solve.func.__name__,
        arguments=", ".join(["program", "OPTIONS", "verbose=True", *keywords]),
    )
    return {DATA_FILE: pack_program(program), SCRIPT_FILE: script}


def plugin_reproducer_files(
    program: Program, backend_name: str, settings: Settings, plugins: Sequence[str]
) -> dict[str, bytes | str]:
    """The same for a plugged-in backend. ``plugins`` are modules, or files beside the script."""
    script = _PLUGIN_SCRIPT.format(
        data_file=DATA_FILE,
        script_file=SCRIPT_FILE,
        name=backend_name,
        plugins=list(plugins),
        settings=settings,
        options=_literal(dict(settings.options)),
    )
    return {DATA_FILE: pack_program(program), SCRIPT_FILE: script}


def _literal(options: dict[str, Any]) -> str:
    """``options`` as Python source. An enum member becomes its value, which solvers also take."""
    lines = []
    for name, option in options.items():
        value = getattr(option, "value", option)
        if isinstance(value, float) and not math.isfinite(value):
            text = f"float('{value}')"
        else:
            text = repr(value if isinstance(value, int | float | list | None) else str(value))
        lines.append(f"    {name!r}: {text},\n")
    return "{\n" + "".join(lines) + "}" if lines else "{}"


def _extract(functions: Iterable[Callable[..., Any]]) -> tuple[str, str]:
    """The outside imports and the top-level definitions that ``functions`` need, in order."""
    imports: set[str] = set()
    definitions: dict[tuple[str, str], str] = {}
    seen: set[tuple[str, str]] = set()

    def include(module: str, name: str) -> None:
        source, statements = _top_level(module)
        if (module, name) in seen or name not in statements:
            return
        seen.add((module, name))
        node = statements[name]
        if isinstance(node, ast.ImportFrom) and str(node.module).startswith("bernbench."):
            include(str(node.module), name)
        elif isinstance(node, ast.Import | ast.ImportFrom):
            imports.add(ast.unparse(node))
        else:
            for used in ast.walk(node):
                if isinstance(used, ast.Name):
                    include(module, used.id)
            first = min(part.lineno for part in [node, *getattr(node, "decorator_list", ())])
            definitions[module, name] = "\n".join(source[first - 1 : node.end_lineno])

    for function in functions:
        include(function.__module__, function.__name__)
    ordered = sorted(imports, key=lambda line: (line.startswith("from"), line))
    return "\n".join(ordered), "\n\n\n".join(definitions.values())


@cache
def _top_level(module: str) -> tuple[list[str], dict[str, ast.stmt]]:
    """A module's lines, and the statement that binds each of its top-level names."""
    source = inspect.getsource(sys.modules[module])
    statements: dict[str, ast.stmt] = {}
    for node in ast.parse(source).body:
        if isinstance(node, ast.Import | ast.ImportFrom):
            for alias in node.names:
                single = statements[alias.asname or alias.name] = copy(node)
                single.names = [alias]
        elif isinstance(node, ast.FunctionDef | ast.ClassDef):
            statements[node.name] = node
        elif isinstance(node, ast.Assign) and isinstance(node.targets[0], ast.Name):
            statements[node.targets[0].id] = node
    return source.splitlines(), statements
