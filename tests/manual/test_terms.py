"""The manual's terms and import paths are those of the code."""

import ast
import re

from cases import ROOT

EQUATIONS = ROOT / "abyssfem/equations"


def defined(path):
    kinds = ast.FunctionDef | ast.ClassDef
    return {node.name for node in ast.parse(path.read_text("utf-8")).body if isinstance(node, kinds)}


def test_every_term_is_linked_and_every_link_is_a_term():
    text = "".join(page.read_text("utf-8") for page in (ROOT / "docs").glob("*.md"))
    links = set(re.findall(r"\[`(\w+)`\]\(\.\./abyssfem/equations/([\w/]+\.py)\)", text))
    assert [name for name, file in links if name not in defined(EQUATIONS / file)] == []
    terms = {name for path in EQUATIONS.glob("terms/*.py") for name in defined(path) if name[0] != "_"}
    assert terms - {name for name, _ in links} == {"Gradients", "crossed"}


def test_the_import_paths_of_the_first_manual_still_work():
    import abyssfem as ab
    from abyssfem import units
    from abyssfem.physics.layer import positive_part
    from abyssfem.physics.turbulence import Turbulence

    assert isinstance(ab.Richardson(), Turbulence)
    assert positive_part(-units.positive("1 km", "m", "length")) == 0
