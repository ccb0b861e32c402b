"""The landscape, by strategy and year."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from patchsim.errors import ScenarioError
from patchsim.plot import _style
from patchsim.plot._panels import check_panels, draw_panels
from patchsim.results import display
from patchsim.results.cartography import most_telling, spaced
from patchsim.results.outcomes import Definition, output_of
from patchsim.results.selection import Names, as_list, one_run, select, start_year, with_dimension, without_padding

_MOST_YEARS_JUDGED = 26


@_style.finished
def maps(
    result: xr.Dataset,
    variable: str = "density",
    *,
    year: int | Sequence[int] | None = None,
    stage: Names = None,
    control: Names = None,
    sample: int | None = None,
    strategy: Names = None,
    log: bool = False,
    figure: Figure | None = None,
) -> Figure:
    """Draw maps of the landscape, with a row for each strategy and a column for each year.

    All panels share one colour scale.

    Args:
        result: The result of `patchsim.simulate` or `patchsim.forecast`, or one point of a sweep. It must have maps, as
            it does unless `run.maps` is false.
        variable: `"density"`, `"occupancy"` or `"removed"`, each averaged over the replicates. `"patch_sd"` is the
            standard deviation of one stage's density among them.
        year: A year or a list of years, which may be calendar years as in `patchsim.outcome`. By default there are up
            to five: the first, the last, the one in which patches and strategies differ most, and two more.
        stage: A stage's name or a list of them, by default all. They are summed.
        control: For `"removed"`, a control's name or a list of them, by default all. They are summed.
        sample: The number of one replicate, from 1 to `run.keep`, whose density is shown in place of the mean.
        strategy: A strategy's name or a list of them, by default all.
        log: Whether the colour scale is logarithmic. It then spans at most six powers of ten, and empty patches are
            grey.
        figure: An empty matplotlib figure to draw in. By default a new one is made.

    Returns:
        The matplotlib figure.

    Example:
        >>> result = patchsim.simulate("thistle-invasion")
        >>> figure = patchsim.plot.maps(result, stage="shoots", year=[5, 15])
    """
    run = one_run(result, strategy)
    values = _values(run, variable, year, stage, control, sample)
    titles = [display.year_name(run, each).capitalize() for each in values["year"].values]
    return draw_panels(values, "year", display.titles(run).values(), titles, log, figure)


def _values(
    run: xr.Dataset, variable: str, year: int | Sequence[int] | None, stage: Names, control: Names, sample: int | None
) -> xr.DataArray:
    """The numbers to draw, by (strategy, year, patch), once the choices have been checked against the result."""
    if sample is not None or variable == "patch_density":
        if variable not in ("density", "patch_density"):
            raise ScenarioError(
                f"Single replicates are stored for density only, not '{variable}'. Leave out the sample."
            )
        variable, sample = "patch_density", 1 if sample is None else sample
        if "sample" in run.dims:
            run = run.sel(sample=select(run["sample"], "sample", [sample]).item())
    if variable == "patch_sd" and (run.sizes.get("stage", 1) if stage is None else len(as_list(stage))) > 1:
        raise ScenarioError("Standard deviations of stages cannot be added up. Name one stage.")
    run, is_flow = with_dimension(run, "year"), output_of(run, variable).is_flow
    definition = Definition(variable, variable, stage=stage, control=control, over="each")
    if year is None:
        years = without_padding(run, "year")["year"].values
        years = years[years > start_year(run)] if is_flow else years
        year = _telling_years(run, definition, years)
    chosen = select(run["year"], "year", year).values
    start = start_year(run)
    if is_flow and start in chosen:
        raise ScenarioError(f"Year {start} is the initial state and has no '{variable}'. Start at year {start + 1}.")
    check_panels(chosen.size * run.sizes["strategy"], "years or strategies")
    values = display.shown_by_patch(run.sel(year=chosen), definition)
    if sample is not None:
        values.attrs["long_name"] += f", replicate {sample}"
    if values.isnull().all():
        raise ScenarioError(f"'{variable}' has no values to draw. It may need more replicates, or earlier years.")
    return values


def _telling_years(run: xr.Dataset, definition: Definition, years: np.ndarray) -> list[int]:
    """The first, the last and the most telling. The others lie around that one, not in a long settled end."""
    judged = spaced(years.size, _MOST_YEARS_JUDGED)
    light = run.isel(replicate=slice(1), missing_dims="ignore")
    frames = (display.shown_by_patch(light.sel(year=slice(year, year)), definition) for year in years[judged])
    best = judged[most_telling(frame.transpose("year", "strategy", "patch").values[0] for frame in frames)]
    places = np.linspace(0, min(max(2 * best, 4), years.size - 1), 5).round().astype(int)
    places[-1] = years.size - 1
    if best not in places:
        places[1 + np.abs(places[1:-1] - best).argmin()] = best
    return years[np.unique(places)].tolist()
