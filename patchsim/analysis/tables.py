"""Gathering what was found for each strategy and zone into one dataset.

Each analysis fills a `Part` for one life cycle, knowing nothing of the others. `gather` lines the parts up by their
labels, since strategies may have different rotations, seasons or parameters.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr


@dataclass
class Part:
    """Variables as (dimensions, values, attributes), the reasons for any gaps in them, and their dimensions' labels."""

    variables: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    labels: dict[str, Any] = field(default_factory=dict)

    def add(self, name: str, dimensions: tuple[str, ...], values: Any, meaning: str, units: str = "1") -> None:
        self.variables[name] = dimensions, values, {"long_name": meaning, "units": units}

    def add_rate(self, name: str, rate: Any, cycle: int, meaning: str, annual: float | None = None) -> None:
        """Add a growth rate over a cycle of that many years, and its annual form."""
        self.add(name, (), rate, f"Growth per cycle {meaning}")
        self.add(f"annual_{name}", (), rate ** (1 / cycle) if annual is None else annual, f"Growth per year {meaning}")

    def note(self, text: str) -> None:
        self.notes.append(text)

    def include(self, other: "Part") -> None:
        self.variables |= other.variables
        self.notes += other.notes


def names_at(names: Sequence[str], chosen: Any) -> str:
    """The names at which a mask is true, for a message."""
    return ", ".join(name for name, wanted in zip(names, chosen, strict=True) if wanted)


def gather(parts: Mapping[tuple[str, str], Part]) -> tuple[xr.Dataset, list[str]]:
    """Stack parts by (strategy, zone), padding what some lack. The zone dimension stays only if the zones differ."""
    labels: dict[str, dict[Any, int]] = {"strategy": {}, "zone": {}}
    for (strategy, zone), part in parts.items():
        for dimension, own in {"strategy": [strategy], "zone": [zone], **part.labels}.items():
            known = labels.setdefault(dimension, {})
            for label in own:
                known.setdefault(label, len(known))
    arrays: dict[str, Any] = {}
    for (strategy, zone), part in parts.items():
        for name, (dimensions, values, attributes) in part.variables.items():
            if name not in arrays:
                every = ("strategy", "zone", *dimensions)
                shape = [len(labels[dimension]) for dimension in every]
                is_text = np.asarray(values).dtype.kind == "U"
                arrays[name] = every, np.full(shape, "", object) if is_text else np.full(shape, np.nan), attributes
            places = [[labels[dimension][label] for label in part.labels[dimension]] for dimension in dimensions]
            arrays[name][1][np.ix_([labels["strategy"][strategy]], [labels["zone"][zone]], *places)] = values
    used = {dimension for every, _, _ in arrays.values() for dimension in every}
    coordinates = {name: np.array(list(known), dtype=None if known else str) for name, known in labels.items()}
    dataset = xr.Dataset(arrays, {name: values for name, values in coordinates.items() if name in used})
    if arrays and all(_same_in_all_zones(values) for _, values, _ in arrays.values()):
        dataset = dataset.isel(zone=0, drop=True)
    return dataset, _attributed(parts, len(labels["zone"]))


def _same_in_all_zones(values: np.ndarray) -> bool:
    if values.dtype == object:
        return bool((values == values[:, :1]).all())
    return np.allclose(values, values[:, :1], rtol=1e-13, atol=0, equal_nan=True)


def _attributed(parts: Mapping[tuple[str, str], Part], zone_count: int) -> list[str]:
    """Each note once, on one line, headed by the strategies and zones that it is about unless that is all of them."""
    places: dict[str, dict[str, set[str]]] = {}
    for (strategy, zone), part in parts.items():
        for note in part.notes:
            places.setdefault(note, {}).setdefault(strategy, set()).add(zone)
    lines = []
    for note, where in places.items():
        names = [
            strategy if len(zones) == zone_count else f"{strategy} in {' and '.join(sorted(zones))}"
            for strategy, zones in where.items()
        ]
        everywhere = sum(map(len, where.values())) == len(parts)
        lines.append(" ".join((note if everywhere else f"{', '.join(names)}: {note}").splitlines()))
    return lines
