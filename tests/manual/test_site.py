import re
import runpy
import subprocess
import sys

import pytest
from cases import ROOT

import abyssfem as ab


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", folder]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return folder


def test_every_equation_is_rendered(site):
    assert "<math" in (site / "equations.html").read_text("utf-8")
    for page in site.glob("*.html"):
        text = page.read_text("utf-8")
        assert "arithmatex" not in text, page.name
        assert "$$" not in text, page.name
        # A command that the converter does not know is left as it was typed.
        assert not re.findall(r"<m[ino][^>]*>\\[a-zA-Z]+", text), page.name


def test_generated_pages_are_current():
    generated = runpy.run_path(str(ROOT / "docs/tools/generate.py"))["generated"]()
    stale = [name for name, text in generated.items() if (ROOT / "docs" / name).read_text("utf-8") != text]
    assert not stale, "Run `make docs`."


def test_citation_names_this_version():
    assert f"\nversion: {ab.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
