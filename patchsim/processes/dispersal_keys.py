"""The keys of a dispersal, and the `Rule` that they stand for."""

from typing import Any, Literal

import numpy as np

from patchsim.dispersal.rule import KERNEL_RANGES, Kernel, Rule
from patchsim.errors import ScenarioError, at
from patchsim.files.datafile import DataFile, open_file
from patchsim.files.keys import Names
from patchsim.files.matrix import read_transitions
from patchsim.formula.amounts import RATE
from patchsim.formula.scope import FIXED
from patchsim.formula.tree import Needs, input_names
from patchsim.landscape.landscape import Landscape
from patchsim.processes.base import Context, ProcessKeys
from patchsim.remarks import remembered

WAYS_TO_DISPERSE = ("rate", "kernel", "matrix")


class DispersalKeys(ProcessKeys):
    """The keys of `[dispersal.NAME]`, which docs/scenarios.md explains."""

    stages: Names
    rate: Any = None
    kernel: Kernel | None = None
    matrix: str | None = None
    account: bool = False
    max_distance: Any = None
    multiplier: Any = 1
    attraction: Any = None
    edges: Literal["lose", "keep"] | None = None


def resolve_rule(key: str, keys: DispersalKeys, context: Context) -> Rule:
    """Check that the keys give exactly one way of moving, and that it suits the landscape."""
    scope, landscape = context.scope, context.world.landscape
    given = [way for way in WAYS_TO_DISPERSE if getattr(keys, way) is not None]
    if len(given) != 1:
        raise ScenarioError(
            f"{key} needs one of `rate`, `kernel` and `matrix`, but has {' and '.join(given) or 'none'}."
        )
    loses = keys.edges == "lose" or (keys.edges is None and landscape.grid is not None)
    if loses and not landscape.grid and not keys.kernel:
        raise ScenarioError(
            f'{key}.edges = "lose": without a grid, only a `kernel` tells how much lands between the patches. '
            'Use a kernel, or edges = "keep".'
        )
    rate = reach = matrix = None
    if keys.max_distance is not None:
        may_need = Needs.TIME | Needs.DRAW if keys.kernel else FIXED
        reach = scope.amount(keys.max_distance, f"{key}.max_distance", RATE, may_need)
    if keys.rate is not None:
        rate = scope.amount(keys.rate, f"{key}.rate", RATE, FIXED | Needs.PAIR)
        if loses and reach is None:
            raise ScenarioError(
                f"{key}.max_distance is missing. A grid that loses what lands outside it needs it, in metres, "
                "to know how much is lost."
            )
    if keys.matrix is not None:
        with at(f"{key}.matrix"):
            if landscape.grid or reach:
                raise ScenarioError(
                    "a matrix needs a landscape.table, and takes no max_distance. If the table's points lie on a "
                    "lattice, every strategy needs a matrix, or the others would run on a grid."
                )
            matrix = _read_shares(open_file(keys.matrix, context.files), landscape)
    attraction = None
    if keys.attraction is not None:
        attraction = scope.amount(keys.attraction, f"{key}.attraction", RATE, FIXED)
    values = {
        entry: scope.amount(value, f"{key}.kernel.{entry}", KERNEL_RANGES[entry], Needs.TIME | Needs.DRAW)
        for entry, value in keys.kernel or ()
        if value is not None and entry in KERNEL_RANGES
    }
    rule = Rule(key, loses, rate, keys.kernel, values, matrix, reach, attraction)
    if _needs_positions(rule, landscape):
        with at(key):
            landscape.require_positions()
    return rule


def _needs_positions(rule: Rule, landscape: Landscape) -> bool:
    """A direction always does, and a distance unless the landscape has a matrix of them."""
    names = set(input_names(rule.rate.node)) if rule.rate else set()
    has_direction = bool(names & {"dx", "dy"} or rule.kernel_values.keys() & {"wind_from", "along"})
    has_distance = bool("distance" in names or rule.kernel or rule.max_distance)
    return has_direction or (has_distance and landscape.distances is None)


@remembered(4)
def _read_shares(file: DataFile, landscape: Landscape) -> np.ndarray:
    """A read-only matrix by (target, source)."""
    shares = read_transitions(file, landscape.size, landscape.namings, "patches")
    for target, source in np.argwhere(~((shares >= 0) & (shares <= 1)) | np.diag(np.diag(shares) != 0)):
        raise ScenarioError(
            f"{file.name}: the share from patch {source + 1} to patch {target + 1} is "
            f"{shares[target, source]:g}. Shares are from 0 to 1, and 0 on the diagonal, as the rest stays at home."
        )
    shares.flags.writeable = False
    return shares
