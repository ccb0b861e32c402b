"""Printing to the terminal. Nothing is read as markup."""

import re
import sys

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def _printable(text: str) -> str:
    """Keep a name in someone else's file from steering the terminal."""
    return _CONTROL_CHARACTERS.sub(lambda match: repr(match[0])[1:-1], text)


def say(text: str = "") -> None:
    print(_printable(text))


def complain(text: str) -> None:
    print(_printable(text), file=sys.stderr)
