"""Fonts for names in other scripts. They are set for each text, so Matplotlib's settings stay as they are."""

import contextlib
import functools
import unicodedata
from collections.abc import Iterable

from matplotlib import font_manager
from matplotlib.font_manager import FontEntry, FontProperties, fontManager
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from tvp_models.errors import listing, warn

_BOXES = "Last Resort High-Efficiency"  # comes with Matplotlib, which warns of each box unless a text names it
_CJK = {"HANGUL": "KR", "HIRAGANA": "JP", "KATAKANA": "JP", "CJK": "SC"}  # the forms differ by country


def make_legible(texts: Iterable[Text]) -> None:
    """Add installed fonts for the characters that the usual one lacks, and warn once of those that none has."""
    foreign = [text for text in texts if not text.get_text().isascii()]
    lacking = {text: _lacking(text.get_text(), text.get_fontproperties()) for text in foreign}
    if not (wanted := frozenset[str]().union(*lacking.values())):
        return
    families, missing = _families_for(wanted)
    added = [*families, _BOXES] if missing else families
    for text in foreign:
        if lacking[text]:
            text.set_fontfamily([*text.get_fontfamily(), *added])
    if not missing:
        return
    scripts = sorted({_script(character) for character in missing})
    names = dict.fromkeys("CJK" if script in _CJK else script.title() for script in scripts)
    warn(
        f"No installed font has the characters ({listing(names)}) of some names, so the plot shows boxes in their "
        "place. Install one that does, such as Noto Sans for that script (on Debian and Ubuntu, the packages "
        "fonts-noto-cjk and fonts-noto-core), and start Python again."
    )


def _script(character: str) -> str:
    return unicodedata.name(character, "unnamed").replace("-", " ").split()[0]


def _lacking(characters: Iterable[str], properties: FontProperties) -> frozenset[str]:
    """Those that none of its families has."""
    left = {one for one in characters if not one.isascii() and unicodedata.category(one) != "Cf"}
    for family in properties.get_family():
        single = properties.copy()
        single.set_family(family)
        font = font_manager.get_font(fontManager.findfont(single))
        left = {one for one in left if not font.get_char_index(ord(one))}
    return frozenset(left)


@functools.lru_cache(256)
def _families_for(characters: frozenset[str]) -> tuple[tuple[str, ...], frozenset[str]]:
    """Few families that have the characters between them, and the characters that none has."""
    families, missing = _among_known_fonts(characters)
    if not missing:
        return families, missing
    # Matplotlib lists the fonts once, and so overlooks any that were installed later.
    for path in set(font_manager.findSystemFonts()) - {entry.fname for entry in fontManager.ttflist}:
        with contextlib.suppress(OSError, RuntimeError):
            fontManager.addfont(path)
    return _among_known_fonts(characters)


def _among_known_fonts(characters: frozenset[str]) -> tuple[tuple[str, ...], frozenset[str]]:
    scripts = {_script(character) for character in characters}
    country = next((country for script, country in _CJK.items() if script in scripts), "")

    def plainness(entry: FontEntry) -> tuple[int | str, ...]:
        is_regular = entry.style == "normal" and entry.weight in (400, "normal")
        name = entry.name
        return not is_regular, "Mono" in name, "Sans" not in name, not name.endswith(country), len(name), name

    families: list[str] = []
    for entry in sorted(fontManager.ttflist, key=plainness):
        if not characters:
            break
        if "lastresort" in entry.name.lower().replace(" ", ""):
            continue
        with contextlib.suppress(OSError, RuntimeError):  # removed since it was listed, or unreadable
            font = FT2Font(entry.fname)
            if any(font.get_char_index(ord(one)) for one in characters):
                left = _lacking(characters, FontProperties(family=[entry.name]))
                if left != characters:
                    families.append(entry.name)
                characters = left
    return tuple(families), characters
