"""Slots, the named arrays that processes read and write, and the schema of the outputs recorded from them."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, auto
from functools import cache
from typing import Any, Literal

from patchsim.formula.tree import Needs, Node, call


class Shape(Enum):
    """What a slot has one value for."""

    CELL = auto()  # a number for each patch in each replicate
    PATCH = auto()  # a number for each patch, which the process's `Exchange` supplies
    LANE = auto()  # a number for each replicate
    STREAM = auto()  # the state of a random stream for each replicate


class Lifetime(Enum):
    """How long a slot's values must last."""

    STEP = auto()  # needed only until the exchange after its step, so strategies can take turns with one array
    YEAR = auto()  # written anew each year before it is read
    RUN = auto()  # carried from year to year


BY_ZONE = ("strategy", "replicate", "year", "zone")
BY_PATCH = ("strategy", "year", "patch")


@dataclass(frozen=True)
class Output:
    """A variable of a result. The engine, outcomes, exports and figures all take their facts from here."""

    name: str
    dimensions: tuple[str, ...]
    units: str
    label: str
    over: Literal["final", "sum"] = "final"  # how years combine by default: a state, or a flow that year 0 lacks
    better: Literal["lower", "higher"] | None = None  # if everyone would agree
    weighted_by: Literal["zone_area", "zone_patches"] = "zone_area"  # the coordinate by which zones are averaged
    at_start: float = 0.0  # in year 0, unless it is a state that the engine starts with
    if_absent: float = 0.0  # in a strategy that does not record it
    mapped: "Output | None" = None  # its mean over the replicates, patch by patch
    short_label: str = ""  # for headings and axes, where the label is too long

    @property
    def is_flow(self) -> bool:
        """Whether it happens during a year, as against being the state at its end. There is none of it in year 0."""
        return self.over == "sum"

    @property
    def attributes(self) -> dict[str, str]:
        """What a result records of it, from which `from_attributes` can tell how to treat it."""
        hints = {"over": "sum"} if self.over == "sum" else {}
        hints |= {"better": self.better} if self.better else {}
        return {"units": self.units, "long_name": self.label} | hints

    @classmethod
    def from_attributes(cls, name: str, dimensions: tuple[str, ...], attributes: Mapping[str, Any]) -> "Output":
        hints = {key: attributes[key] for key in ("over", "better") if key in attributes}
        return cls(name, dimensions, attributes.get("units", "1"), attributes.get("long_name", name), **hints)


@dataclass(frozen=True)
class Slot:
    """An array in the engine. Equal slots are the same array, in whichever step they are used."""

    name: str
    labels: tuple[str | int, ...] = ()  # its place along the output's last dimensions, such as a control and a stage
    shape: Shape = Shape.CELL
    lifetime: Lifetime = Lifetime.YEAR
    output: Output | None = None  # if it is recorded each year
    start: Node | None = None  # its value in year 0, if not 0
    filled_by: Any = None  # a process that has to run just before each one that reads it


def recorded(output: Output, *labels: str | int, lifetime: Lifetime = Lifetime.YEAR) -> Slot:
    """The slot from which an output is recorded. `labels` place it along the output's control and stage."""
    return Slot(output.name, labels, lifetime=lifetime, output=output)


def stream(name: str) -> Slot:
    """A random stream. With the seed, its name decides its numbers, so it must never change."""
    return Slot(name, shape=Shape.STREAM, lifetime=Lifetime.RUN)


def reading(slot: Slot, assumed: Node | float, needs: Needs = Needs.CHANCE) -> Node:
    """A formula's view of a slot. Checks and analyses, which have no slots, take the `assumed` value."""
    return call("slot", assumed, value=slot, needs=needs)


PATCH_MEAN = Output("patch_mean", (*BY_PATCH, "stage"), "m-2", "Mean density")
PATCH_SD = Output("patch_sd", (*BY_PATCH, "stage"), "m-2", "Standard deviation of density", short_label="SD of density")
PATCH_OCCUPANCY = Output(
    "patch_occupancy",
    BY_PATCH,
    "1",
    "Share of replicates in which the patch is occupied",
    short_label="Share of replicates occupied",
)
PATCH_REMOVED = Output("patch_removed", (*BY_PATCH, "control", "stage"), "m-2", "Mean density removed", "sum")
PATCH_DENSITY = Output(
    "patch_density",
    ("strategy", "sample", "year", "patch", "stage"),
    "m-2",
    "Density in one replicate",
    short_label="Density",
)
DENSITY = Output("density", (*BY_ZONE, "stage"), "m-2", "Density", mapped=PATCH_MEAN)
OCCUPANCY = Output(
    "occupancy", BY_ZONE, "1", "Share of patches occupied", weighted_by="zone_patches", mapped=PATCH_OCCUPANCY
)
REMOVED = Output("removed", (*BY_ZONE, "control", "stage"), "m-2", "Density removed", "sum", mapped=PATCH_REMOVED)
TREATED = Output(
    "treated", (*BY_ZONE, "control"), "1", "Share of the area treated", "sum", short_label="Share of area treated"
)
# Every result has these, and the maps unless `run.maps` is false. Processes add their own.
STANDARD_OUTPUTS = (DENSITY, OCCUPANCY, REMOVED, TREATED)
STANDARD_MAPS = (PATCH_MEAN, PATCH_SD, PATCH_OCCUPANCY, PATCH_REMOVED, PATCH_DENSITY)


FAULTS = Slot("faults", shape=Shape.LANE, lifetime=Lifetime.RUN)  # how often a lane has broken a rule, when fitting
ALL_DENSITIES = Slot("densities", lifetime=Lifetime.RUN)  # the slots of all stages, one after another


@cache
def density_of(stage: int) -> Slot:
    """The slot of a stage's density per m², which is the state of the simulation."""
    return recorded(DENSITY, stage, lifetime=Lifetime.RUN)
