"""The scenario as users hold it, and the ways to load one."""

import html
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import tomli_w

from patchsim.errors import ScenarioError, at
from patchsim.files.atomic import check_writable, replacing
from patchsim.files.datafile import Contents
from patchsim.scenario.changes import assign_function, merge, plain
from patchsim.scenario.datafiles import rebase, unpack, write_beside
from patchsim.scenario.effects import changed_by_merging, warn_of_idle_changes, warn_of_misspelt_names
from patchsim.scenario.migrations import migrated
from patchsim.scenario.reading import extended, locate, parents_of, parse_toml, read
from patchsim.scenario.resolved import Admission, Resolved, with_functions_named


class Scenario:
    """A life cycle, a landscape and the ways to manage it. Get one from `patchsim.load`.

    A scenario has been checked, and never changes: `replace` makes a changed copy. Two scenarios are equal if their
    keys and data files are.

    Example:
        >>> scenario = patchsim.load("thistle-invasion")
        >>> scenario == scenario.replace({"run.years": 10})
        False
    """

    def __init__(self, data: Mapping[str, Any] | Resolved, source: str = "scenario", files: Contents | None = None):
        self._resolved = data if isinstance(data, Resolved) else Resolved(data, source, files)

    @property
    def title(self) -> str:
        """The scenario's title, which heads its summaries and reports.

        Example:
            >>> patchsim.load("thistle-invasion").title
            'Canada thistle invading a field'
        """
        return self._resolved.title

    def replace(self, changes: Mapping[str, Any]) -> "Scenario":
        """Make a copy of the scenario with some keys changed, and check it.

        Args:
            changes: A dict from dotted keys, such as `"run.years"`, to their new values. A value is whatever could
                stand there in the file: a number, a formula in a string, a list or a dict. None deletes the key.

        Returns:
            The new `Scenario`. The original stays as it was.

        Example:
            >>> scenario = patchsim.load("thistle-invasion")
            >>> stronger = scenario.replace({"parameters.efficacy": 0.85})
            >>> stronger.to_dict()["parameters"]["efficacy"]
            0.85
        """
        if not isinstance(changes, Mapping):
            raise ScenarioError('replace takes a dict such as {"parameters.efficacy": 0.85}.')
        return Scenario(self._resolved.replace(changes))

    def to_dict(self) -> dict[str, Any]:
        """Give the scenario's keys as plain Python values.

        Returns:
            Nested dicts and lists in the shape of the TOML file, including all that was inherited through `extends`.
            They are a copy, which you can edit and pass to `load`.

        Example:
            >>> patchsim.load("thistle-invasion").to_dict()["run"]
            {'years': 25, 'replicates': 1000, 'seed': 1}
        """
        return plain(self._resolved.data)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the scenario as one TOML file, including all that it inherited but without its comments.

        If a data file that it uses has since changed or gone, the version that it read is written beside it.

        Args:
            path: The file to write. An existing file is replaced.

        Example:
            >>> scenario = patchsim.load("thistle-invasion")
            >>> scenario.replace({"run.years": 10}).save("ten-years.toml")
            >>> patchsim.load("ten-years.toml").to_dict()["run"]["years"]
            10
        """
        data = with_functions_named(self.to_dict())
        write_beside(data, self._resolved.files, check_writable(path))
        with replacing(path) as temporary:
            temporary.write_text(tomli_w.dumps(data), encoding="utf-8")

    def describe(self) -> str:
        """Say in words how the scenario was understood.

        Returns:
            Text that gives the landscape, the starting population, how each file was read and the order of a year's
            events. `patchsim check` prints the same.

        Example:
            >>> text = patchsim.load("thistle-invasion").describe()
            >>> print(text.splitlines()[0])
            Canada thistle invading a field
        """
        return self._resolved.describe()

    def __eq__(self, other: object) -> bool:
        ours, theirs = self._resolved, other._resolved if isinstance(other, Scenario) else None
        return theirs is not None and (ours.data, ours.files, ours.toml) == (theirs.data, theirs.files, theirs.toml)

    def __hash__(self) -> int:
        return hash(self._resolved.toml)

    def __repr__(self) -> str:
        return f"<patchsim.Scenario> {self.describe()}"

    def _repr_html_(self) -> str:
        title, _, rest = self.describe().partition("\n")
        return (
            f"<b>{html.escape(title)}</b><pre>{html.escape(rest)}</pre>"
            f"<details><summary>As TOML</summary><pre>{html.escape(self._resolved.toml)}</pre></details>"
        )


def load(source: Any, *, functions: Mapping[str, Callable[..., None]] | None = None) -> Scenario:
    """Read a scenario and check it.

    Args:
        source: The path of a TOML file, the name of a bundled example, a dict in the shape of the file, or a
            `Scenario`. It may also be a result or its file, which holds the scenario that made it. A fit gives its
            scenario as it was before fitting, without the fitted values.
        functions: A dict from the names of seasons to Python functions that take their place. Each function gets one
            patch's densities, as an array by stage, and changes them in place. Its other arguments are named after the
            parameters that it needs. numba must be able to compile it. Files record only a function's name, so pass it
            again when you load such a result.

    Returns:
        The `Scenario`.

    Raises:
        ScenarioError: The scenario cannot be found or read, or breaks a rule.

    Example:
        >>> scenario = patchsim.load("thistle-invasion")
        >>> list(scenario.to_dict()["strategies"])
        ['patch_control', 'margin_control', 'field_control']
    """
    return source if isinstance(source, Scenario) and functions is None else Scenario(resolve(source, functions))


def resolve(source: Any, functions: Any = None, admit: Admission | None = None) -> Resolved:
    """The resolved view of anything that `load` takes. `admit` may refuse it for its size before the slow work."""
    source = source._resolved if isinstance(source, Scenario) else source
    if functions is not None and not isinstance(functions, Mapping):
        raise ScenarioError('functions maps the names of seasons to functions, as in {"growth": my_function}.')
    if isinstance(source, Resolved) and not functions:
        return source
    own, path, name, files = _read(source)
    inherited = extended([rebase(each.data, each.path.parent) for each in parents_of(own, path, name)])
    own.pop("extends", None)
    data = migrated(merge(inherited, own))
    with at(name):
        for season, function in (functions or {}).items():
            assign_function(data, season, function)
    scenario = Resolved(data, name, files, admit=admit)
    if inherited:  # a misspelt override would otherwise leave the inherited value in force, unnoticed
        warn_of_misspelt_names(inherited, data, name)
        strategies = {} if "strategies" in own else scenario.document.strategies
        warn_of_idle_changes(changed_by_merging(own, data), scenario.models, strategies, name)
    return scenario


def _read(source: Any) -> tuple[dict[str, Any], Path | None, str, Contents]:
    """The data, the file it came from, what messages call it, and the data files that it carries."""
    if isinstance(source, Resolved):
        return plain(source.data), None, source.source, source.files
    if hasattr(source, "attrs"):
        return _from_attributes(source.attrs, "the result")
    if isinstance(source, Mapping):
        return plain(source), None, "scenario", {}
    if not isinstance(source, str | os.PathLike):
        raise ScenarioError(f"load takes a path, an example's name, a dict or a result, not {type(source).__name__}.")
    name = os.fspath(source)
    path = locate(name, Path())
    return _from_attributes(_attributes_of(path), name) if _is_netcdf(path) else (read(path), path, name, {})


def _is_netcdf(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(4) in (b"\x89HDF", b"CDF\x01", b"CDF\x02")
    except OSError as error:
        raise ScenarioError(f"Cannot read {path}: {error.strerror}.") from None


def _attributes_of(path: Path) -> dict[str, Any]:
    """A result file's attributes, without loading xarray or any of its values."""
    import h5netcdf

    try:
        with h5netcdf.File(path, "r") as file:
            return dict(file.attrs)
    except OSError:
        raise ScenarioError(f"{path} is damaged, or is not a result file of patchsim.") from None


def _from_attributes(attributes: Mapping[str, Any], name: str) -> tuple[dict[str, Any], None, str, Contents]:
    """The scenario and the data files that a result carries."""
    if not isinstance(attributes.get("scenario"), str):
        raise ScenarioError(f"{name} holds no scenario. Use a result as patchsim returned or saved it.")
    with at(name):
        files = unpack(attributes.get("files", "{}"))
    return parse_toml(attributes["scenario"], name), None, name, files
