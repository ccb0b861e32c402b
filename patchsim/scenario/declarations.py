"""What a result records of its scenario, so that it can be read and shown without resolving that."""

import re
from collections.abc import Mapping
from typing import Any

from patchsim.scenario.changes import merge


def declarations(keys: Mapping[str, Any]) -> dict[str, Any]:
    """The attribute `declared` of a scenario with these keys. docs/results.md lists what it holds."""
    species = keys.get("species", {})
    usual_units = "individuals" if keys.get("run", {}).get("individuals") else "density"
    titles = {name: _one_line(strategy.get("title", "")) for name, strategy in keys.get("strategies", {}).items()}
    return {
        "outcomes": keys.get("outcomes", {}),
        "better": species.get("better"),
        "units": species.get("units", usual_units),
        "description": keys.get("description", ""),
        "source": keys.get("source", ""),
        "measures": list(keys.get("measure", {})),
        "function_seasons": [season["name"] for season in keys.get("seasons", ()) if "function" in season],
        "titles": {name: title for name, title in titles.items() if title},
        "natural_controls": _natural_controls(keys),
    }


def _natural_controls(keys: Mapping[str, Any]) -> list[str]:
    """Those that are natural under every strategy that has them."""
    is_natural: dict[str, bool] = {}
    for strategy in keys.get("strategies", {}).values() or [{}]:
        controls = merge(keys.get("control", {}), strategy.get("control", {}))
        for name, control in controls.items():
            is_natural[name] = is_natural.get(name, True) and control.get("natural", False)
    return [name for name in is_natural if is_natural[name]]


def _one_line(text: str) -> str:
    return " ".join(re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text).split())
