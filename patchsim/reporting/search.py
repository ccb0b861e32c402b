"""The result of `optimize` as text: the verdict, and a table with a row for each finalist."""

import json
from collections.abc import Sequence

import xarray as xr

from patchsim.numerals import counted, listed, number
from patchsim.reporting.answer import NO_INTERVALS
from patchsim.reporting.plain import key_to_names, lines, paragraphs, wrapped
from patchsim.reporting.tables import Cell, DisplayTable, as_text
from patchsim.reporting.wording import estimate
from patchsim.results.display import option_name, shown_search, titles
from patchsim.studies.space import is_rotation

Columns = list[tuple[str, Sequence[Cell]]]  # headings may repeat, as they come from the user's labels


def search_text(result: xr.Dataset) -> str:
    result = shown_search(result)
    about, names = result.attrs, titles(result)
    finalists = result.sel(candidate=result["finalist"])
    size = f"{counted(result.sizes['candidate'] // len(names), 'setting')} by {about['method']}"
    described: Columns = [("Candidate", list(map(str, result["finalist"].values)))]
    winner = []
    if len(names) > 1:
        size += f", under {len(names)} strategies"
        strategies = [names[name] for name in finalists["strategy"].values]
        described.append(("Strategy", strategies))
        winner.append(f'"{strategies[0]}"')
    for name, values in _settings(finalists):
        described.append((name, values))
        winner.append(f"{name} = {values[0]}")
    if "crops" in result:
        heading, crops = result["crops"].long_name, result["crops"].values.tolist()
        described.append((heading, crops))
        winner.append(f"these {heading.lower()}: {crops[0]}")

    verdict = about["verdict"]
    if winner and "best" in about and "on_front" not in result:
        verdict += f" The winner has {listed(winner)}."
    return paragraphs(
        lines(f"{about['title']}: {size}, {counted(about['replicates'], 'replicate')} each", wrapped(verdict)),
        as_text(_table(result, described)),
        key_to_names(names) if len(names) > 1 else "",
    )


def _table(result: xr.Dataset, described: Columns) -> DisplayTable:
    """`described` are the columns that say what each finalist is."""
    about, labels = result.attrs, result["label"].values.tolist()
    aims = [f"{label}; {better} is better" for label, better in zip(labels, result["better"].values, strict=True)]
    columns, notes = list(described), []
    if "on_front" in result:
        title = ""
        columns += [(aim, _estimates(result, index, "mean")) for index, aim in enumerate(aims)]
        columns.append(("On front", _yes_or_no(result["on_front"])))
    else:
        title = aims[0]
        columns.append(("Mean", _estimates(result, 0, "mean")))
        columns.append(("Difference", ["reference", *_estimates(result, 0, "difference", "+")[1:]]))
    if "attained" in result:
        for index, requirement in enumerate(result["requirement"].values):
            heading = f"Constraint {index + 1}" if result.sizes["constraint"] > 1 else "Constraint"
            columns.append((heading, [number(value, 5) for value in result["attained"].values[:, index]]))
            notes.append(f"{heading}: {requirement}.")
        columns.append(("Feasible", _yes_or_no(result["feasible"])))
        notes.append("A candidate is feasible if it meets every constraint with both seeds.")
    if about["replicates"] == 1:
        notes += [f"These values are from a fresh replicate (seed {about['fresh_seed']}).", NO_INTERVALS]
    else:
        notes.append(f"These values are from fresh replicates (seed {about['fresh_seed']}).")
    notes += about["notes"].splitlines()
    header = [heading for heading, _ in columns]
    rows = list(zip(*(cells for _, cells in columns), strict=True))
    return DisplayTable(header, rows, title, notes, labels=len(described), wraps_header=True)


def _settings(finalists: xr.Dataset) -> Columns:
    """As written, a rotation counts from year 1, which in a forecast is past. So the crops stand in for it."""
    if "setting" not in finalists:
        return []
    return [
        (option_name(key), [_setting(text) for text in finalists["setting"].sel(option=key).values])
        for key in finalists["option"].values.tolist()
        if not is_rotation(key)
    ]


def _setting(text: str) -> str:
    """An option's value, which the result holds as JSON, as a person would write it."""
    value = json.loads(text)
    if isinstance(value, float):
        return number(value, 5)
    if isinstance(value, list):
        return ", ".join(map(str, value))
    return value if isinstance(value, str) else text


def _estimates(result: xr.Dataset, outcome: int, name: str, sign: str = "") -> list[Cell]:
    """A statistic of one outcome for each finalist, with its interval."""
    values = {key: result[key].values[:, outcome] for key in (name, f"{name}_low", f"{name}_high")}
    rows = [{key: column[index] for key, column in values.items()} for index in range(result.sizes["finalist"])]
    return [estimate(row, name, sign) for row in rows]


def _yes_or_no(flags: xr.DataArray) -> list[Cell]:
    return ["yes" if flag else "no" for flag in flags.values]
