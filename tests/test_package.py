import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import bernbench as bb

ROOT = Path(__file__).resolve().parents[1]
ORDER = ["bases", "formulations", "backends", "judging", "studies", "limiter", "cli"]


def test_imports_run_one_way():
    for level, package in enumerate(ORDER):
        for source in (ROOT / "bernbench" / package).rglob("*.py"):
            imported = re.findall(
                r"^\s*(?:from|import) bernbench\.(\w+)", source.read_text("utf-8"), re.M
            )
            assert not set(imported) & set(ORDER[level + 1 :]), source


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
