"""The command that searches for the best management."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import patchsim
from patchsim.cli import options
from patchsim.cli.options import option
from patchsim.cli.output import key_to_names, say, table, wrapped
from patchsim.cli.running import computing
from patchsim.cli.saving import Destinations, check_output
from patchsim.errors import ScenarioError
from patchsim.numerals import counted, formatter, listed, number

if TYPE_CHECKING:
    import xarray as xr


def optimize(
    source: options.Source,
    candidates: Annotated[int, option("N", "The most settings of the options to try.")] = 200,
    output: options.Output = None,
    best: Annotated[Path | None, option("SCENARIO.toml", "Write the winner as a scenario.")] = None,
    plot: options.Plot = None,
    settings: options.Settings = None,
    threads: options.Threads = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Search for the best of the options under [optimize].

    \b
    Example:
      patchsim optimize my-field.toml --best best.toml --plot search.png
    """
    check_output(best, source, ".toml")
    destinations = Destinations(source, output, plot)
    scenario = options.load_scenario(source, settings)
    with computing(threads, scheduler) as how:
        result = patchsim.optimize(scenario, candidates=candidates, output=output, **how)
    destinations.deliver(result, "\n\n".join(report(result)), saved=True)
    if best:
        if "best" not in result.attrs:
            remedy = "See the verdict." if result["feasible"][0] else "Relax a constraint or widen an option."
            raise ScenarioError(f"There is no winner, so {best} was not written. {remedy}")
        scenario.replace(json.loads(result.attrs["best"])).save(best)
        say(f"Saved {best}.")


def report(result: xr.Dataset) -> Iterator[str]:
    """The paragraphs to print: the verdict, a table with a row for each finalist, and the key to that table."""
    from patchsim.reporting.answer import NO_INTERVALS
    from patchsim.results.display import titles
    from patchsim.studies.space import is_rotation

    about, names = result.attrs, titles(result)
    strategies = len(names)
    size = f"{counted(result.sizes['candidate'] // strategies, 'setting')} by {about['method']}"
    size += f", under {strategies} strategies" * (strategies > 1)
    chosen = result.sel(candidate=result["finalist"])
    verdict = about["verdict"]
    # As written, a rotation counts from year 1, which in a forecast is past. So the crops stand in for it.
    keys = [key for key in result["option"].values.tolist() if not is_rotation(key)] if "setting" in result else []
    settings = {key: [_setting(text) for text in chosen["setting"].sel(option=key).values] for key in keys}
    crops = {result["crops"].long_name: result["crops"].values.tolist()} if "crops" in result else {}
    if "best" in about and "on_front" not in result:
        parts = [f'"{names[chosen["strategy"].values[0]]}"'] * (strategies > 1)
        parts += [f"{key} = {values[0]}" for key, values in settings.items()]
        parts += [f"these {heading.lower()}: {values[0]}" for heading, values in crops.items()]
        verdict += f" The winner has {listed(parts)}." if parts else ""
    yield f"{about['title']}: {size}, {counted(about['replicates'], 'replicate')} each\n{wrapped(verdict)}"
    columns = {"Candidate": list(map(str, result["finalist"].values))}
    if strategies > 1:
        columns["Strategy"] = [names[name] for name in chosen["strategy"].values]
    columns |= settings | crops
    labels, two = len(columns), "on_front" in result
    for name in result["outcome"].values:
        columns[f"Mean {name}"] = _estimates(result.sel(outcome=name), "mean")
    if not two:
        columns["Difference"] = ["", *_estimates(result.isel(outcome=0), "difference")[1:]]
    key = [
        f"{name}: {label}; {better} is better."
        for name, label, better in zip(*(result[each].values for each in ("outcome", "label", "better")), strict=True)
    ]
    if "attained" in result:
        for name, values in zip(result["constraint"].values, result["attained"].values.T, strict=True):
            columns[f"{name} attained"] = [number(value, 5) for value in values]
        columns["Feasible"] = ["yes" if met else "no" for met in result["feasible"].values]
        key.append(f"Required with both seeds: {'; '.join(result['requirement'].values)}.")
    if two:
        columns["On front"] = ["yes" if on else "no" for on in result["on_front"].values]
    yield table([list(columns), *zip(*columns.values(), strict=True)], labels=labels)
    if about["replicates"] == 1:
        key += [f"These values are from a fresh replicate (seed {about['fresh_seed']}).", NO_INTERVALS]
    else:
        key.append(f"These values are from fresh replicates (seed {about['fresh_seed']}), with 95% intervals.")
    yield "\n".join([*key, *about["notes"].splitlines()])
    yield from key_to_names(names if strategies > 1 else {})


def _setting(text: str) -> str:
    """An option's value, which the result holds as JSON, as a person would write it."""
    value = json.loads(text)
    if isinstance(value, float):
        return number(value, 5)
    return ", ".join(map(str, value)) if isinstance(value, list) else value if isinstance(value, str) else text


def _estimates(one: xr.Dataset, name: str) -> list[str]:
    """A statistic for each finalist, with half the width of its 95% interval."""
    pairs = zip(one[name].values, one[f"{name}_high"].values - one[name].values, strict=True)
    return [
        number(value, 6) if math.isnan(half) else " ± ".join(map(formatter(value, half), (value, half)))
        for value, half in pairs
    ]
