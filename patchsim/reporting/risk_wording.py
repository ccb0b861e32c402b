"""The result of `risk` in tables and sentences, for the terminal and the report alike."""

import math
from collections.abc import Iterator

import xarray as xr

from patchsim.numerals import counted, number, percent
from patchsim.reporting.plain import key_to_names, lines, paragraphs, wrapped
from patchsim.reporting.tables import Cell, DisplayTable, as_text
from patchsim.results.display import titles, units_of, year_name
from patchsim.results.notable import Notable, notable
from patchsim.results.selection import calendar_shift

_SHARES = ("chance", "final", "occupancy")
_SPREAD = {"occupancy": "Occupancy", "area_invaded": "Area invaded [m²]", "speed": "Speed [m a year]"}


def risk_text(risks: xr.Dataset) -> str:
    """The chances, the expected minimum and the spread."""
    found = notable(risks)
    risks = found.risks
    tables, sentences = chances(found)
    minimum = _table(risks, f"Expected minimum [{units_of(risks['threshold'])}]", risks, {"expected_minimum": "Mean"})
    level = f"{100 * risks.attrs['confidence']:g}%"
    spreading = spread(found)
    return paragraphs(
        wrapped(f"{subject(risks)} The {level} confidence intervals are cut to what is possible."),
        wrapped(risks.attrs.get("arrival", "")),
        *map(as_text, tables),
        *map(wrapped, sentences),
        as_text(minimum),
        as_text(spreading) if spreading else "",
        lines(*map(wrapped, [*found.constants, *_methods(found)])),
        key_to_names(titles(risks)),
    )


def subject(risks: xr.Dataset) -> str:
    """What the thresholds apply to, and when."""
    first, last = (year_name(risks, year) for year in risks["year"].values[[0, -1]])
    replicates = counted(risks.attrs["replicates"], "replicate")
    return f"{risks['threshold'].attrs['long_name']}, from {first} to {last}, in {replicates}."


def chances(found: Notable) -> tuple[list[DisplayTable], list[str]]:
    """A table for each threshold, but sentences for those whose crossing is certain."""
    columns = {"chance": "In any year", "final": f"In {_last_year(found.risks)}", "median": "Median first year"}
    tables, certain = [], []
    for each in found.crossings:
        if each.varies or (each.data["final"] != each.data["chance"].max()).any():
            tables.append(_table(found.risks, f"Chance that it {each.event} or {each.side}", each.data, columns))
        else:
            certain.append(each)
    return tables, found.sentences(certain)


def spread(found: Notable) -> DisplayTable | None:
    """Those measures of spread that say something, if any does."""
    columns = {name: heading for name, heading in _SPREAD.items() if name in found.telling}
    if not columns:
        return None
    risks, notes = found.risks, []
    if "invaded" in risks.attrs:
        notes.append(f"Invaded: {risks.attrs['invaded']}.")
    if "speed" in columns:
        counts = "; ".join(map(number, risks["speed_replicates"].values))
        notes.append(f"Front: {risks.attrs['front']}.")
        notes.append(f"Replicates with a speed (it takes two years with room to advance), by strategy: {counts}.")
    return _table(risks, f"Spread by {_last_year(risks)}", risks, columns, *notes)


def _last_year(risks: xr.Dataset) -> str:
    return year_name(risks, risks["year"].values[-1])


def _table(risks: xr.Dataset, title: str, data: xr.Dataset, columns: dict[str, str], *notes: str) -> DisplayTable:
    """A row for each strategy, with the last year's values of the variables of `data` that `columns` gives headings."""
    end = data.isel(year=-1)
    rows = [
        [label, *(_cell(risks, end.sel(strategy=strategy), name) for name in columns)]
        for strategy, label in titles(risks).items()
    ]
    interval = f"{100 * risks.attrs['confidence']:g}% CI"
    return DisplayTable(["Strategy", *columns.values()], rows, title, notes, interval=interval)


def _cell(risks: xr.Dataset, one: xr.Dataset, name: str) -> Cell:
    if name == "median" and one["chance"].isnull():
        return "-"
    value, low, high = (_written(risks, float(one[name + suffix]), name) for suffix in ("", "_low", "_high"))
    return value if one[f"{name}_low"].isnull() else (value, f"{low} to {high}")


def _written(risks: xr.Dataset, value: float, name: str) -> str:
    if name == "median":  # it is missing if it comes after the last year
        shift = calendar_shift(risks)
        return f">{risks['year'].values[-1] + shift}" if math.isnan(value) else f"{value + shift:.0f}"
    if math.isnan(value):
        return "-"
    if name in _SHARES:
        return percent(min(max(value, 0), 1), 1)
    return number(value if name == "speed" else max(value, 0))


def _methods(found: Notable) -> Iterator[str]:
    """What the table of spread does not say, and what the intervals cover."""
    risks = found.risks
    if "invaded" in risks.attrs and not _SPREAD.keys() & found.telling:
        yield f"Invaded: {risks.attrs['invaded']}."
    if "speed" not in risks:
        if "area_invaded" in found.telling:
            yield "A speed needs replicates stored patch by patch, or --front radial, or --front LENGTH."
    elif "speed" not in found.telling:
        speeds = risks["speed"].dropna("strategy")
        if speeds.any():
            yield f"Under every strategy, the front moves {number(float(speeds[0]))} m a year."
    if "first_invaded" in risks:
        reached = risks["first_invaded"].count("patch")
        if (reached < risks.sizes["patch"]).any():
            yield (
                f"Patches invaded by {_last_year(risks)} in at least half of the stored replicates "
                f"({int(risks['map_replicates'].max()):,}), out of {risks.sizes['patch']:,}, by strategy: "
                f"{'; '.join(map(number, reached.values))}."
            )
    if "uncertainty" in risks.attrs:
        yield risks.attrs["uncertainty"]
