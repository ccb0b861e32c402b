"""The building blocks for declaring the keys of a scenario file, which pydantic then checks."""

from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

Whole = Annotated[int, BeforeValidator(lambda v: int(v) if isinstance(v, float) and v.is_integer() else v)]
Name = Annotated[str, Field(min_length=1, max_length=200, pattern=r"^[^\x00-\x1f]+$")]
Names = Annotated[list[Name], BeforeValidator(lambda v: [v] if isinstance(v, str) else v), Field(min_length=1)]
Finite = Annotated[float, Field(allow_inf_nan=False)]
Length = Annotated[float, Field(ge=1e-6, le=1e9)]


def _only_name_has_several(columns: dict[str, Any]) -> dict[str, Any]:
    for name, headers in columns.items():
        are_several = name == "name" and isinstance(headers, list) and all(isinstance(each, str) for each in headers)
        if not (isinstance(headers, str) or (are_several and headers)):
            raise ValueError(
                f'`{name}` must be a header in quotes. Only `name` may be a list, as in ["plot", "quadrat"]'
            )
    return columns


Headers = Annotated[dict[str, Any], AfterValidator(_only_name_has_several)]  # of a table, by the name that each has


class Keys(BaseModel):
    """One table of a scenario file. Each field is a key, and any other key is an error."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, defer_build=True)
