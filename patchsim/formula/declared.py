"""What a key is, declared once beside its type, as in `share: Annotated[Any, Formula("Share that leaves", SHARE)]`.

From this follow the range that is checked, the files that are read, the columns that become layers, and the forms.
A key that declares nothing is an amount if its type is `Any`, and otherwise a plain setting.
"""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cache, cached_property
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from patchsim.files.keys import Keys
from patchsim.formula.amounts import Range


@dataclass(frozen=True, eq=False, repr=False)
class About:
    """A plain setting, and what people are told of any key. In the label of `Entries`, {} is each one's name."""

    label: str = ""
    _: KW_ONLY
    unit: str = ""  # completes the label, as "per m²" or "in m" does
    hint: str = ""
    blank: str = ""  # what leaving it out means, if its default does not say
    first: Any = None  # the value with which a form adds it, if its default will not do
    options: Mapping[str, str] = field(default_factory=dict)  # words for the values that it can have


@dataclass(frozen=True, eq=False, repr=False)
class Formula(About):
    """An amount: a number, a formula or a table of them. `Scope.declared` holds it to the `allowed` range."""

    allowed: Range | None = None


class Condition(Formula):
    """A formula of which it matters only whether it is 0."""


class RowFormula(Formula):
    """A formula that may also name the columns of its own file."""


class Matrix(About):
    """Rows of amounts, a matrix's name, a table file, or a table of these."""


class Code(About):
    """A Python function. Its arguments after the first are named as in a formula."""


class File(About):
    """The path of a data file. If it is declared of a table of keys, a path alone stands for that table's `file`."""


class PatchMatrix(File):
    """A file with a row and a column for each patch, in the order of the landscape's table."""


class PairFormula(Formula):
    """A formula of two patches, or else a file as for `PatchMatrix`."""


@dataclass(frozen=True, eq=False, repr=False)
class NameOf(About):
    """One name, or a list of them."""

    kind: Literal["stage", "zone", "phase", "season", "parameter"] = "stage"


@dataclass(frozen=True, eq=False, repr=False)
class Entries:
    """Said of a table whose keys the user chooses."""

    of: Literal["stage", "parameter"] | None = None  # what they must name, if anything
    ordered: bool = False  # whether their order means something, such as which strategy is the reference
    defines: bool = False  # whether formulas can use them
    unchecked: bool = False  # whether a misspelt one would be added beside the one that was meant, with no error


@dataclass(frozen=True, eq=False, repr=False)
class Declared:
    """All that is known of one key, and of those inside it."""

    about: About
    type: Any = None  # of its value, or of each entry's: such as bool, str or list
    default: Any = None
    is_required: bool = False
    choices: tuple[str, ...] = ()
    table: "type[Keys] | None" = None  # if it is a table of fixed keys
    keys: Mapping[str, "Declared"] = field(default_factory=dict)  # those keys
    entries: Entries | None = None  # if it is a table of the user's keys
    each: "Declared | None" = None  # if its entries, or the items of its list, are tables of fixed keys

    def at(self, *path: str | int) -> "Declared":
        """What lies further in. The path may be any, as it may not have been checked."""
        found = self
        for part in path:
            found = found.each or found.keys.get(str(part), UNKNOWN)
        return found

    @cached_property
    def kinds(self) -> "frozenset[type]":
        """Those of all declarations in it, so that a search for one kind can pass over the rest."""
        own = {*type(self.about).__mro__, type(self.entries)}
        inner = [self.each] if self.each else self.keys.values()
        return frozenset(own.union(*(each.kinds for each in inner)))


UNKNOWN = Declared(About())


@cache
def keys_of(table: type[Keys]) -> dict[str, Declared]:
    """The declaration of each of a table's keys."""
    declared = {}
    for name, info in table.model_fields.items():
        has_default = not (info.is_required() or info.default_factory)
        found = _read(info.annotation, info.metadata)
        declared[name] = replace(found, default=info.default if has_default else None, is_required=info.is_required())
    return declared


def range_of(keys: Keys, name: str) -> Range:
    about = keys_of(type(keys))[name].about
    if not isinstance(about, Formula) or about.allowed is None:
        raise TypeError(f"{type(keys).__name__}.{name} declares no range. Give it one, as in Formula(label, SHARE).")
    return about.allowed


def _read(annotation: Any, metadata: list[Any]) -> Declared:
    """The declaration in a type annotation."""
    origin, arguments = get_origin(annotation) or annotation, get_args(annotation)
    if origin is Annotated:
        return _read(arguments[0], [*metadata, *arguments[1:]])
    if origin in (Union, UnionType):
        return _read(next(each for each in arguments if each is not NoneType), metadata)

    about = next((each for each in metadata if isinstance(each, About)), None)
    if origin in (dict, list) and arguments:
        inner = _read(arguments[-1], [])
        about = about or (About() if inner.table else inner.about)
        each = inner if inner.table else None
        if origin is list:
            return Declared(about, list, each=each)
        entries = next((each for each in metadata if isinstance(each, Entries)), Entries())
        return Declared(about, inner.type, entries=entries, each=each)
    about = about or (Formula() if origin is Any else About())
    if origin is Literal:
        return Declared(about, str, choices=arguments)
    if isinstance(origin, type) and issubclass(origin, Keys):
        return Declared(about, table=origin, keys=keys_of(origin))
    return Declared(about, origin, choices=tuple(about.options))
