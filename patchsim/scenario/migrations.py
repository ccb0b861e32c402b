"""Bringing the scenarios and results that earlier releases wrote up to date, as they are loaded.

Those releases inferred some facts from names and labels. Only this file knows how, and it turns them into the keys and
attributes that state them now.
"""

import io
import json
import re
import tomllib
from collections.abc import Mapping
from typing import Any

from patchsim.files.datafile import split_reference
from patchsim.scenario.changes import merge
from patchsim.scenario.datafiles import unpack
from patchsim.scenario.declarations import declarations


def migrated(data: dict[str, Any]) -> dict[str, Any]:
    """A scenario's keys, with those that an earlier `convert` did not write. They may be of any shape, as they are not
    yet checked.
    """
    is_converted = _has_counted_total(data) and "fates" in _table(data, "run")
    if not is_converted or "units" in _table(data, "species"):
        return data
    defaults = {"species": {"units": "individuals"}, "control": _losses(data), "outcomes": _called_densities(data)}
    return _with_defaults(data, defaults)


def migrated_attributes(attributes: Mapping[str, Any]) -> Mapping[str, Any]:
    """A result's attributes, with a `declared` of today's form and, if it has drawn from a fit, with `fit_draws`."""
    if "units" in json.loads(attributes.get("declared", "{}")):
        return attributes
    keys = migrated(tomllib.loads(attributes.get("scenario", "")))
    species = {"units": "individuals"} if _has_counted_total(keys) else {}
    keys = _with_defaults(keys, {"species": species, "outcomes": _called_densities(keys)})
    updated = {**attributes, "declared": json.dumps(declarations(keys))}
    if "fit_draws" not in attributes and "uncertainty" in attributes:
        count = _draws_carried(keys, attributes.get("files", "{}"))
        if count:
            updated["fit_draws"] = count
    return updated


def speaks_of_density(label: object) -> bool:
    """Whether earlier releases showed an outcome with this label as a density, even with whole individuals."""
    return isinstance(label, str) and bool(re.search("densit|per m", label, re.IGNORECASE))


def _has_counted_total(data: dict[str, Any]) -> bool:
    """Earlier releases then showed individuals, even for a converted model whose `run` had been changed."""
    return _table(data, "measure", "total").get("units") == "individuals"


def _called_densities(data: dict[str, Any]) -> dict[str, Any]:
    called = {}
    for name in _table(data, "outcomes"):
        outcome = _table(data, "outcomes", name)
        if outcome.get("variable") in ("density", "removed") and speaks_of_density(outcome.get("label")):
            called[name] = {"units": "density"}
    return called


def _losses(data: dict[str, Any]) -> dict[str, Any]:
    """`convert` writes the losses in a catastrophe `fire` as a control `fire_effect` after the season `start`."""
    losses = {}
    for name in _table(data, "control"):
        match = re.fullmatch(r"(.+)_effect(_no\d+)?", name)
        if match and match[1] in _table(data, "catastrophe") and _table(data, "control", name).get("after") == "start":
            losses[name] = {"natural": True}
    return losses


def _draws_carried(keys: dict[str, Any], files: str) -> int | None:
    """The number of draws in the fit that `run.draws` names, which a result carries among its files."""
    name = _table(keys, "run").get("draws")
    if not isinstance(name, str):
        return None
    content = unpack(files).get(split_reference(name)[0], b"")
    if not content.startswith(b"\x89HDF"):
        return None
    import h5py

    with h5py.File(io.BytesIO(content)) as fit:
        is_own = isinstance(fit.get("value", getlink=True), h5py.HardLink)  # a link could lead to any other file
        return len(fit["value"]) if is_own else None


def _table(data: Any, *path: str) -> dict[str, Any]:
    """The table at this path of keys, or an empty one if there is anything else."""
    for key in path:
        data = data.get(key) if isinstance(data, dict) else None
    return data if isinstance(data, dict) else {}


def _with_defaults(data: dict[str, Any], defaults: dict[str, Any]) -> dict[str, Any]:
    """Add the keys that `data` lacks. Its own keep their values, and their order, which is that of the controls."""
    added = merge(data, {section: keys for section, keys in defaults.items() if keys})
    return merge(added, data)
