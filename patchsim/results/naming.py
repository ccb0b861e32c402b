"""An outcome's name in plain words, for when the scenario gives it no label."""

from collections.abc import Sequence

from patchsim.numerals import listed, plural
from patchsim.processes.slots import Output

_MOST_NAMES = 3


def plain_name(
    output: Output, stages: Sequence[str], all_stages: bool, zones: Sequence[str], controls: Sequence[str]
) -> str:
    """As in "Shoots removed by patch control in the field". Stages that are added up are said to be."""
    subject = output.short_label or output.label
    which = f"all {len(stages)} stages" if all_stages and len(stages) > _MOST_NAMES else listed(stages or [""])
    if len(stages) > 1:
        which += " together"
    if stages and subject.endswith("removed"):
        average = " on average" if subject.startswith("Mean") else ""
        subject = f"{which[0].upper()}{which[1:]} removed{average}"
    elif stages:
        subject += f" of {which}"
    if controls:
        subject += f" by {listed(controls)} {plural('control', len(controls))}"
    if zones and all(zone.isalpha() and zone.islower() and len(zone) > 3 for zone in zones):
        return f"{subject} in the {listed(zones)}"
    return f"{subject} in {plural('zone', len(zones))} {listed(zones)}" if zones else subject


def period_name(first: int, last: int, shift: int) -> str:
    """As in "year 4" or "years 4 to 6". With a `calendar_shift` it is "2023 to 2025 (years 4 to 6)"."""
    if first == last:
        return f"{first + shift} (year {first})" if shift else f"year {first}"
    years = f"years {first} to {last}"
    return f"{first + shift} to {last + shift} ({years})" if shift else years


def things_counted(stages: Sequence[str]) -> str:
    """The noun for an outcome's numbers, if it has one stage whose name can serve, as "shoots" can."""
    return stages[0] if len(stages) == 1 and stages[0].isalpha() and stages[0].endswith("s") else ""
