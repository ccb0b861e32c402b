"""The one kind of table that people read, as text and as HTML. No number is cut to fit."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

from patchsim.reporting.markup import note, tag
from patchsim.reporting.plain import lines, wrapped

Cell = str | tuple[str, str]  # text, or an estimate and its interval

_NARROW = 16  # letters


@dataclass(frozen=True)
class DisplayTable:
    """The first `labels` columns hold words, and the others numbers. The `header` may be empty.

    `interval` says what the intervals are. With `wraps_header`, long headings take several lines in the terminal.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    title: str = ""
    notes: Sequence[str] = ()
    labels: int = 1
    interval: str = "95% CI"
    wraps_header: bool = False


def as_text(table: DisplayTable) -> str:
    """Aligned columns, in which intervals get columns of their own."""
    headings, columns = [], []
    for index in range(len(table.header or table.rows[0])):
        cells = [row[index] for row in table.rows]
        headings.append(_heading_lines(table, index))
        columns.append([_value(cell) for cell in cells])
        if any(map(_interval, cells)):
            headings.append([table.interval])
            columns.append([cell[1] if isinstance(cell, tuple) else "" for cell in cells])

    height, aligned = max(map(len, headings)), []
    for index, (heading, column) in enumerate(zip(headings, columns, strict=True)):
        texts = [""] * (height - len(heading)) + heading + column
        width = max(map(len, texts))
        aligned.append([text.ljust(width) if index < table.labels else text.rjust(width) for text in texts])
    rows = ["  ".join(row).rstrip() for row in zip(*aligned, strict=True)]
    return lines(wrapped(table.title), *rows, *map(wrapped, table.notes))


def as_html(table: DisplayTable) -> str:
    """Intervals stand in small figures below their estimates."""

    def cell(content: Cell) -> str:
        interval = _interval(content)
        return f"<td>{escape(_value(content))}{tag('small', interval) if interval else ''}</td>"

    style = "words" if table.labels == len(table.header) else "numbers"
    top = "".join(tag("th", name) for name in table.header)
    body = "".join(f"<tr>{''.join(map(cell, row))}</tr>" for row in table.rows)
    title = tag("h3", table.title) if table.title else ""
    grid = f"<table class={style}><thead><tr>{top}</tr></thead><tbody>{body}</tbody></table>"
    notes = note(" ".join(table.notes)) if table.notes else ""
    return f"{title}<div class=scroll>{grid}</div>{notes}"


def _heading_lines(table: DisplayTable, column: int) -> list[str]:
    if not table.header:
        return []
    if table.wraps_header and column >= table.labels:
        return textwrap.wrap(table.header[column], _NARROW, break_long_words=False)
    return [table.header[column]]


def _value(cell: Cell) -> str:
    return cell[0] if isinstance(cell, tuple) else cell


def _interval(cell: Cell) -> str:
    """A cell's interval, if it has one that is known."""
    return cell[1] if isinstance(cell, tuple) and cell[1] != "n/a" else ""
