"""The keys of a scenario and their types. Amounts (numbers, formulas, tables) are checked when they are resolved."""

import itertools
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationError, create_model, model_validator

from patchsim.errors import ScenarioError, shown, suggest
from patchsim.files.keys import Finite, Headers, Keys, Length, Name, Names, Whole
from patchsim.formula.amounts import RATE, SHARE
from patchsim.formula.declared import About, Condition, Entries, File, Formula, Matrix, keys_of
from patchsim.processes.base import Process
from patchsim.processes.registry import PROCESSES
from patchsim.processes.season import SeasonKeys
from patchsim.scenario.search import Search
from patchsim.weather.climate import Environment

FORMAT = 1
EARLIEST_CALENDAR_YEAR = 1000  # lower years in a table count from the start of the run

_DIRECTIONS = {"lower": "Better when lower", "higher": "Better when higher"}
_UNITS = {"density": "Densities per m²", "individuals": "Numbers of individuals"}
_PRIORS = {
    "uniform": "Any in the range",
    "log-uniform": "Any order of magnitude",
    "normal": "Normal",
    "lognormal": "Lognormal",
    "beta": "Beta",
}
_PARTS = "Add #NAME for a sheet, band or layer."
# A path alone stands for a table that has only the key `file`.
_OR_PATH = BeforeValidator(lambda given: {"file": given} if isinstance(given, str) else given)


class RunKeys(Keys):
    """How long and how often to simulate, and what to keep."""

    years: Annotated[Whole, Field(ge=1, le=100_000), About("Years")]
    first_year: Annotated[
        Annotated[Whole, Field(ge=EARLIEST_CALENDAR_YEAR, le=100_000)] | None,
        About("Calendar year of year 1", hint="Needed if a survey has years such as 2024.", blank="none"),
    ] = None
    replicates: Annotated[
        Whole,
        Field(ge=1, le=1_000_000_000),
        About("Replicates", hint="Each has its own weather. More give a surer answer."),
    ] = 1
    seed: Annotated[
        Annotated[Whole, Field(ge=0, lt=2**63)] | None, About("Seed", hint="The same seed gives the same numbers.")
    ] = None
    keep: Annotated[Whole, Field(ge=0)] = 1
    maps: bool = True
    draws: Annotated[
        bool | str, File("Draw the uncertain rates", hint="Each replicate gets its own, from the ranges under Survey.")
    ] = False
    from_fit: bool = False
    individuals: Annotated[
        bool, About("Follow whole individuals", hint="For small populations, where chance counts.")
    ] = False
    fates: Literal["multinomial", "binomial", "rounded"] | None = None

    @model_validator(mode="after")
    def _fates_are_of_individuals(self) -> Self:
        if self.fates and not self.individuals:
            raise ValueError("`fates` says how whole individuals are drawn, so it needs individuals = true")
        return self


class Species(Keys):
    """The stages of the life cycle, in the order of every matrix's rows and columns."""

    name: str = ""
    stages: Annotated[Names, Field(max_length=200)]
    better: Annotated[
        Literal["lower", "higher"] | None,
        About(
            "The species' density is",
            hint="Lower for a weed, and higher for a species to save.",
            blank="Not stated",
            options=_DIRECTIONS,
        ),
    ] = None
    units: Annotated[
        Literal["density", "individuals"] | None, About("Show its abundance as", blank="Not stated", options=_UNITS)
    ] = None


class GridKeys(Keys):
    """A rectangle of square cells, `spacing` metres wide."""

    columns: Annotated[Whole, Field(ge=1), About("Cells from west to east")]
    rows: Annotated[Whole, Field(ge=1), About("Cells from south to north")]
    spacing: Annotated[Length, About("Width of a cell", unit="in m")]


class Layer(Keys):
    """A raster or point samples, from which each patch gets a number that formulas can use."""

    file: Annotated[str, File()]
    column: str | None = None
    columns: dict[str, str] = Field(default_factory=dict)
    crs: str | None = None
    method: Literal["idw", "nearest"] = "idw"


class LandscapeKeys(Keys):
    """One source of patches, with the keys that go with it."""

    one_of = ("grid", "table", "raster", "boundary")

    grid: GridKeys | None = None
    table: Annotated[str | None, File("Table", hint=_PARTS)] = None
    raster: Annotated[str | None, File("Raster", hint=_PARTS)] = None
    boundary: Annotated[str | None, File("Boundary", hint=_PARTS)] = None
    spacing: Annotated[Length | None, About("Width of a cell", unit="in m", blank="as found")] = None
    margin_width: Annotated[Finite, Field(ge=0), About("Width of the margin", unit="in m", blank="none")] | None = None
    columns: Annotated[Headers, About("Header of {}")] = Field(default_factory=dict)
    distances: Annotated[str | None, File("Distances between the patches")] = None
    crs: Annotated[
        str | None,
        About(
            "Coordinate system",
            hint="Such as EPSG:4326 for longitude and latitude, or local for plain metres.",
            blank="the file's own",
        ),
    ] = None
    layers: Annotated[dict[Name, Annotated[Layer, _OR_PATH, File()]], Entries(unchecked=True)] = Field(
        default_factory=dict
    )
    zones: Annotated[
        Annotated[dict[Name, Any], Field(min_length=1, max_length=1000)] | None,
        Condition(),
        Entries(ordered=True, unchecked=True),
    ] = None

    @classmethod
    def replaced_together(cls) -> Collection[str]:
        return list(cls.model_fields)


class Series(Keys):
    """A table with a value for each year, or for each year and patch."""

    file: Annotated[str, File()]
    column: str | None = None
    by_patch: bool = False
    first_year: Whole | None = None


class Initial(Keys):
    """Each stage's density per m² in year 0, and the share of the patches that gets it."""

    density: Annotated[dict[str, Any], Formula("{}", RATE, blank="0"), Entries("stage")] = Field(default_factory=dict)
    occupied: Annotated[Any, Formula("Share of the patches that get them", SHARE, blank="1")] = None


class Uncertainty(Keys):
    """What is known of one parameter's value, or of any other dotted `key`."""

    distribution: Annotated[
        Literal["uniform", "log-uniform", "normal", "lognormal", "beta"], About("Likely values", options=_PRIORS)
    ] = "uniform"
    low: Annotated[Finite | None, About("At least")] = None
    high: Annotated[Finite | None, About("At most")] = None
    mean: Annotated[Finite | None, About("Mean")] = None
    sd: Annotated[Finite, Field(gt=0), About("Standard deviation", first=1)] | None = None
    key: Annotated[str | None, About("The key that it sets", hint="Such as parameters.capacity.field.")] = None

    @classmethod
    def asked_for(cls, written: Mapping[str, Any]) -> list[str]:
        is_range = str(written.get("distribution", "uniform")).endswith("uniform")
        return ["low", "high", "distribution", *([] if is_range else ["mean", "sd"])]

    @model_validator(mode="after")
    def _fits_distribution(self) -> Self:
        low, high, mean, sd = self.low, self.high, self.mean, self.sd
        if low is not None and high is not None and low >= high:
            raise ValueError(f"low = {low:g} must be below high = {high:g}")
        if self.distribution.endswith("uniform"):
            if low is None or high is None or mean is not None or sd is not None:
                raise ValueError(f"a {self.distribution} range takes `low` and `high`, and no `mean` or `sd`")
            if self.distribution == "log-uniform" and low <= 0:
                raise ValueError(f"a log-uniform range must start above 0, but low = {low:g}")
        elif mean is None or sd is None:
            raise ValueError(f"a {self.distribution} distribution needs `mean` and `sd`")
        elif self.distribution == "lognormal" and (mean <= 0 or (high is not None and high <= 0)):
            raise ValueError(f"a lognormal is above 0, so it cannot have mean = {mean:g} or a `high` of 0 or less")
        elif self.distribution == "beta":
            low, high = low or 0, 1 if high is None else high
            if not low < mean < high or sd**2 >= (mean - low) * (high - mean):
                raise ValueError(f"no beta from {low:g} to {high:g} has mean {mean:g} and sd {sd:g}. Lower the sd")
        return self


class Outcome(Keys):
    """One number for each replicate, by which strategies are judged."""

    variable: str
    zone: Names | None = None
    stage: Names | None = None
    control: Names | None = None
    years: Annotated[Any, About("Years")] = None
    over: Literal["final", "sum", "mean", "min", "max"] | None = None
    better: Literal["lower", "higher"] | None = None
    label: str | None = None
    units: Annotated[
        Literal["density", "individuals"] | None, About("Show it as", blank="As the species", options=_UNITS)
    ] = None


class _Sections(Keys):
    """The top level of a scenario, apart from its processes."""

    format: int = FORMAT
    title: Annotated[str, About("Title")] = ""
    description: Annotated[str, Field(max_length=20_000)] = ""
    source: Annotated[str, Field(max_length=20_000)] = ""
    rotation: Annotated[Any, About("Rotation", hint="One crop a year, parted by commas.")] = None
    phases: Names | None = None
    run: RunKeys
    species: Species
    parameters: Annotated[dict[str, Any], Field(max_length=10_000), Formula(), Entries(defines=True)] = Field(
        default_factory=dict
    )
    terms: Annotated[dict[str, Any], Field(max_length=10_000), Formula(), Entries(defines=True)] = Field(
        default_factory=dict
    )
    seasons: Annotated[list[SeasonKeys], Field(min_length=1, max_length=100)]
    series: Annotated[dict[Name, Annotated[Series, _OR_PATH, File()]], Entries(defines=True, unchecked=True)] = Field(
        default_factory=dict
    )
    matrices: Annotated[dict[str, Any], Matrix(), Entries(unchecked=True)] = Field(default_factory=dict)
    landscape: LandscapeKeys | None = None
    initial: Initial = Field(default_factory=Initial)
    environment: Environment = Field(default_factory=Environment)
    uncertainty: Annotated[dict[Name, Uncertainty], Entries(ordered=True)] = Field(default_factory=dict)
    outcomes: Annotated[dict[Name, Outcome], Entries(ordered=True, unchecked=True)] = Field(default_factory=dict)
    optimize: Search | None = None
    strategies: Annotated[
        dict[Name, dict[str, Any]], Field(max_length=1000), About(), Entries(ordered=True, unchecked=True)
    ] = Field(default_factory=dict)


def _section(process: type[Process]) -> tuple[Any, Any]:
    """The type and the default of a process's table."""
    keys: Any = process.keys_class
    if not process.named:
        return keys | None, None
    entries = Entries(ordered=True, defines=process.defines_name, unchecked=True)
    return Annotated[dict[Name, keys], entries], Field(default_factory=dict, max_length=100)


if TYPE_CHECKING:

    class Document(_Sections):
        def __getattr__(self, table: str) -> Any: ...

else:
    Document = create_model("Document", __base__=_Sections, **{each.table: _section(each) for each in PROCESSES})


def validate(data: dict[str, Any]) -> Document:
    """Check the keys and their types. An error tells of one problem, in the scenario's own terms."""
    try:
        return Document.model_validate(data)
    except ValidationError as error:
        # A misspelt key also makes the right one missing, and the misspelling is the useful news.
        problem = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        raise ScenarioError(_explain(problem), key=_dotted_key(problem["loc"], data)) from None


def _dotted_key(location: tuple[Any, ...], data: dict[str, Any]) -> str:
    """Seasons go by their names, as everywhere else. The key of any other list's item is that of the list."""
    parts = list(location)
    if len(parts) > 2 and parts[0] == "seasons":
        parts[1] = str(data["seasons"][parts[1]].get("name"))
    return ".".join(itertools.takewhile(lambda part: isinstance(part, str) and part != "[key]", parts))


def _explain(problem: Any) -> str:
    """Reword one of pydantic's complaints."""
    location = [part for part in problem["loc"] if part != "[key]"]
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in location).lstrip(".")
    if problem["type"] == "extra_forbidden" and location[:-2] == ["uncertainty"] and isinstance(problem["input"], dict):
        name, entry = location[1:3]
        return f'{key}: to give one entry a range, write {name}_{entry} = {{ key = "parameters.{name}.{entry}", ... }}.'
    if problem["type"] == "extra_forbidden":
        return f"{key}: unknown key. {suggest(location[-1], _keys_at(location[:-1]))}"
    if problem["type"] == "missing":
        return f"{key} is missing. Add it; `patchsim examples thistle-complete` shows a whole scenario."
    if problem["type"] in ("model_type", "dict_type"):
        return f"{key} = {shown(problem['input'])}: this must be a table of keys and values."
    if problem["type"] == "value_error":
        return f"{key}: {problem['ctx']['error']}."
    if problem["type"] == "too_short":
        return f"{key} is empty. Give it at least one entry, or leave the key out."
    if problem["type"] == "string_pattern_mismatch":
        return f"{key} = {problem['input']!r}: a name cannot hold line breaks or control characters."
    return f"{key} = {shown(problem['input'])}: {problem['msg'].replace('Input should', 'this must')}."


def _keys_at(location: list[Any]) -> list[str]:
    """The keys that are allowed in the table at this place, to suggest for one that is not."""
    if not location:
        return [*keys_of(Document), "extends"]
    return list(keys_of(Document)[location[0]].at(*location[1:]).keys)
