"""The keys of a survey that say how its sheet was kept."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from patchsim.files.keys import Headers, Keys, Whole


def _as_texts(given: Any) -> Any:
    """One cell's content or a list of them. TOML may give a plot's number or a score without quotes."""
    cells = given if isinstance(given, list) else [given]
    return [str(cell) if isinstance(cell, int | float) else cell for cell in cells]


Texts = Annotated[list[str], BeforeValidator(_as_texts), Field(min_length=1, max_length=10_000)]


class SheetKeys(Keys):
    """docs/scenarios.md explains them."""

    file: str
    column: str | None = None  # by default, the survey's name
    columns: Headers = Field(default_factory=dict)  # of the year and the place, if they are not the usual ones
    only: Annotated[dict[str, Texts], Field(max_length=100)] = Field(default_factory=dict)
    omitted: str | None = None
    year_starts: Annotated[Whole, Field(ge=2, le=12)] | None = None
    labels: Texts | None = None
    detection_limit: Any = None

    @model_validator(mode="after")
    def _go_together(self) -> Self:
        if self.omitted is not None and self.omitted.casefold() not in map(str.casefold, self.only):
            raise ValueError(
                f'`omitted` must be a column that `only` names, as in only = {{ "{self.omitted}" = "dock" }}'
            )
        if self.labels and len(set(self.labels)) < len(self.labels):
            raise ValueError("`labels` has the same label twice. Give each score its own")
        return self
