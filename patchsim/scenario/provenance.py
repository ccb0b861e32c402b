"""The attributes from which a dataset can be made again."""

import json
import sys
from collections.abc import Mapping
from functools import cache
from typing import Any

import patchsim
from patchsim.scenario.datafiles import pack
from patchsim.scenario.declarations import declarations
from patchsim.scenario.migrations import migrated_attributes
from patchsim.scenario.resolved import Resolved

RESULT_FORMAT = 1


def provenance(content: str, scenario: Resolved | None, whole: bool = True) -> dict[str, Any]:
    """`content` says which kind of dataset this is, such as "simulation" or "analysis".

    Only the `whole` has the scenario's text and its files.
    """
    attributes: dict[str, Any] = {"patchsim_format": RESULT_FORMAT, "content": content, "versions": _versions()}
    attributes["Conventions"] = "CF-1.11"
    if scenario is not None:
        attributes["title"] = scenario.title
        if whole:
            attributes["scenario"] = scenario.toml
        attributes["declared"] = json.dumps(declarations(scenario.data))
        if scenario.files and whole:
            attributes["files"] = pack(tuple(scenario.files.items()))
        if scenario.run.seed is not None:
            attributes["seed"] = scenario.run.seed
    return attributes


def declared(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """What a dataset's scenario declared, as `declarations` gives it.

    An older file that was opened with xarray, and not with `open_result`, is brought up to date here.
    """
    return json.loads(migrated_attributes(attributes)["declared"])


@cache
def _versions() -> str:
    libraries = {name: __import__(name).__version__ for name in ("numpy", "numba", "scipy", "xarray")}
    return json.dumps({"patchsim": patchsim.__version__, "python": sys.version.split()[0], **libraries})
