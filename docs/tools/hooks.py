"""What MkDocs needs to turn pages written for a clone into a site that works offline."""

import html
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File

DOCS = Path(__file__).resolve().parents[1]
SAMPLES = DOCS.parent / "meshes/README.md"
OUTWARD = re.compile(r"(?<!!)\[([^\]]+)\]\((\.\./[^)#]+)[^)]*\)")
MATHS = re.compile(r'<(span|div) class="arithmatex">\s*\\[(\[](.*?)\\[)\]]\s*</\1>', re.DOTALL)


def on_files(files, config):
    text = SAMPLES.read_text("utf-8").replace("](../docs/", "](")
    files.append(File.generated(config, "samples.md", content=text))
    return files


def on_page_markdown(markdown, **_):
    """A link to a file of the repository becomes plain text. One to no file is left for MkDocs to refuse."""

    def inside(match):
        target = (DOCS / match[2]).resolve()
        if target == SAMPLES:
            return f"[{match[1]}](samples.md)"
        return match[1] if target.exists() else match[0]

    return OUTWARD.sub(inside, markdown)


def on_page_content(page_html, **_):
    """Equations become MathML, which browsers draw without a script."""
    return MATHS.sub(
        lambda match: convert(html.unescape(match[2]), display="block" if match[1] == "div" else "inline"),
        page_html,
    )
