"""What MkDocs needs in order to build the site from pages that also read well in the repository."""

import html
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File, Files, InclusionLevel
from pygments.formatters import HtmlFormatter

ROOT = Path(__file__).resolve().parents[2]
PAGES = {
    "README.md": "index.md",
    "CHANGELOG.md": "CHANGELOG.md",
    "CONTRIBUTING.md": "CONTRIBUTING.md",
}
_MATH = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)


def on_files(files: Files, config: object) -> Files:
    """Add the pages at the top of the repository, each example as a page, and the style."""
    for source, name in PAGES.items():
        files.append(File.generated(config, name, content=(ROOT / source).read_text("utf-8")))
    for path in sorted((ROOT / "examples").glob("*.py")):
        page = f"# {path.name}\n\n````python\n{path.read_text('utf-8')}````\n"
        unlisted = InclusionLevel.NOT_IN_NAV
        files.append(File.generated(config, f"{path.stem}.md", content=page, inclusion=unlisted))
    colours = HtmlFormatter(style="friendly").get_token_style_defs(".highlight")
    style = "\n".join([Path(__file__).with_name("site.css").read_text("utf-8"), *colours])
    files.append(File.generated(config, "site.css", content=style))
    return files


def on_page_markdown(markdown: str, **_: object) -> str:
    """On the site all pages are in one folder."""
    flat = re.sub(r"\]\((?:\.\./|docs/)", "](", markdown).replace("](README.md", "](index.md")
    return re.sub(r"\]\(examples/(\w+)\.py\)", r"](\1.md)", flat)


def on_page_content(content: str, **_: object) -> str:
    """Turn TeX into MathML, which browsers draw with no script and no network."""

    def as_mathml(found: re.Match[str]) -> str:
        return convert(html.unescape(found[2]), display="block" if found[1] == "div" else "inline")

    return _MATH.sub(as_mathml, content)
