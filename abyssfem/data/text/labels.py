"""What column headers and variable names say about a quantity and its unit."""

import re
import unicodedata

DEPTH_WORDS = frozenset(
    {"depth", "depths", "deptho", "dep", "waterdepth", "sounding", "soundings"}
    | {"tiefe", "wassertiefe", "profondeur", "profundidad", "profundidade", "profondita", "diepte"}
)

_LENGTHS = {
    "m|met(?:er|re|ro)s?": ("metres", 1.0),
    "kms?|kilomet(?:er|re)s?": ("kilometres", 1e3),
    "cm|centimet(?:er|re)s?": ("centimetres", 1e-2),
    "dm|decimet(?:er|re)s?": ("decimetres", 0.1),
    "mm|millimet(?:er|re)s?": ("millimetres", 1e-3),
    "ft|feet|foot|international (?:foot|feet)": ("feet", 0.3048),
    "us (?:survey )?(?:foot|feet|ft)|ftus|foot us": ("US survey feet", 1200 / 3937),
    "fm|ftm|fath|fathoms?": ("fathoms", 1.8288),
    "yds?|yards?": ("yards", 0.9144),
    "nmi?|nautical miles?": ("nautical miles", 1852.0),
    "mi|miles?": ("miles", 1609.344),
}
_ANY_LENGTH = re.compile(r"\b(?:" + "|".join(_LENGTHS) + r")\b")


def words(label: str) -> list[str]:
    """The lower-case words of a label, without accents: "WaterDepth_(m)" gives water, depth, m."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", label) if not unicodedata.combining(c))
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", plain).lower())


def length_unit(text: str) -> tuple[str, float] | None:
    """The name and size in metres of the unit `text`, or None if it is not a length."""
    plain = re.sub(r" (?:above|below|relative|from|positive|msl|bsl|asl)\b.*", "", " ".join(words(text)))
    if "/" in text:
        return None
    return next((unit for pattern, unit in _LENGTHS.items() if re.fullmatch(pattern, plain)), None)


def unit_in(label: str) -> str | None:
    """The unit written in a label such as "depth_ft" or "Depth [m]".

    Unknown text in brackets is returned too, so that callers refuse it and do not assume metres.
    """
    brackets = re.findall(r"[(\[]([^)\]]*)[)\]]", label)
    for text in brackets:
        if length_unit(text) or (re.search(r"\d", text) and _ANY_LENGTH.search(text.lower())):
            return text
    if found := _ANY_LENGTH.search(" ".join(words(label))):
        return found[0]
    unknown = [text for text in brackets if len(words(text)) == 1 and words(text) != ["msl"]]
    return unknown[0] if unknown else None
