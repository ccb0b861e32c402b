"""Published values beside computed ones, and the files that show them."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from patchsim.files.atomic import replacing


@dataclass(frozen=True)
class Published:
    """A paper's number or claim, and the closed range of computed values that counts as agreeing with it."""

    text: str
    tolerance: str
    low: float
    high: float

    def admits(self, value: float | None) -> bool:
        return value is not None and self.low <= value <= self.high


def number(value: float, *, relative: float | None = None, absolute: float | None = None) -> Published:
    """A printed number, with a tolerance that is either a share of it or in its own units."""
    if relative is not None and absolute is None:
        margin, tolerance = abs(value) * relative, f"±{100 * relative:g}%"
    elif absolute is not None and relative is None:
        margin, tolerance = absolute, f"±{absolute:g}"
    else:
        raise TypeError("Give exactly one of `relative` and `absolute`.")
    return Published(f"{value:g}", tolerance, value - margin, value + margin)


def digits(text: str) -> Published:
    """A printed number, within one unit of its last digit or 0.5%, whichever is wider."""
    value, unit = Decimal(text), Decimal(1).scaleb(int(Decimal(text).as_tuple().exponent))
    margin = max(unit, abs(value) / 200)
    return Published(text, f"±{unit}" if margin == unit else "±0.5%", float(value - margin), float(value + margin))


def claim(text: str, *, low: float = -math.inf, high: float = math.inf) -> Published:
    """A statement in words, and the range of the row's quantity in which it holds."""
    if math.isinf(low) and math.isinf(high):
        raise TypeError("A claim without `low` or `high` cannot fail.")
    tolerance = f"{low:g} or more" if math.isinf(high) else f"{high:g} or less"
    return Published(text, f"{low:g} to {high:g}" if math.isfinite(high - low) else tolerance, low, high)


@dataclass(frozen=True)
class Row:
    """`printed` is computed from the paper's inputs, and `inferred` from another reading of them, if there is one."""

    quantity: str
    published: Published
    printed: float | None
    inferred: float | None = None

    @property
    def verdict(self) -> str:
        if self.published.admits(self.printed):
            return "agrees"
        return "agrees as inferred" if self.published.admits(self.inferred) else "differs"


# A quantity, its published value, and its value under one reading (None if that reading gives it none).
Finding = tuple[str, Published, float | None]


def side_by_side(printed: Iterable[Finding], inferred: Iterable[Finding]) -> list[Row]:
    """Join the same findings under two readings."""
    return [Row(*first, second[2]) for first, second in zip(printed, inferred, strict=True)]


def largest_gap(quantity: str, published: ArrayLike, computed: ArrayLike, tolerance: float) -> Finding:
    """Judge a whole table by its worst entry."""
    gaps = np.abs(np.asarray(published) - np.asarray(computed))
    return f"{quantity}: largest difference", claim(f"{gaps.size} values", high=tolerance), float(np.max(gaps))


def comparison(paper: str, rows: list[Row]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Paper": paper,
            "Quantity": row.quantity,
            "Published": row.published.text,
            "From printed inputs": math.nan if row.printed is None else float(row.printed),
            "From inferred reading": math.nan if row.inferred is None else float(row.inferred),
            "Tolerance": row.published.tolerance,
            "Verdict": row.verdict,
        }
        for row in rows
    )


def _cell(value: object) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.4g}"
    return str(value).replace("|", r"\|")


def markdown(table: pd.DataFrame) -> str:
    lines = [table.columns, ["---"] * table.shape[1], *table.itertuples(index=False)]
    return "".join(f"| {' | '.join(map(_cell, line))} |\n" for line in lines)


def write_table(table: pd.DataFrame, stem: Path) -> None:
    """Write STEM.csv with every digit, and STEM.md with four."""
    with replacing(stem.with_suffix(".csv")) as path:
        table.to_csv(path, index=False, encoding="utf-8-sig")  # the mark tells spreadsheets that this is UTF-8
    with replacing(stem.with_suffix(".md")) as path:
        path.write_text(markdown(table), encoding="utf-8")


@contextmanager
def drawing(stem: Path, width: float, height: float) -> Iterator[Figure]:
    """Yield a figure of that many inches, and save it as STEM.png."""
    figure = Figure(figsize=(width, height), layout="constrained")
    yield figure
    with replacing(stem.with_suffix(".png")) as path:
        figure.savefig(path, dpi=150)
