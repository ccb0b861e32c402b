"""The keys of a survey that say how its sheet was kept."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from patchsim.files.keys import Headers, Keys, Whole
from patchsim.formula.declared import About, File, RowFormula


def _as_texts(given: Any) -> Any:
    """One cell's content or a list of them. TOML may give a plot's number or a score without quotes."""
    cells = given if isinstance(given, list) else [given]
    return [str(cell) if isinstance(cell, int | float) else cell for cell in cells]


Texts = Annotated[list[str], BeforeValidator(_as_texts), Field(min_length=1, max_length=10_000)]


class SheetKeys(Keys):
    """docs/scenarios.md explains them."""

    file: Annotated[str, File("File")]
    column: Annotated[str | None, About("Column with the observations", blank="the survey's name")] = None
    columns: Annotated[Headers, About("Header of {}", hint="For year, name, x, y or zone, if it is unusual.")] = Field(
        default_factory=dict
    )
    only: Annotated[
        dict[str, Texts], Field(max_length=100), About("Only rows with this {}", hint="Part several by commas.")
    ] = Field(default_factory=dict)
    omitted: Annotated[
        str | None,
        About("Column whose zeros were left out", hint="One by which rows are chosen. A missing row then counts as 0."),
    ] = None
    year_starts: Annotated[Whole, Field(ge=2, le=12), About("Month that starts the next year", first=9)] | None = None
    labels: Annotated[Texts | None, About("What the sheet calls each score", hint="Part them by commas.")] = None
    detection_limit: Annotated[Any, RowFormula("Detection limit", first=1)] = None

    @model_validator(mode="after")
    def _go_together(self) -> Self:
        if self.omitted is not None and self.omitted.casefold() not in map(str.casefold, self.only):
            raise ValueError(
                f'`omitted` must be a column that `only` names, as in only = {{ "{self.omitted}" = "dock" }}'
            )
        if self.labels and len(set(self.labels)) < len(self.labels):
            raise ValueError("`labels` has the same label twice. Give each score its own")
        return self
