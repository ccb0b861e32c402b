"""Pieces of HTML. Arguments are text, and are escaped here, unless they are called `content`."""

from collections.abc import Sequence
from html import escape


def tag(name: str, text: object, style: str = "") -> str:
    """An element around escaped text. `style` is a class in `page.css`."""
    return f"<{name}{f' class={style}' if style else ''}>{escape(str(text))}</{name}>"


def note(text: str) -> str:
    return tag("p", text, "note")


def section(title: str, *content: str) -> str:
    return f"<section>{tag('h2', title)}{''.join(content)}</section>"


def folded(title: str, content: str) -> str:
    """Content that is hidden until its title is clicked."""
    return f"<details>{tag('summary', title)}{content}</details>"


def table(header: Sequence[str], rows: Sequence[Sequence[str | tuple[str, str]]], style: str = "numbers") -> str:
    """A cell is text, or an estimate and its interval."""

    def cell(value: str | tuple[str, str]) -> str:
        text, interval = (value, "n/a") if isinstance(value, str) else value
        return f"<td>{escape(text)}{'' if interval in ('', 'n/a') else tag('small', interval)}</td>"

    body = "".join(f"<tr>{''.join(map(cell, row))}</tr>" for row in rows)
    top = "".join(tag("th", name) for name in header)
    return f"<div class=scroll><table class={style}><thead><tr>{top}</tr></thead><tbody>{body}</tbody></table></div>"
