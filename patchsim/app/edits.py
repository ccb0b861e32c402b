"""What a form's entry, or an uploaded field or survey, does to a scenario."""

import re
from collections.abc import Mapping, Sequence
from pathlib import PurePath
from typing import Any

from patchsim.app.draft import Draft
from patchsim.errors import ScenarioError
from patchsim.files.datafile import split_reference
from patchsim.numerals import listed
from patchsim.scenario.changes import plain, value_at
from patchsim.scenario.places import Key
from patchsim.scenario.reading import parse_value

FIELD_FILES = {
    "raster": (".tif", ".tiff", ".asc"),
    "boundary": (".geojson", ".json", ".gpkg", ".zip"),
    "table": (".csv", ".tsv", ".txt", ".xlsx", ".xlsm"),
}
_CELL_WIDTH = 10  # metres, for a boundary when the old landscape had no cells
_EDGES = {"west": ("x", "<"), "east": ("x", ">"), "south": ("y", "<"), "north": ("y", ">")}
_PLACE_COLUMNS = ("year", "name", "x", "y", "column", "row", "zone")


def entered(text: str, kind: str, optional: bool) -> Any:
    """The value of what was typed. What is not a number is kept as a formula, for the scenario's checks to judge."""
    if optional and not text.strip():
        return None
    if kind == "text":
        return text
    if kind == "names":
        return [name.strip() for name in text.split(",")]
    try:
        return plain(parse_value(re.sub(r"^(\s*-?)(\.\d+\s*)$", r"\g<1>0\2", text)))
    except ScenarioError:  # such as a date
        return text


def with_entry(draft: Draft, key: Key, words: str, value: Any) -> tuple[Draft, Key]:
    """Add a named entry to a table, and say where it went. A strategy's name is made from its title."""
    words = words.strip()
    if not words:
        raise ScenarioError("Type a name first.")
    name, taken = re.sub(r"\s+", "_", words), value_at(draft.data, key) or {}
    if key == ("strategies",):
        name, value = re.sub(r"\W+", "_", words.lower()).strip("_") or "strategy", {"title": words}
        if not taken and name != "baseline":  # or the new one would have nothing to be compared with
            draft = draft.edited((*key, "baseline"), {"title": "As it is"})
    if isinstance(taken, dict) and name in taken:
        raise ScenarioError(f"There is one called {name} already. Choose another name.")
    return draft.edited((*key, name), value), (*key, name)


def _is_from(reference: Any, file: str) -> bool:
    return isinstance(reference, str) and split_reference(reference)[0] == file


def with_field(draft: Draft, names: Sequence[str], zones: Sequence[str]) -> list[tuple[Draft, str]]:
    """The ways to put the scenario on an uploaded field, in the order to try them, each with what to tell the user.

    Parameters and controls name the old `zones`, so the new field needs them too. The last way leaves that to the user.
    """
    found = [(kind, name) for kind, ends in FIELD_FILES.items() for name in names if name.lower().endswith(ends)]
    if len(found) != 1:
        raise ScenarioError(
            "Choose one table (.csv, .xlsx), raster (.tif, .asc) or boundary (.geojson, .gpkg, or a shapefile in a "
            ".zip), with any side files."
        )
    (kind, name), old = found[0], value_at(draft.data, ("landscape",))
    if _is_from(value_at(old, (kind,)), name):  # a corrected file, which still needs its coordinate system and headers
        return [(draft, f"The field is now the new {name}, with the settings that it had.")]
    landscape: dict[str, Any] = {kind: name}
    said = f"The field is now {name}."
    if kind == "boundary":
        width = value_at(old, ("grid", "spacing")) or value_at(old, ("spacing",)) or _CELL_WIDTH
        margin = value_at(old, ("margin_width",)) or (width if "margin" in zones else None)
        landscape |= {"spacing": width} | ({"margin_width": margin} if margin else {})
        said = f"The field is now {name}, in cells of {width} m{f' with a margin of {margin} m' if margin else ''}."
    if layers := value_at(old, ("layers",)):
        landscape["layers"] = layers
    said += " Check that the starting densities suit it."
    rules = value_at(old, ("zones",))
    ways = [(landscape, said)]
    if rules:
        ways.append((landscape | {"zones": rules}, f"{said} Its zones follow the old field's rules: check those too."))
    if len(zones) > 1:
        needs = f"{said} The scenario names the zones {listed(zones)}: if the file lacks them, give each a rule."
        ways.append((landscape | {"zones": rules} if rules and kind == "raster" else landscape, needs))
    return [(draft.edited(("landscape",), each), words) for each, words in ways]


def edge_zones(extent: Mapping[str, float], zones: Sequence[str]) -> dict[str, dict[str, Any]]:
    """Rules for two zones, by the words that offer them: a strip along one edge of a field, and the rest.

    `extent` has the coordinate of the outermost patch's centre on each side.
    """
    strip, rest = sorted(zones, key=lambda zone: zone != "margin")
    reach = _CELL_WIDTH - 0.5  # so that the limit falls between the centres of cells
    is_wide = {"x": extent["east"] - extent["west"] > reach, "y": extent["north"] - extent["south"] > reach}
    return {
        f"{strip} along the {side} edge": {
            strip: f"{axis} {sign} {extent[side] + (reach if sign == '<' else -reach):.1f}",
            rest: True,
        }
        for side, (axis, sign) in _EDGES.items()
        if is_wide[axis]
    }


def started_empty(draft: Draft) -> Draft:
    """For trying a field's zones, as the formulas of the starting densities often suit only the old field."""

    def zeroed(value: Any) -> Any:
        return {name: zeroed(each) for name, each in value.items()} if isinstance(value, dict) else 0

    key = ("initial", "density")
    return draft.edited(key, zeroed(value_at(draft.data, key) or {}))


def with_survey(draft: Draft, file: str, columns: Sequence[str]) -> tuple[Draft, str]:
    """The file takes the place of the first survey's, so that real counts are never mixed with an example's."""
    surveys, stages = value_at(draft.data, ("surveys",)), value_at(draft.data, ("species", "stages"))
    said = f"{file} has the columns {listed(columns)}."
    if isinstance(surveys, dict) and surveys:
        if users := [name for name in surveys if _is_from(value_at(surveys, (name, "file")), file)]:
            return draft, f"{said} It replaces the file of that name in {listed(users)}."
        name, *others = surveys
        said += f" It is now the file of the survey {name}, whose other settings are as they were."
        if others:
            said += f" The fit also uses {listed(others)}, as before: remove any survey that is not yours."
        return draft.edited(("surveys", name, "file"), file), said
    observed = [column for column in columns if column.lower() not in _PLACE_COLUMNS]
    survey = {
        "file": file,
        "column": observed[-1] if observed else "",
        "expected": stages[-1] if isinstance(stages, list) and stages else "",
        "distribution": "poisson",
    }
    said += " The survey's settings are only a first guess: check each before you fit."
    return draft.edited(("surveys", re.sub(r"\W+", "_", PurePath(file).stem)), survey), said
