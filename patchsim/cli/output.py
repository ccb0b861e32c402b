"""Plain text for the terminal. Nothing is read as markup, and no number is cut to fit."""

import re
import sys
import textwrap
from collections.abc import Mapping, Sequence

from patchsim.numerals import listed

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def _printable(text: str) -> str:
    """Keep a name in someone else's file from steering the terminal."""
    return _CONTROL_CHARACTERS.sub(lambda match: repr(match[0])[1:-1], text)


def say(text: str = "") -> None:
    print(_printable(text))


def complain(text: str) -> None:
    print(_printable(text), file=sys.stderr)


def titled(attributes: Mapping[str, str]) -> str:
    """An analysis's title, and what it does and does not cover."""
    return f"{attributes['title']}\n{textwrap.fill(attributes['scope'], 100)}"


def key_to_names(titles: Mapping[str, str]) -> list[str]:
    """A paragraph with the name to type for each strategy that is shown by a title, if any is."""
    pairs = [f'{name} is "{title}"' for name, title in titles.items() if name != title]
    return [wrapped(f"In options, notes and files, {listed(pairs)}.")] if pairs else []


def wrapped(text: str) -> str:
    """Text that is indented stays so."""
    indent = " " * (len(text) - len(text.lstrip(" ")))
    return textwrap.fill(text, 100, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False)


def bullets(text: str) -> list[str]:
    return [textwrap.fill(line, 100, initial_indent="- ", subsequent_indent="  ") for line in text.splitlines()]


def table(rows: Sequence[Sequence[str]], *, labels: int = 1) -> str:
    """Align columns: the first `labels` to the left, the numbers to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if index < labels else cell.rjust(width)
            for index, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    )
