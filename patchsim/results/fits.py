"""Reading the dataset of a fit, for its summary, figures, page and tables."""

import tomllib

import numpy as np
import xarray as xr

from patchsim.errors import ScenarioError, suggest
from patchsim.formula.parse import names_in
from patchsim.numerals import counted
from patchsim.processes.slots import PATCH_MEAN, PATCH_SD
from patchsim.results.selection import check_result, is_fit

_TABLES = ("draws", "observations", "patches")
_DENSITY = "density "  # how the memory of a stage begins


def check_fit(result: xr.Dataset, survey: str | None = None) -> None:
    check_result(result)
    if not is_fit(result):
        raise ScenarioError("This needs a fit. Make one with `patchsim fit SCENARIO -o fit.nc`, or with patchsim.fit.")
    if survey is not None and survey not in survey_names(result):
        raise ScenarioError(f"The fit has no survey '{survey}'. {suggest(survey, survey_names(result))}")


def priors(fitted: xr.Dataset) -> dict[str, str]:
    """The name of each parameter's prior distribution."""
    entries = tomllib.loads(fitted.attrs["scenario"]).get("uncertainty", {})
    return {name: entries[name].get("distribution", "uniform") for name in fitted["parameter"].values.tolist()}


def survey_years(fitted: xr.Dataset) -> np.ndarray:
    """Each observation's year as people know it: by the calendar, if the scenario has one."""
    return fitted["calendar_year" if "calendar_year" in fitted.coords else "year"].values


def year_shift(fitted: xr.Dataset) -> int:
    """What to add to a year of the run to get that of `survey_years`."""
    return int(survey_years(fitted)[0] - fitted["year"].values[0])


def forecast_from(fitted: xr.Dataset) -> str:
    """A sentence on what the withheld years were forecast from."""
    last = fitted.attrs["last_year"] + year_shift(fitted)
    until = last if "calendar_year" in fitted.coords else f"year {last}"
    if "ahead" not in fitted.attrs:
        return f"All withheld years are forecast from the surveys up to {until}."
    gap = counted(int(fitted.attrs["ahead"]), "year")
    return (
        f"Each withheld year is forecast from the surveys at least {gap} before it, "
        f"with parameters fitted up to {until}."
    )


def survey_names(fitted: xr.Dataset, in_patches: bool = False) -> list[str]:
    """The surveys in the scenario's order. With `in_patches`, only those that can be mapped."""
    names = fitted["survey"].values
    if in_patches:
        can_be_mapped = fitted.sizes["patch"] > 1 and "x" in fitted.coords
        names = names[(fitted["in_patch"].values > 0) & can_be_mapped]
    return list(dict.fromkeys(names.tolist()))


def densities(fitted: xr.Dataset) -> xr.DataArray:
    """The state's densities, by (draw, patch, stage)."""
    memories = [name for name in fitted["memory"].values.tolist() if name.startswith(_DENSITY)]
    state = fitted["state"].sel(memory=memories).rename(memory="stage").transpose("draw", "patch", "stage")
    return state.assign_coords(stage=[name.removeprefix(_DENSITY) for name in memories]).astype(float, copy=False)


def learnt_maps(fitted: xr.Dataset) -> xr.Dataset:
    """The state as a simulation's maps of one year, with the draws for replicates."""
    last, shift = int(fitted.attrs["last_year"]), year_shift(fitted)
    state = densities(fitted).expand_dims(year=[last])
    deviations = state - state.isel(draw=0, drop=True)  # so that equal draws have an SD of exactly 0
    statistics = {PATCH_MEAN: state.mean("draw"), PATCH_SD: deviations.std("draw", ddof=1)}
    maps = xr.Dataset({output.name: each.assign_attrs(output.attributes) for output, each in statistics.items()})
    if "calendar_year" in fitted.coords:
        maps = maps.assign_coords(calendar_year=("year", [last + shift]))
    return maps.assign_attrs(fitted.attrs, content="learnt maps", calendar_shift=shift)


def surveyed_stages(fitted: xr.Dataset) -> dict[str, list[str]]:
    """The stages that each survey's `expected` names."""
    scenario = tomllib.loads(fitted.attrs["scenario"])
    used = {name: names_in(scenario["surveys"][name]["expected"], name) for name in survey_names(fitted)}
    return {name: [stage for stage in scenario["species"]["stages"] if stage in used[name]] for name in used}


def stages_to_show(fitted: xr.Dataset, survey: str | None = None) -> list[str]:
    """Those of one survey or of any come first. Last come those that are empty, as an annual's plants are in winter."""
    is_present = (densities(fitted) > 0).any(["draw", "patch"]).to_series()
    surveyed = {stage for name, own in surveyed_stages(fitted).items() if survey in (None, name) for stage in own}
    return sorted(is_present.index, key=lambda stage: (not is_present[stage], stage not in surveyed))


def figure_kinds(fitted: xr.Dataset) -> list[str]:
    """The functions of `patchsim.plot` that have something to draw. The first is the default."""
    count, mapped = fitted.sizes["parameter"], bool(survey_names(fitted, in_patches=True))
    possible = {"learnt_map": fitted.sizes["patch"] > 1, "fit": count > 0, "pairs": count > 1, "surveys": True}
    possible |= {"survey_maps": mapped, "scores": "crps_by_year" in fitted}
    return [kind for kind in possible if possible[kind]]


def fit_table(fitted: xr.Dataset, table: str) -> xr.Dataset:
    """A fit's draws or observations, along the dimension `table row`. The draws have no column but the parameters,
    because `run.draws` would take any other for a parameter of the same name.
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
