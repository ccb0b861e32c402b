"""The keys of a dispersal, and the `Rule` that they stand for."""

from collections.abc import Collection
from typing import Annotated, Any, Literal

import numpy as np

from patchsim.caching import remembered
from patchsim.dispersal.rule import Kernel, Rule
from patchsim.errors import ScenarioError, at_key
from patchsim.files.datafile import DataFile, open_file
from patchsim.files.keys import Names
from patchsim.files.matrix import read_transitions
from patchsim.formula.amounts import RATE
from patchsim.formula.declared import About, Formula, NameOf, PatchMatrix
from patchsim.formula.scope import FIXED
from patchsim.formula.tree import Needs, input_names
from patchsim.landscape.landscape import Landscape
from patchsim.processes.base import Context, ProcessKeys

_EDGES = {"lose": "Is lost", "keep": "Stays at home"}

_SHARED = FIXED & ~Needs.LASTING  # shares between patches are too many to build for each replicate's own map


class DispersalKeys(ProcessKeys):
    """The keys of `[dispersal.NAME]`, which docs/scenarios.md explains."""

    one_of = ("kernel", "rate", "matrix")

    stages: Annotated[Names, NameOf("Stages that move", "stage")]
    rate: Annotated[Any, Formula("Share to each other patch", RATE, hint="It may be a formula of distance.")] = None
    kernel: Annotated[Kernel | None, About("A seed shadow")] = None
    matrix: Annotated[str | None, PatchMatrix("File of the shares between patches")] = None
    account: Annotated[bool, About("Record what stayed, moved and was lost")] = False
    max_distance: Annotated[Any, Formula("Furthest distance", RATE, unit="in m", first=100)] = None
    multiplier: Annotated[Any, Formula("Factor on all that leaves a patch", RATE)] = 1
    attraction: Annotated[Any, Formula("Factor on all that enters a patch", RATE, first=1)] = None
    edges: Annotated[Literal["lose", "keep"] | None, About("What lands off the habitat", options=_EDGES)] = None

    @classmethod
    def replaced_together(cls) -> Collection[str]:
        return *cls.one_of, "max_distance"


def resolve_rule(key: str, keys: DispersalKeys, context: Context) -> Rule:
    """Check that the keys give exactly one way of moving, and that it suits the landscape."""
    scope, landscape = context.scope, context.world.landscape
    given = [name for name, value in keys if name in keys.one_of and value is not None]
    if len(given) != 1:
        raise ScenarioError(
            f"{key} needs one of `rate`, `kernel` and `matrix`, but has {' and '.join(given) or 'none'}."
        )
    loses = keys.edges == "lose" or (keys.edges is None and landscape.grid is not None)
    if loses and not landscape.grid and not keys.kernel:
        raise ScenarioError(
            f'{key}.edges = "lose": without a grid, only a `kernel` tells how much lands between the patches. '
            'Use a kernel, or edges = "keep".',
            key=f"{key}.edges",
        )
    rate = reach = matrix = None
    if keys.max_distance is not None:
        may_need = Needs.TIME | Needs.DRAW if keys.kernel else _SHARED
        reach = scope.declared(keys, "max_distance", key, may_need)
    if keys.rate is not None:
        rate = scope.declared(keys, "rate", key, _SHARED | Needs.PAIR)
        if loses and reach is None:
            raise ScenarioError(
                f"{key}.max_distance is missing. A grid that loses what lands outside it needs it, in metres, "
                "to know how much is lost.",
                key=f"{key}.max_distance",
            )
    if keys.matrix is not None:
        with at_key(f"{key}.matrix"):
            if landscape.grid or reach:
                raise ScenarioError(
                    "a matrix needs a landscape.table, and takes no max_distance. If the table's points lie on a "
                    "lattice, every strategy needs a matrix, or the others would run on a grid."
                )
            matrix = _read_shares(open_file(keys.matrix, context.files), landscape)
    attraction = None
    if keys.attraction is not None:
        attraction = scope.declared(keys, "attraction", key, _SHARED)
    values = {}
    if keys.kernel:
        numbers = [name for name, value in keys.kernel if name != "family" and value is not None]
        values = {name: scope.declared(keys.kernel, name, f"{key}.kernel", Needs.TIME | Needs.DRAW) for name in numbers}
    rule = Rule(key, loses, rate, keys.kernel, values, matrix, reach, attraction)
    if _needs_positions(rule, landscape):
        with at_key(key):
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
    is_wrong = ~((shares >= 0) & (shares <= 1)) | np.diag(np.diag(shares) != 0)
    if is_wrong.any():
        target, source = np.argwhere(is_wrong)[0]
        raise ScenarioError(
            f"{file.name}: the share from patch {source + 1} to patch {target + 1} is "
            f"{shares[target, source]:g}. Shares are from 0 to 1, and 0 on the diagonal, as the rest stays at home."
        )
    shares.flags.writeable = False
    return shares
