"""Pieces of plain text for the terminal, as `markup.py` has them for a page. It imports nothing slow."""

import textwrap
from collections.abc import Mapping

from patchsim.numerals import listed

_WIDTH = 100


def wrapped(text: str) -> str:
    """Text that is indented stays so."""
    indent = " " * (len(text) - len(text.lstrip(" ")))
    return textwrap.fill(text, _WIDTH, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False)


def lines(*parts: str) -> str:
    """The parts that are not empty, one below the other."""
    return "\n".join(filter(None, parts))


def paragraphs(*parts: str) -> str:
    """The parts that are not empty, with a blank line between them."""
    return "\n\n".join(filter(None, parts))


def bullets(text: str, heading: str = "") -> str:
    """A bullet for each line of the text. Without any, there is no heading either."""
    items = [textwrap.fill(line, _WIDTH, initial_indent="- ", subsequent_indent="  ") for line in text.splitlines()]
    return lines(heading, *items) if items else ""


def titled(attributes: Mapping[str, str]) -> str:
    """An analysis's title, and what it does and does not cover."""
    return f"{attributes['title']}\n{textwrap.fill(attributes['scope'], _WIDTH)}"


def key_to_names(titles: Mapping[str, str]) -> str:
    """A paragraph with the name to type for each strategy that is shown by a title, if any is."""
    pairs = [f'{name} is "{title}"' for name, title in titles.items() if name != title]
    return wrapped(f"In options, notes and files, {listed(pairs)}.") if pairs else ""
