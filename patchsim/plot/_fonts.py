"""Letters that matplotlib's font lacks, as in a strategy that is named in Chinese."""

from functools import cache

import matplotlib
from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.text import Text

from patchsim.remarks import warn

_BOX = "\N{WHITE SQUARE}"


def drawable(text: str) -> str:
    """Put a box for each letter that no installed font has. Matplotlib would too, with a warning for each."""
    missing = {ord(letter): _BOX for letter in _foreign(text) if not _family_with(letter)}
    if missing:
        warn(
            f"No installed font has all the letters of {text!r}, so the figure shows boxes for them. Install one that "
            f"has, and delete the list of fonts in {matplotlib.get_cachedir()}. Or use other letters: a strategy's "
            "title can differ from its name.",
            cause="fonts",
        )
    return text.translate(missing)


def add_fonts(drawing: Artist) -> None:
    """Let each text fall back on installed fonts that have its letters."""
    for text in drawing.findobj(Text):
        found = map(_family_with, _foreign(text.get_text()))
        families = sorted({family for family in found if family})
        if families:
            text.set_fontfamily([*text.get_fontfamily(), *families])


def _foreign(text: str) -> set[str]:
    letters = {letter for letter in text if not letter.isascii()}
    return {each for each in letters if not any(_has(family, each) for family in matplotlib.rcParams["font.family"])}


def _has(family: str, letter: str) -> bool:
    path = font_manager.findfont(font_manager.FontProperties(family=[family]))
    return bool(font_manager.get_font(path).get_char_index(ord(letter)))


@cache
def _family_with(letter: str) -> str | None:
    # The font of last resort has a box for every letter.
    families = {font.name for font in font_manager.fontManager.ttflist if not font.name.startswith("Last Resort")}
    ordered = sorted(families, key=lambda name: ("Sans" not in name, name))
    return next((family for family in ordered if _has(family, letter)), None)
