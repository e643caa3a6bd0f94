import ast
import shutil
import subprocess
import sys
import zipfile
from collections import Counter, defaultdict
from graphlib import TopologicalSorter
from itertools import pairwise
from pathlib import Path

import bernbench as bb

ROOT = Path(__file__).resolve().parents[1]
PACKAGE = ROOT / "bernbench"
ORDER = [
    "numerics",
    "bases",
    "targets",
    "programs",
    "formulations",
    "backends",
    "judging",
    "studies",
    "limiter",
    "cli",
]


def modules_imported_by(source):
    """The package's own modules, as paths below it, that any statement in ``source`` imports."""
    for node in ast.walk(ast.parse(source.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("bernbench."):
            home = tuple(node.module.split(".")[1:])
            for alias in node.names:
                inner = PACKAGE.joinpath(*home, alias.name)
                is_module = inner.is_dir() or inner.with_suffix(".py").is_file()
                yield (*home, alias.name) if is_module else (*home, "__init__")


def test_imports_run_one_way_at_every_level():
    """In each folder, its files and subfolders can be put in an order that no import breaks."""
    needs = defaultdict(lambda: defaultdict(set))
    needs[()].update({later: {earlier} for earlier, later in pairwise(ORDER)})
    for source in PACKAGE.rglob("*.py"):
        here = source.relative_to(PACKAGE).with_suffix("").parts
        for there in modules_imported_by(source):
            for depth, (one, other) in enumerate(zip(here, there, strict=False)):
                if one != other:
                    needs[here[:depth]][one].add(other)
                    break
    assert {"planning", "results"} <= needs["studies",]["running"]
    for graph in needs.values():
        TopologicalSorter(graph).prepare()


def test_programs_and_numerics_know_nothing_of_polynomials():
    for source in [*(PACKAGE / "programs").rglob("*.py"), *(PACKAGE / "numerics").rglob("*.py")]:
        assert not {"bases", "targets"} & {path[0] for path in modules_imported_by(source)}, source


def test_no_two_classes_have_one_name():
    trees = [ast.parse(source.read_text("utf-8")) for source in PACKAGE.rglob("*.py")]
    names = Counter(node.name for tree in trees for node in tree.body if type(node) is ast.ClassDef)
    assert [name for name, count in names.items() if count > 1] == []


def test_a_stated_tolerance_is_not_outweighed_by_a_default_one():
    pairs = {"approx": {"rel", "abs"}, "assert_allclose": {"rtol", "atol"}}
    pairs |= {"allclose": pairs["assert_allclose"], "isclose": pairs["assert_allclose"]}
    harmless = {("assert_allclose", "rtol"), ("approx", "abs")}  # The other one is then zero.
    loose = []
    for source in (ROOT / "tests").rglob("*.py"):
        for node in ast.walk(ast.parse(source.read_text("utf-8"))):
            name = ast.unparse(node.func).rpartition(".")[2] if isinstance(node, ast.Call) else ""
            stated = [k.arg for k in node.keywords if k.arg in pairs[name]] if name in pairs else []
            if len(stated) == 1 and (name, *stated) not in harmless:
                loose.append(f"{source.relative_to(ROOT)}:{node.lineno}")
    assert loose == []


def test_every_public_name_resolves():
    assert [name for name in bb.__all__ if getattr(bb, name) is None] == []
    assert dir(bb) == sorted(bb.__all__)


def test_the_wheel_has_every_file_and_runs_outside_the_checkout(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    (wheel,) = tmp_path.glob("*.whl")
    files = (path for path in (ROOT / "bernbench").rglob("*") if path.is_file())
    expected = {p.relative_to(ROOT).as_posix() for p in files if "__pycache__" not in p.parts}
    assert expected <= set(zipfile.ZipFile(wheel).namelist())

    shutil.unpack_archive(wheel, tmp_path, "zip")
    script = (
        "import bernbench.cli as cli; print(cli.__file__); cli.app(['run', 'quick', '--dry-run'])"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert str(tmp_path) in printed
    assert "kkt:exchange" in printed
