"""A data file that a scenario names. It is read once and kept as bytes, so results and workers need no path."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class DataFile:
    name: str  # as messages call it; its suffix tells the format
    content: bytes = field(repr=False)
    part: str | None = None  # a sheet or layer, written after "#" in the scenario
