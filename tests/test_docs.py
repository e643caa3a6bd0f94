"""The manual's code runs, its links lead somewhere, and its reference is complete."""

import pydoc
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import typer

import bernbench as bb
from bernbench.cli import app

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def text(page):
    return page.read_text(encoding="utf-8")


def blocks(page, language):
    found = re.findall(rf"^(<!-- not run: .*\n)?```{language}\n((?s:.*?))^```", text(page), re.M)
    return [code for skipped, code in found if not skipped]


def having(language):
    pages = [page for page in PAGES if page.name != "tutorial.md"]  # It has tests of its own.
    return [pytest.param(page, id=page.name) for page in pages if blocks(page, language)]


@pytest.mark.slow
@pytest.mark.parametrize("page", having("python"))
def test_python_blocks_run(page, tmp_path):
    script = tmp_path / "page.py"
    script.write_text("\n".join(blocks(page, "python")), encoding="utf-8")
    finished = subprocess.run(
        [sys.executable, script], cwd=tmp_path, capture_output=True, text=True
    )
    assert finished.returncode == 0, finished.stderr


@pytest.mark.parametrize("page", having("toml"))
def test_toml_blocks_parse(page):
    for code in blocks(page, "toml"):
        content = tomllib.loads(code)
        assert content
        if "sweep" in content:
            assert bb.Study.from_dict({"name": "page"} | content).sweeps


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", text(page)):
        linked = page.parent / path if path else page
        assert linked.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", text(linked), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in text(PAGES[0])] == []


def test_the_reference_names_everything_public():
    page = text(ROOT / "docs" / "reference.md")
    assert {*re.findall(r"^::: bernbench\.(\w+)", page, re.M), "__version__"} == {*bb.__all__}


def test_every_command_and_flag_is_described():
    page = text(ROOT / "docs" / "commands.md")
    for name, command in typer.main.get_command(app).commands.items():
        flags = [p.opts[0] for p in command.params if p.opts[0].startswith("--")]
        negated = page.replace("--no-", "--")
        assert [word for word in (f"`{name}", *flags) if word not in negated] == []


@pytest.mark.parametrize("name", [name for name in bb.__all__ if name != "__version__"])
def test_help_does_not_spell_out_numpys_types(name):
    assert "_SupportsArray" not in pydoc.render_doc(getattr(bb, name))
