"""The building blocks for declaring the keys of a scenario file, which pydantic then checks."""

from collections.abc import Collection, Mapping
from typing import Annotated, Any, ClassVar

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
    """One table of a scenario file. Each field is a key, and any other key is an error.

    `formula/declared.py` has the means to say what each key is.
    """

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, defer_build=True)

    one_of: ClassVar[tuple[str, ...]] = ()  # keys of which it takes only one. A change to another replaces the old one

    @classmethod
    def replaced_together(cls) -> Collection[str]:
        """The keys that go when a change chooses another of `one_of`."""
        return cls.one_of

    @classmethod
    def asked_for(cls, written: Mapping[str, Any]) -> list[str]:
        """The keys that a form shows even if they are absent, given those `written`, which are not yet checked."""
        return [name for name, info in cls.model_fields.items() if info.is_required()]
