"""A field that is known only by the points at which it was sampled."""

from typing import Any

import numpy as np

from patchsim.errors import ScenarioError
from patchsim.extras import require
from patchsim.files.datafile import DataFile
from patchsim.landscape.points import Columns, in_metres, mapped_headers, points_in, position_columns, read_places
from patchsim.numerals import number
from patchsim.remarks import note, warn

_STRAY = 10  # times the others' extent


def outline_of(file: DataFile, columns: Columns, cell: float, crs: str | None) -> tuple[list[Any], str | None, float]:
    """The field as one polygon in metres, the WKT of its coordinate system, and the landscape's `source_unit`.

    It is the points' convex hull, widened by half the median distance to the nearest other point. Every `cell` that
    holds a point is added, so that no row of the survey falls outside. A position may have many rows, or be empty.
    """
    from scipy.spatial import KDTree  # slow to import

    shapely = require("shapely", "gis", "Outlining a field")
    table = read_places(file, columns)
    _, headers = position_columns(table, mapped_headers(table, columns))
    table = table.only(sorted({row for header in headers for row in table.given(header)}))
    if not len(table):
        raise ScenarioError(f"{table.name} has no positions under its headers. Fill them in.")
    points = points_in(table, columns)
    x, y, wkt = in_metres(points, cell, crs)
    distinct, first_rows = np.unique(np.column_stack([x, y]), axis=0, return_index=True)
    if len(distinct) < 2:
        raise ScenarioError(f"{table.name} has a single position, which outlines nothing. Use landscape.grid instead.")

    nearest = KDTree(distinct).query(distinct, k=[2])[0][:, 0]
    widening, loneliest = float(np.median(nearest)) / 2, int(nearest.argmax())
    others = np.delete(distinct, loneliest, axis=0)
    if len(others) > 2 and nearest[loneliest] > _STRAY * np.ptp(others, axis=0).max():
        warn(
            f"{table.place(first_rows[loneliest], headers[0])}: this point is {number(nearest[loneliest])} m from all "
            "the others, and the field stretches to it. Correct it if it is a slip."
        )
    hull = shapely.multipoints(distinct).convex_hull
    widened = hull.buffer(widening, cap_style="square", join_style="mitre", mitre_limit=2)
    # A small square around the centre is enough to take a cell in, and adds no other.
    centres = (np.unique(np.floor(distinct / cell), axis=0) + 0.5) * cell
    missed = centres[~shapely.intersects_xy(widened, *centres.T)]
    squares = shapely.box(*(missed - cell / 4).T, *(missed + cell / 4).T)
    note(
        f"{table.name}: the field is the outline of {len(distinct):,} points, widened by {number(widening)} m. "
        f"That is {number(widened.area / 1e4)} ha."
    )
    return [shapely.union_all([widened, *squares])], wkt, points.metres_per_unit(crs) or 1.0
