"""Running every strategy on from a fit's last survey."""

import numbers
import os
from collections.abc import Callable, Mapping
from typing import Any

import xarray as xr

from patchsim.errors import ScenarioError
from patchsim.remarks import warn
from patchsim.results.selection import is_fit
from patchsim.runs.netcdf import open_result
from patchsim.runs.simulate import simulate
from patchsim.scenario.cautions import is_calendar_year
from patchsim.scenario.changes import split_key
from patchsim.scenario.datafiles import without_those_named
from patchsim.scenario.scenario import resolve

USUAL_YEARS = 10
_FILE = "fitted-draws.nc"  # what the forecast's scenario calls the part of the fit that it carries


def forecast(
    fitted: xr.Dataset | str | os.PathLike[str],
    years: int | None = None,
    *,
    changes: Mapping[str, Any] | None = None,
    functions: Mapping[str, Callable[..., None]] | None = None,
    threads: int | None = None,
    executor: Any = None,
    progress: bool = False,
    output: str | os.PathLike[str] | None = None,
) -> xr.Dataset:
    """Run every strategy on from a fit's last survey.

    Each replicate starts from one draw of the parameters and of every patch's state, so the result includes the doubt
    that the surveys leave.

    Args:
        fitted: The result of `fit`, or the path of its file.
        years: How many years to run after the last fitted survey. By default the forecast goes to the end of the
            scenario's run, or 10 years on if the surveys reach that. With `run.first_year`, a calendar year after the
            last survey is taken, with a warning, as the year to end in.
        changes: Changes to the scenario, such as a new strategy, as for `Scenario.replace`.
        functions: As for `load`. A scenario whose seasons are Python functions needs them again here.
        threads: As for `simulate`.
        executor: As for `simulate`.
        progress: As for `simulate`.
        output: As for `simulate`.

    Returns:
        A dataset like that of `simulate`. Its first year is the last surveyed one, and years still count from the start
        of the scenario. `drawn` holds each replicate's parameters.

    Example:
        >>> fitted = patchsim.fit("thistle-survey", draws=100)
        >>> result = patchsim.forecast(fitted, years=5)
        >>> result["year"].values.tolist()
        [10, 11, 12, 13, 14, 15]
    """
    if isinstance(fitted, str | os.PathLike):
        with open_result(fitted) as stored:
            fitted = stored.load()
    if not isinstance(fitted, xr.Dataset) or not is_fit(fitted):
        raise ScenarioError("A forecast starts from a fit. Make one with `patchsim fit SCENARIO -o fit.nc`.")
    if years is not None and (not isinstance(years, numbers.Integral) or int(years) < 1):
        raise ScenarioError(f"years = {years!r}: this must be a whole number, 1 or more.")
    scenario, last, changes = resolve(fitted, functions), int(fitted.attrs["last_year"]), dict(changes or {})
    if not fitted.attrs["converged"]:
        warn("The sampler of this fit did not converge, so do not rely on the forecast.")
    for name in ("survey_warnings", "method_notes"):
        for message in fitted.attrs.get(name, "").splitlines():
            warn(f"The fit had this warning: {message}")
    if fitted["withheld"].any():
        warn(
            f"This fit withheld the surveys after year {last}, so the forecast starts there and ignores them. To "
            "forecast from the last survey, fit again without `until`."
        )
    for key in (key for key in changes if split_key(key)[0] == "initial"):
        warn(f"{key} changes nothing, as a forecast starts from the fitted state. Use a control in its first year.")
    needed = fitted[["value", "state"]].drop_encoding().drop_attrs().assign_attrs(content="fit", last_year=last)
    needed.attrs["first_year"] = scenario.first_year or 0
    if years and scenario.first_year:
        years = _years_ahead(int(years), last, scenario.first_year)
    files = without_those_named(scenario.stored, changes) | {_FILE: bytes(needed.to_netcdf(engine="h5netcdf"))}
    ending = {"run.years": last + int(years or scenario.run.years - last or USUAL_YEARS)}
    changes = (changes | ending if years else ending | changes) | {"run.draws": _FILE, "run.from_fit": True}
    changed = scenario.replace(changes, files)
    for name, prior in scenario.document.uncertainty.items():
        if changed.document.uncertainty.get(name, prior) != prior:
            warn(f"The new range of uncertainty.{name} is not drawn, as a forecast takes the fit's draws. Fit again.")
    return simulate(changed, threads=threads, executor=executor, progress=progress, output=output)


def _years_ahead(years: int, last: int, first_year: int) -> int:
    """How far to run on from the year `last` of a dated fit, for a number that may be a calendar year."""
    last_date = first_year + last - 1
    if not (is_calendar_year(years) and is_calendar_year(last_date)):
        return years
    if years <= last_date:
        warn(
            f"years = {years} runs {years:,} years on from the last survey, in {last_date}. To end in a calendar "
            "year, give a later one."
        )
        return years
    warn(
        f"years = {years} is read as until {years}, the same as years = {years - last_date}. To run for {years:,} "
        f"years, set run.years = {last + years} instead."
    )
    return years - last_date
