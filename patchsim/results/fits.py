"""Reading the dataset of a fit, for its summary, figures, page and tables."""

import tomllib

import numpy as np
import xarray as xr

from patchsim.errors import ScenarioError, suggest
from patchsim.results.selection import check_result, is_fit

_TABLES = ("draws", "observations")


def check_fit(result: xr.Dataset) -> None:
    check_result(result)
    if not is_fit(result):
        raise ScenarioError("This needs a fit. Make one with `patchsim fit SCENARIO -o fit.nc`, or with patchsim.fit.")


def priors(fitted: xr.Dataset) -> dict[str, str]:
    """The name of each parameter's prior distribution."""
    entries = tomllib.loads(fitted.attrs["scenario"]).get("uncertainty", {})
    return {name: entries[name].get("distribution", "uniform") for name in fitted["parameter"].values.tolist()}


def survey_years(fitted: xr.Dataset) -> np.ndarray:
    """Each observation's year as people know it: by the calendar, if the scenario has one."""
    return fitted["calendar_year" if "calendar_year" in fitted.coords else "year"].values


def survey_names(fitted: xr.Dataset, in_patches: bool = False) -> list[str]:
    """The surveys in the scenario's order. With `in_patches`, only those that can be mapped."""
    names = fitted["survey"].values
    if in_patches:
        can_be_mapped = fitted.sizes["patch"] > 1 and "x" in fitted.coords
        names = names[(fitted["in_patch"].values > 0) & can_be_mapped]
    return list(dict.fromkeys(names.tolist()))


def figure_kinds(fitted: xr.Dataset) -> list[str]:
    """The functions of `patchsim.plot` that have something to draw. The first is the default."""
    count, mapped = fitted.sizes["parameter"], bool(survey_names(fitted, in_patches=True))
    possible = {"fit": count > 0, "pairs": count > 1, "surveys": True, "survey_maps": mapped}
    return [kind for kind in possible if possible[kind]]


def fit_table(fitted: xr.Dataset, table: str) -> xr.Dataset:
    """One of a fit's tables, along the dimension `table row`. The draws have no column but the parameters, because
    `run.draws` would take any other for a parameter of the same name.
    """
    if table not in _TABLES:
        raise ScenarioError(f"A fit has no table '{table}'. {suggest(table, _TABLES)}")
    if table == "draws":
        if not fitted.sizes["parameter"]:
            raise ScenarioError("This fit has no uncertain parameters, so no draws. Export the table 'observations'.")
        columns = dict(zip(priors(fitted), fitted["value"].transpose("parameter", "draw").values, strict=True))
    else:
        columns = {name: fitted[name].values for name in ("survey", "year", "calendar_year", "place") if name in fitted}
        patch = fitted["in_patch"].values
        columns |= {
            axis: np.where(patch > 0, fitted[axis].values[patch - 1], np.nan) for axis in "xy" if axis in fitted
        }
        columns |= {name: fitted[name].values for name in ("withheld", "observed", "predicted_mean")}
        for share in fitted["quantile"].values:
            columns[f"predicted_{100 * share:02.0f}"] = fitted["predicted"].sel(quantile=share).values
        columns["share_below"] = fitted["share_below"].values
    return xr.Dataset({name: ("table row", values) for name, values in columns.items()})
