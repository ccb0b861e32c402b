"""The keys of a scenario and their types. Amounts (numbers, formulas, tables) are checked when they are resolved."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, Field, ValidationError, model_validator

from patchsim.errors import ScenarioError, suggest
from patchsim.scenario.kernel import Kernel
from patchsim.scenario.search import Search
from patchsim.scenario.table import Table

FORMAT = 1
EARLIEST_CALENDAR_YEAR = 1000  # lower years in a table count from the start of the run
LANDSCAPE_SOURCES = ("grid", "table", "raster", "boundary")
WAYS_TO_DISPERSE = ("rate", "kernel", "matrix")

Whole = Annotated[int, BeforeValidator(lambda v: int(v) if isinstance(v, float) and v.is_integer() else v)]
Name = Annotated[str, Field(min_length=1, max_length=200, pattern=r"^[^\x00-\x1f]+$")]
Names = Annotated[list[Name], BeforeValidator(lambda v: [v] if isinstance(v, str) else v), Field(min_length=1)]
Finite = Annotated[float, Field(allow_inf_nan=False)]
Length = Annotated[float, Field(ge=1e-6, le=1e9)]


class Run(Table):
    years: Annotated[Whole, Field(ge=1, le=100_000)]
    first_year: Annotated[Whole, Field(ge=EARLIEST_CALENDAR_YEAR, le=100_000)] | None = None
    replicates: Annotated[Whole, Field(ge=1, le=1_000_000_000)] = 1
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] | None = None
    keep: Annotated[Whole, Field(ge=0)] = 1
    maps: bool = True
    individuals: bool = False
    fates: Literal["multinomial", "binomial", "rounded"] | None = None

    @model_validator(mode="after")
    def _fates_are_of_individuals(self) -> Self:
        if self.fates and not self.individuals:
            raise ValueError("`fates` says how whole individuals are drawn, so it needs individuals = true")
        return self


class Species(Table):
    name: str = ""
    stages: Annotated[Names, Field(max_length=200)]


class Season(Table):
    name: Name
    matrix: Any = None
    births: Any = None
    function: Any = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.matrix is None) == (self.function is None) or (self.function and self.births):
            raise ValueError("a season needs a `matrix` (and perhaps `births`), or else in Python a `function`")
        return self


class Grid(Table):
    columns: Annotated[Whole, Field(ge=1)]
    rows: Annotated[Whole, Field(ge=1)]
    spacing: Length


class Layer(Table):
    file: str
    column: str | None = None
    columns: dict[str, str] = {}
    crs: str | None = None
    method: Literal["idw", "nearest"] = "idw"


class Landscape(Table):
    grid: Grid | None = None
    table: str | None = None
    raster: str | None = None
    boundary: str | None = None
    spacing: Length | None = None
    margin_width: Annotated[Finite, Field(ge=0)] | None = None
    columns: dict[str, str] = {}
    distances: str | None = None
    crs: str | None = None
    layers: dict[Name, Annotated[Layer, BeforeValidator(lambda v: {"file": v} if isinstance(v, str) else v)]] = {}
    zones: Annotated[dict[Name, Any], Field(min_length=1, max_length=1000)] | None = None


class Series(Table):
    file: str
    column: str | None = None
    by_patch: bool = False
    first_year: Whole | None = None


class Initial(Table):
    density: dict[str, Any] = {}
    occupied: Any = None


class Variation(Table):
    cv: Any = None
    sd: Any = None
    distribution: Literal["lognormal", "beta", "gamma", "normal"] = "lognormal"
    group: Name = "weather"

    @model_validator(mode="after")
    def _one_spread(self) -> Self:
        if (self.cv is None) == (self.sd is None):
            raise ValueError("give either `cv` or `sd`")
        return self


class Environment(Table):
    variation: dict[str, Variation] = {}
    correlation: Any = 1
    groups: dict[str, dict[str, Any]] = {}
    autocorrelation: Any = 0
    method: Literal["auto", "cholesky", "fft", "neighbours"] = "auto"


class Process(Table):
    after: str | None = None


class Ceiling(Process):
    limit: Any
    stages: Names | None = None


class Control(Process):
    removes: dict[str, Any] = {}
    takes: dict[str, Any] = {}
    adds: dict[str, Any] = {}
    to: str | None = None
    cost: Any = None
    zones: Names | None = None
    phases: Names | None = None
    when: Any = None
    share: Any = None
    priority: Finite = 0


class Catastrophe(Process):
    probability: Any
    extent: Literal["local", "regional"] = "local"
    zones: Names | None = None
    removes: dict[str, Any] = {}
    multiplies: dict[str, Any] = {}
    years_since: Any = 0


class Extinction(Process):
    probability: Any = None
    below: Any = None


class Dispersal(Process):
    stages: Names
    rate: Any = None
    kernel: Kernel | None = None
    matrix: str | None = None
    account: bool = False
    max_distance: Any = None
    multiplier: Any = 1
    attraction: Any = None
    edges: Literal["lose", "keep"] | None = None


class Measure(Process):
    value: Any
    units: str = "m-2"
    label: str | None = None


class Economics(Process):
    crop_value: Any = 0
    costs: Any = 0
    yield_loss: Any = 0
    discount_rate: Any = 0
    currency: Name = "money"


class Uncertainty(Table):
    distribution: Literal["uniform", "log-uniform", "normal", "beta"] = "uniform"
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
        elif self.distribution == "beta":
            low, high = low or 0, 1 if high is None else high
            if not low < mean < high or sd**2 >= (mean - low) * (high - mean):
                raise ValueError(f"no beta from {low:g} to {high:g} has mean {mean:g} and sd {sd:g}. Lower the sd")
        return self


class Outcome(Table):
    variable: str
    zone: Names | None = None
    stage: Names | None = None
    control: Names | None = None
    years: Any = None
    over: Literal["final", "sum", "mean", "min", "max"] | None = None
    better: Literal["lower", "higher"] | None = None
    label: str | None = None


class Document(Table):
    format: int = FORMAT
    title: str = ""
    rotation: Any = None
    phases: Names | None = None
    run: Run
    species: Species
    parameters: Annotated[dict[str, Any], Field(max_length=10_000)] = {}
    terms: Annotated[dict[str, Any], Field(max_length=10_000)] = {}
    seasons: Annotated[list[Season], Field(min_length=1, max_length=100)]
    series: dict[Name, Annotated[Series, BeforeValidator(lambda v: {"file": v} if isinstance(v, str) else v)]] = {}
    matrices: dict[str, Any] = {}
    landscape: Landscape | None = None
    initial: Initial = Field(default_factory=Initial)
    environment: Environment = Field(default_factory=Environment)
    ceiling: Ceiling | None = None
    catastrophe: Annotated[dict[Name, Catastrophe], Field(max_length=100)] = {}
    control: Annotated[dict[Name, Control], Field(max_length=100)] = {}
    extinction: Extinction | None = None
    dispersal: Annotated[dict[Name, Dispersal], Field(max_length=100)] = {}
    measure: Annotated[dict[Name, Measure], Field(max_length=100)] = {}
    economics: Economics = Field(default_factory=Economics)
    uncertainty: dict[Name, Uncertainty] = {}
    outcomes: dict[Name, Outcome] = {}
    optimize: Search | None = None
    strategies: Annotated[dict[Name, dict[str, Any]], Field(max_length=1000)] = {}


def validate(data: dict[str, Any]) -> Document:
    try:
        return Document.model_validate(data)
    except ValidationError as error:
        # A misspelt key also makes the right one missing, and the misspelling is the useful news.
        problem = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        raise ScenarioError(_explain(problem)) from None


def shown(value: Any) -> str:
    """A value as it would stand in a file, cut to fit a message."""
    text = str(value).lower() if isinstance(value, bool) else f'"{value}"' if isinstance(value, str) else str(value)
    return text if len(text) <= 120 else f"{text[:117]}..."


def _explain(problem: Any) -> str:
    location = [part for part in problem["loc"] if part != "[key]"]
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in location).lstrip(".")
    if problem["type"] == "extra_forbidden":
        return f"{key}: unknown key. {suggest(location[-1], _keys_at(location[:-1]))}"
    if problem["type"] == "missing":
        return f"{key} is missing. Add it; `patchsim examples thistle-complete` shows a whole scenario."
    if problem["type"] in ("model_type", "dict_type"):
        return f"{key} = {shown(problem['input'])}: this must be a table of keys and values."
    if problem["type"] == "value_error":
        return f"{key}: {problem['ctx']['error']}."
    if problem["type"] == "string_pattern_mismatch":
        return f"{key} = {problem['input']!r}: a name cannot hold line breaks or control characters."
    return f"{key} = {shown(problem['input'])}: {problem['msg'].replace('Input should', 'this must')}."


def _keys_at(location: list[Any]) -> list[str]:
    table: type[Table] = Document
    parts = iter(location)
    for part in parts:
        annotation = table.model_fields[part].annotation
        table = next(_tables_in(annotation))
        if getattr(annotation, "__origin__", None) in (dict, list):
            next(parts, None)
    return [*table.model_fields, *(["extends"] if table is Document else [])]


def _tables_in(annotation: Any) -> Iterator[type[Table]]:
    if isinstance(annotation, type) and issubclass(annotation, Table):
        yield annotation
    for argument in get_args(annotation):
        yield from _tables_in(argument)
