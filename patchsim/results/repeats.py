"""Replicates that repeat a fit's draws, and what that does to the error of a mean or a share.

Replicate k takes draw (k - 1) mod N of the fit's N, so the replicates of one draw are a cluster. Below, G clusters hold
n values in all. Cluster g has n_g of them, and e_g is the sum of their deviations from the mean of all n.
"""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from patchsim.scenario.migrations import migrated_attributes

Array = NDArray[np.float64]


class Repeats:
    """Made from each replicate's draw. The methods take arrays with those replicates along the last axis."""

    def __init__(self, draws: NDArray[Any]):
        self._order = np.argsort(draws, kind="stable")
        _, self._starts, self._sizes = np.unique(draws[self._order], return_index=True, return_counts=True)
        self.draws = self._sizes.size

    def means(self, values: Array) -> Array:
        """The mean of each draw's replicates, without the missing ones."""
        with np.errstate(invalid="ignore"):
            return self._totals(np.nan_to_num(values)) / self._totals(~np.isnan(values))

    def standard_error(self, deviations: Array) -> tuple[Array, Array]:
        """That of a mean, and its G - 1 degrees of freedom, from the `deviations` of the values that are not missing.

        Its square is the cluster-robust variance G / (G - 1) * sum(e_g²) / n², which is s² / n if nothing repeats
        (Cameron and Miller 2015, Journal of Human Resources 50: 317-372).
        """
        sizes = self._totals(~np.isnan(deviations))
        clusters = np.count_nonzero(sizes, axis=-1)
        freedom = np.where(clusters > 1, clusters - 1, np.nan)
        squares = np.square(self._totals(np.nan_to_num(deviations))).sum(axis=-1)
        return np.sqrt(clusters / freedom * squares) / sizes.sum(axis=-1), freedom

    def design_effect(self, events: NDArray[np.bool_]) -> Array:
        """How many replicates are worth one independent one, for the share p of them that have an event.

        That is the ratio of the clustered variance to the binomial one, sum(e_g²) / (n p (1 - p)). A rare event may
        belong to draws that the fit happens to lack, and at p = 0 the ratio is undefined. So one more cluster is added,
        of the usual size m = sum(n_g²) / n, whose replicates all go the same way:

            (sum(e_g²) + m²) / (n p (1 - p) + m), and at least 1.

        With no event, or with draws that decide everything, this is m: each draw counts once.
        """
        counts, total = self._totals(events), self._sizes.sum()
        share, usual = counts.sum(axis=-1) / total, np.square(self._sizes).sum() / total
        squares = np.square(counts - share[..., None] * self._sizes).sum(axis=-1)
        return np.maximum((squares + usual**2) / (total * share * (1 - share) + usual), 1)

    def _totals(self, values: NDArray[Any]) -> Array:
        return np.add.reduceat(values[..., self._order], self._starts, axis=-1, dtype=float)


def repeats_among(result: xr.Dataset, replicates: NDArray[Any]) -> Repeats | None:
    """For these numbers of a result's replicates. None if no two of them share a draw of a fit."""
    count = fit_draws(result)
    if not count:
        return None
    repeats = Repeats((replicates - 1) % count)
    return repeats if repeats.draws < replicates.size else None


def fit_draws(result: xr.Dataset) -> int | None:
    """The number of draws in the fit that a result's replicates take their values from, if they do.

    A sweep whose points differ in this has it as a coordinate. For several such points, it is the fewest.
    """
    if "fit_draws" in result.coords:
        return min(filter(None, np.ravel(result["fit_draws"]).tolist()), default=None)
    count = migrated_attributes(result.attrs).get("fit_draws")  # as an older file may have been opened with xarray
    return None if count is None else int(count)
