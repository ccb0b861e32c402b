"""The attributes from which a dataset can be made again."""

import json
import sys
import tomllib
from collections.abc import Mapping
from functools import cache, lru_cache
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
    """What a dataset's scenario declared, without resolving it.

    That is its `outcomes`, `description` and `source`, the names of its `measures` and `function_seasons`, the `titles`
    of those strategies that have one, whether it `counts` individuals, and whether more or fewer are `better`.
    """
    stored = json.loads(attributes.get("declared", "{}"))
    return stored if "counts" in stored else json.loads(_from_text(attributes.get("scenario", "")))


@lru_cache(maxsize=4)
def _from_text(scenario: str) -> str:
    """Only simulations store their declarations, and those of version 1.0 do not."""
    return json.dumps(_declarations(tomllib.loads(scenario)))


def _declarations(keys: Mapping[str, Any]) -> dict[str, Any]:
    measures, strategies = keys.get("measure", {}), keys.get("strategies", {})
    return {
        "outcomes": keys.get("outcomes", {}),
        "better": keys.get("species", {}).get("better"),
        "description": keys.get("description", ""),
        "source": keys.get("source", ""),
        "measures": list(measures),
        "function_seasons": [season["name"] for season in keys.get("seasons", ()) if "function" in season],
        "titles": {
            name: " ".join(title) for name, each in strategies.items() if (title := each.get("title", "").split())
        },
        "counts": keys.get("run", {}).get("individuals", False)
        or any(each.get("units") == "individuals" for each in measures.values()),  # as a converted RAMAS model has
    }


@cache
def _versions() -> str:
    libraries = {name: __import__(name).__version__ for name in ("numpy", "numba", "scipy", "xarray")}
    return json.dumps({"patchsim": patchsim.__version__, "python": sys.version.split()[0], **libraries})
