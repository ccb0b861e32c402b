"""The attributes from which a dataset can be made again."""

import json
import re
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
    Its `natural_controls` are no management.
    """
    stored = json.loads(attributes.get("declared", "{}"))
    return stored if "natural_controls" in stored else json.loads(_from_text(attributes.get("scenario", "")))


@lru_cache(maxsize=4)
def _from_text(scenario: str) -> str:
    """Only simulations store their declarations, and those of version 1.0 do not."""
    return json.dumps(_declarations(tomllib.loads(scenario)))


def _declarations(keys: Mapping[str, Any]) -> dict[str, Any]:
    measures, strategies = keys.get("measure", {}), keys.get("strategies", {})
    catastrophes = set(keys.get("catastrophe", {}))
    return {
        "outcomes": keys.get("outcomes", {}),
        "better": keys.get("species", {}).get("better"),
        "description": keys.get("description", ""),
        "source": keys.get("source", ""),
        "measures": list(measures),
        "function_seasons": [season["name"] for season in keys.get("seasons", ()) if "function" in season],
        "titles": {name: title for name, each in strategies.items() if (title := _one_line(each.get("title", "")))},
        # A converted RAMAS model has such a total, and writes its catastrophes' losses as such controls.
        "counts": keys.get("run", {}).get("individuals") or measures.get("total", {}).get("units") == "individuals",
        "natural_controls": [
            name for name in keys.get("control", {}) if re.sub(r"_effect(_no\d+)?$", "", name) in catastrophes - {name}
        ],
    }


def _one_line(text: str) -> str:
    return " ".join(re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text).split())


@cache
def _versions() -> str:
    libraries = {name: __import__(name).__version__ for name in ("numpy", "numba", "scipy", "xarray")}
    return json.dumps({"patchsim": patchsim.__version__, "python": sys.version.split()[0], **libraries})
