"""Pieces of HTML. Arguments are text, and are escaped here, unless they are called `content`."""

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
