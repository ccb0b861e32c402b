"""Resolving a dispersal: a rate, a measured kernel, or a matrix from a file."""

import numpy as np

from patchsim.errors import ScenarioError
from patchsim.files.datafile import DataFile
from patchsim.files.matrix import read_transitions
from patchsim.formula.tree import Needs
from patchsim.landscape.landscape import Landscape
from patchsim.remarks import remembered
from patchsim.scenario import kernel, schema
from patchsim.scenario.datafiles import open_file
from patchsim.scenario.model import RATE, Dispersal, Range
from patchsim.scenario.scope import FIXED, Scope, at, positions


def resolve_dispersal(name: str, dispersal: schema.Dispersal, scope: Scope, landscape: Landscape) -> Dispersal:
    key = f"dispersal.{name}"
    given = [way for way in schema.WAYS_TO_DISPERSE if getattr(dispersal, way) is not None]
    if len(given) != 1:
        raise ScenarioError(
            f"{key} needs one of `rate`, `kernel` and `matrix`, but has {' and '.join(given) or 'none'}."
        )
    loses = dispersal.edges == "lose" or (dispersal.edges is None and landscape.grid is not None)
    if loses and not landscape.grid and not dispersal.kernel:
        raise ScenarioError(
            f'{key}.edges = "lose": without a grid, only a `kernel` tells how much lands between the patches. '
            'Use a kernel, or edges = "keep".'
        )
    rate = reach = matrix = None
    if dispersal.max_distance is not None:
        may_need = Needs.TIME if dispersal.kernel else FIXED
        reach = scope.amount(dispersal.max_distance, f"{key}.max_distance", RATE, may_need)
    if dispersal.rate is not None:
        rate = scope.amount(dispersal.rate, f"{key}.rate", RATE, FIXED | Needs.PAIR)
        if loses and reach is None:
            raise ScenarioError(
                f"{key}.max_distance is missing. A grid that loses what lands outside it needs it, in metres, "
                "to know how much is lost."
            )
    if dispersal.matrix is not None:
        with at(f"{key}.matrix"):
            if landscape.grid or reach:
                raise ScenarioError(
                    "a matrix needs a landscape.table, and takes no max_distance. If the table's points lie on a "
                    "lattice, every strategy needs a matrix, or the others would run on a grid."
                )
            matrix = _read_shares(open_file(dispersal.matrix, scope.files), landscape)
    attraction = None
    if dispersal.attraction is not None:
        attraction = scope.amount(dispersal.attraction, f"{key}.attraction", RATE, FIXED)
    values = {
        entry: scope.amount(value, f"{key}.kernel.{entry}", Range(*kernel.KERNEL_RANGES[entry]), Needs.TIME)
        for entry, value in dispersal.kernel or ()
        if value is not None and entry in kernel.KERNEL_RANGES
    }
    return Dispersal(
        name=name,
        stages=positions(dispersal.stages, scope.stages, "stage", f"{key}.stages"),
        rate=rate,
        kernel=dispersal.kernel,
        kernel_values=values,
        matrix=matrix,
        max_distance=reach,
        multiplier=scope.amount(dispersal.multiplier, f"{key}.multiplier", RATE),
        attraction=attraction,
        loses=loses,
        account=dispersal.account,
    )


@remembered(4)
def _read_shares(file: DataFile, landscape: Landscape) -> np.ndarray:
    shares = read_transitions(file, landscape.size, landscape.namings, "patches")
    for target, source in np.argwhere(~((shares >= 0) & (shares <= 1)) | np.diag(np.diag(shares) != 0)):
        raise ScenarioError(
            f"{file.name}: the share from patch {source + 1} to patch {target + 1} is "
            f"{shares[target, source]:g}. Shares are from 0 to 1, and 0 on the diagonal, as the rest stays at home."
        )
    shares.flags.writeable = False
    return shares
