"""What MkDocs needs beyond the pages: the README as the first, and mathematics without a script."""

import html
import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File

_FENCED = re.compile(r"^```math\n(.*?)^```", re.DOTALL | re.MULTILINE)
_MARKED = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_files(files: Any, config: Any) -> None:
    readme = (Path(__file__).parents[1] / "README.md").read_text(encoding="utf-8")
    files.append(File.generated(config, "index.md", content=re.sub(r'([("])docs/', r"\1", readme)))


def on_page_markdown(markdown: str, **_: Any) -> str:
    """GitHub keeps backslashes only in a fenced block, and the extension wants dollar signs."""
    return _FENCED.sub(r"$$\n\1$$", markdown)


def on_page_content(content: str, **_: Any) -> str:
    def as_mathml(found: re.Match[str]) -> str:
        latex = html.unescape(found[2])
        return f"<p>{convert(latex, display='block')}</p>" if found[1] == "div" else convert(latex)

    return _MARKED.sub(as_mathml, content)
