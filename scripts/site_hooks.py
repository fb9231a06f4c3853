"""MkDocs hooks that let the same pages read well on a git host and as a site that needs no network."""

import html
import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).resolve().parents[1]
EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Bring in the files outside docs/ to which pages link."""
    text = (ROOT / "CONTRIBUTING.md").read_text(encoding="utf-8").replace("](docs/", "](")
    files.append(File.generated(config, "contributing.md", content=text))
    for path in sorted(ROOT.glob("notebooks/*.ipynb")):
        files.append(File.generated(config, f"notebooks/{path.name}", abs_src_path=str(path)))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    return markdown.replace("](../CONTRIBUTING.md", "](contributing.md").replace(
        "](../notebooks/", "](notebooks/"
    )


def on_page_content(content: str, page: Page, **_: Any) -> str:
    """Turn equations into MathML, which browsers draw with no script."""
    if 'class="mermaid"' in content or "language-mermaid" in content:
        raise PluginError(f"{page.file.src_uri}: Mermaid needs the network. Put an SVG in docs/figures.")

    def mathml(match: re.Match[str]) -> str:
        latex = html.unescape(match[2])
        drawn = convert(latex, display="block" if match[1] == "div" else "inline")
        # The converter passes on a command that it does not know.
        if unknown := re.search(r"\\[A-Za-z]+", drawn):
            raise PluginError(f"{page.file.src_uri}: {unknown[0]} in {latex} has no MathML. Use another.")
        return drawn.replace("\\_", "_")

    return EQUATION.sub(mathml, content)
