"""The keys of a scenario and their types. Amounts (numbers, formulas, tables) are checked when they are resolved."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, Field, ValidationError, create_model, model_validator

from patchsim.errors import ScenarioError, shown, suggest
from patchsim.files.keys import Finite, Headers, Keys, Length, Name, Names, Whole
from patchsim.processes.base import Process
from patchsim.processes.registry import PROCESSES
from patchsim.processes.season import SeasonKeys
from patchsim.scenario.search import Search
from patchsim.weather.climate import Environment

FORMAT = 1
EARLIEST_CALENDAR_YEAR = 1000  # lower years in a table count from the start of the run
LANDSCAPE_SOURCES = ("grid", "table", "raster", "boundary")


class RunKeys(Keys):
    """How long and how often to simulate, and what to keep."""

    years: Annotated[Whole, Field(ge=1, le=100_000)]
    first_year: Annotated[Whole, Field(ge=EARLIEST_CALENDAR_YEAR, le=100_000)] | None = None
    replicates: Annotated[Whole, Field(ge=1, le=1_000_000_000)] = 1
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] | None = None
    keep: Annotated[Whole, Field(ge=0)] = 1
    maps: bool = True
    draws: bool | str = False
    from_fit: bool = False
    individuals: bool = False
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
    better: Literal["lower", "higher"] | None = None  # of its density and occupancy
    units: Literal["density", "individuals"] | None = None  # in which people read its abundance


class GridKeys(Keys):
    """A rectangle of square cells, `spacing` metres wide."""

    columns: Annotated[Whole, Field(ge=1)]
    rows: Annotated[Whole, Field(ge=1)]
    spacing: Length


class Layer(Keys):
    """A raster or point samples, from which each patch gets a number that formulas can use."""

    file: str
    column: str | None = None
    columns: dict[str, str] = Field(default_factory=dict)
    crs: str | None = None
    method: Literal["idw", "nearest"] = "idw"


class LandscapeKeys(Keys):
    """One source of patches, with the keys that go with it."""

    grid: GridKeys | None = None
    table: str | None = None
    raster: str | None = None
    boundary: str | None = None
    spacing: Length | None = None
    margin_width: Annotated[Finite, Field(ge=0)] | None = None
    columns: Headers = Field(default_factory=dict)
    distances: str | None = None
    crs: str | None = None
    layers: dict[Name, Annotated[Layer, BeforeValidator(lambda v: {"file": v} if isinstance(v, str) else v)]] = Field(
        default_factory=dict
    )
    zones: Annotated[dict[Name, Any], Field(min_length=1, max_length=1000)] | None = None


class Series(Keys):
    """A table with a value for each year, or for each year and patch."""

    file: str
    column: str | None = None
    by_patch: bool = False
    first_year: Whole | None = None


class Initial(Keys):
    """Each stage's density per m² in year 0, and the share of the patches that gets it."""

    density: dict[str, Any] = Field(default_factory=dict)
    occupied: Any = None


class Uncertainty(Keys):
    """What is known of one parameter's value, or of any other dotted `key`."""

    distribution: Literal["uniform", "log-uniform", "normal", "lognormal", "beta"] = "uniform"
    low: Finite | None = None
    high: Finite | None = None
    mean: Finite | None = None
    sd: Annotated[Finite, Field(gt=0)] | None = None
    key: str | None = None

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
    years: Any = None
    over: Literal["final", "sum", "mean", "min", "max"] | None = None
    better: Literal["lower", "higher"] | None = None
    label: str | None = None
    units: Literal["density", "individuals"] | None = None  # by default, those of the species


class _Sections(Keys):
    """The top level of a scenario, apart from its processes."""

    format: int = FORMAT
    title: str = ""
    description: Annotated[str, Field(max_length=20_000)] = ""
    source: Annotated[str, Field(max_length=20_000)] = ""
    rotation: Any = None
    phases: Names | None = None
    run: RunKeys
    species: Species
    parameters: Annotated[dict[str, Any], Field(max_length=10_000)] = Field(default_factory=dict)
    terms: Annotated[dict[str, Any], Field(max_length=10_000)] = Field(default_factory=dict)
    seasons: Annotated[list[SeasonKeys], Field(min_length=1, max_length=100)]
    series: dict[Name, Annotated[Series, BeforeValidator(lambda v: {"file": v} if isinstance(v, str) else v)]] = Field(
        default_factory=dict
    )
    matrices: dict[str, Any] = Field(default_factory=dict)
    landscape: LandscapeKeys | None = None
    initial: Initial = Field(default_factory=Initial)
    environment: Environment = Field(default_factory=Environment)
    uncertainty: dict[Name, Uncertainty] = Field(default_factory=dict)
    outcomes: dict[Name, Outcome] = Field(default_factory=dict)
    optimize: Search | None = None
    strategies: Annotated[dict[Name, dict[str, Any]], Field(max_length=1000)] = Field(default_factory=dict)


def _section(process: type[Process]) -> tuple[Any, Any]:
    """The type and the default of a process's table."""
    keys: Any = process.keys_class
    return (dict[Name, keys], Field(default_factory=dict, max_length=100)) if process.named else (keys | None, None)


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
        raise ScenarioError(_explain(problem)) from None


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
    table: type[Keys] = Document
    parts = iter(location)
    for part in parts:
        annotation = table.model_fields[part].annotation
        table = next(_tables_in(annotation))
        if getattr(annotation, "__origin__", None) in (dict, list):
            next(parts, None)
    return [*table.model_fields, *(["extends"] if table is Document else [])]


def _tables_in(annotation: Any) -> Iterator[type[Keys]]:
    if isinstance(annotation, type) and issubclass(annotation, Keys):
        yield annotation
    for argument in get_args(annotation):
        yield from _tables_in(argument)
