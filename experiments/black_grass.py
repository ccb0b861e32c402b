"""Is patch spraying of black-grass from last year's map better than spraying the whole field above a threshold?

Each rule first gets the threshold and buffer that earn it most. The rules are then compared in weather that no search
has seen. The field, the herbicides, the survey and all prices are illustrative: see `patchsim examples black-grass`.
"""

import argparse
import json
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

import patchsim
from experiments.report import drawing, markdown, write_table

FIELD_THRESHOLDS = [0, 0.25, 0.5, 1, 2, 4, 8]
MAP_THRESHOLDS = [0.0625, 0.125, 0.25, 0.5, 1, 2]  # from one plant in a cell
BUFFERS = [4, 6, 8, 12, 16]
OPTIONS: dict[str, dict[str, list[Any]]] = {
    "blanket": {"field_threshold": FIELD_THRESHOLDS},
    "patch": {"map_threshold": MAP_THRESHOLDS},
    "buffered": {"map_threshold": MAP_THRESHOLDS, "buffer": BUFFERS},
    "budget": {"buffer": [0, *BUFFERS]},
}
OUTCOMES = ("value", "sprayed", "seed_bank")
SEARCH_SEED, FRESH_SEED = 1, 2


def best_settings(field: patchsim.Scenario, rule: str) -> dict[str, float]:
    """The values of the rule's parameters that give the highest net present value. Every combination is run."""
    options = {f"parameters.{name}": {"values": values} for name, values in OPTIONS[rule].items()}
    data = field.to_dict()
    data["strategies"][rule].pop("parameters", None)  # a rule's own settings would override those that are tried
    data |= {"strategies": {rule: data["strategies"][rule]}, "optimize": {"outcomes": "value", "options": options}}
    search = patchsim.optimize(patchsim.load(data))
    best = json.loads(search.attrs["best"])
    return {name: best[f"parameters.{name}"] for name in OPTIONS[rule]}


def contest(field: patchsim.Scenario, settings: dict[str, dict[str, float]], replicates: int) -> xr.Dataset:
    """Run every rule with its own settings."""
    changes = {f"strategies.{rule}.parameters": values for rule, values in settings.items()}
    return patchsim.simulate(field.replace(changes | {"run.seed": FRESH_SEED, "run.replicates": replicates}))


def summary(result: xr.Dataset, settings: dict[str, dict[str, float]]) -> pd.DataFrame:
    """Each outcome's mean, and the paired gain over blanket spraying, with the half-widths of their 95% intervals."""
    chosen = [", ".join(f"{name} = {value:g}" for name, value in values.items()) for values in settings.values()]
    columns: dict[str, Any] = {"rule": list(settings), "settings": chosen}
    for name in OUTCOMES:
        table = patchsim.compare(result, name, reference="blanket").sel(strategy=list(settings))
        for heading, statistic in {name: "mean", **({"gain": "difference"} if name == "value" else {})}.items():
            columns[heading] = table[statistic].values
            columns[f"{heading} ±"] = (table[f"{statistic}_high"] - table[statistic]).values
    return pd.DataFrame(columns)


def draw(result: xr.Dataset, folder: Path) -> None:
    with drawing(folder / "years", 11, 4) as figure:
        for ax, name in zip(figure.subplots(1, 2), ("treated", "seed_bank"), strict=True):
            patchsim.plot.trajectories(result, name, band="mean", ax=ax)
        figure.axes[0].legend().remove()  # it would hide the lines, and the other panel has one
    with drawing(folder / "seed_bank", 11, 5.5) as figure:
        patchsim.plot.maps(result, stage="seeds", sample=1, log=True, figure=figure)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.black_grass", description=__doc__)
    parser.add_argument("-o", "--output", type=Path, default="output/black-grass", help="the folder to write")
    parser.add_argument("--replicates", type=int, default=100, help="for each search; the comparison has ten times it")
    options = parser.parse_args(arguments)
    folder = options.output.expanduser()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        field = patchsim.load("black-grass").replace({"run.replicates": options.replicates, "run.seed": SEARCH_SEED})
        settings = {rule: best_settings(field, rule) for rule in OPTIONS}
        result = contest(field, settings, 10 * options.replicates)
        write_table(table := summary(result, settings), folder / "rules")
        draw(result, folder)
        patchsim.report(result, folder / "report.html")
    except (OSError, patchsim.ScenarioError) as error:
        parser.exit(2, f"{error}\n")
    print("Value and gain are in GBP per ha, sprayed is a yearly share of the field, and the seed bank is per m².")
    print(f"{markdown(table)}The table, the figures and the report are in {folder}.")


if __name__ == "__main__":
    main()
