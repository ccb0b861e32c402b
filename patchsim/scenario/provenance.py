"""The attributes from which a dataset can be made again."""

import json
import sys
import tomllib
from collections.abc import Mapping
from functools import cache
from typing import Any

import patchsim
from patchsim.scenario.datafiles import pack
from patchsim.scenario.resolved import Resolved

RESULT_FORMAT = 1


def provenance(content: str, scenario: Resolved | None, whole: bool = True) -> dict[str, Any]:
    """`content` says which kind of dataset this is, such as "simulation" or "analysis".

    Only the `whole` has the scenario's text and its files.
    """
    attributes: dict[str, Any] = {"patchsim_format": RESULT_FORMAT, "content": content, "versions": _versions()}
    attributes["Conventions"] = "CF-1.11"
    if scenario is not None:
        attributes |= {"title": scenario.title} | ({"scenario": scenario.toml} if whole else {})
        if content == "simulation":
            attributes["declared"] = json.dumps(_declarations(scenario.data))
        if scenario.files and whole:
            attributes["files"] = pack(tuple(scenario.files.items()))
        if scenario.run.seed is not None:
            attributes["seed"] = scenario.run.seed
    return attributes


def declared(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """What a simulation's scenario declared: its `outcomes`, and the names of its `measures` and `function_seasons`."""
    if "declared" in attributes:
        return json.loads(attributes["declared"])
    return _declarations(tomllib.loads(attributes.get("scenario", "")))  # the first release did not store them


def _declarations(keys: Mapping[str, Any]) -> dict[str, Any]:
    return {
        "outcomes": keys.get("outcomes", {}),
        "measures": list(keys.get("measure", {})),
        "function_seasons": [season["name"] for season in keys.get("seasons", ()) if "function" in season],
    }


@cache
def _versions() -> str:
    libraries = {name: __import__(name).__version__ for name in ("numpy", "numba", "scipy", "xarray")}
    return json.dumps({"patchsim": patchsim.__version__, "python": sys.version.split()[0], **libraries})
