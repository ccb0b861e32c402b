"""The attributes from which a dataset can be made again."""

import json
import sys
from functools import cache
from typing import Any

import patchsim
from patchsim.scenario.datafiles import pack
from patchsim.scenario.resolved import Resolved

RESULT_FORMAT = 1


def provenance(content: str, scenario: Resolved | None) -> dict[str, Any]:
    """`content` says which kind of dataset this is, such as "simulation" or "analysis"."""
    attributes: dict[str, Any] = {"patchsim_format": RESULT_FORMAT, "content": content, "versions": _versions()}
    attributes["Conventions"] = "CF-1.11"
    if scenario is not None:
        attributes |= {"title": scenario.title, "scenario": scenario.toml}
        if scenario.files:
            attributes["files"] = pack(tuple(scenario.files.items()))
        if scenario.run.seed is not None:
            attributes["seed"] = scenario.run.seed
    return attributes


@cache
def _versions() -> str:
    libraries = {name: __import__(name).__version__ for name in ("numpy", "numba", "scipy", "xarray")}
    return json.dumps({"patchsim": patchsim.__version__, "python": sys.version.split()[0], **libraries})
