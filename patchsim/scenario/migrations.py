"""Bringing the keys of a scenario that an earlier release wrote up to date, as it is loaded."""

from typing import Any


def migrated(data: dict[str, Any]) -> dict[str, Any]:
    """The keys may be of any shape, as they are not yet checked."""
    return data
