"""The map of where to act."""

import xarray as xr
from matplotlib.figure import Figure

from patchsim.errors import ScenarioError
from patchsim.plot import _style
from patchsim.plot._panels import check_panels, draw_panels
from patchsim.results.display import titles
from patchsim.results.selection import Names, one_run, select, with_dimension


@_style.finished
def reproductive_value(
    result: xr.Dataset,
    *,
    stage: Names = None,
    strategy: Names = None,
    log: bool = False,
    figure: Figure | None = None,
) -> Figure:
    """Map the relative reproductive values, with a row for each strategy and a column for each stage.

    A value of 2 means twice that strategy's average. All panels share one colour scale.

    Args:
        result: The result of `patchsim.reproductive_value`.
        stage: A stage's name or a list of them, by default all.
        strategy: A strategy's name or a list of them, by default all.
        log: Whether the colour scale is logarithmic. It then spans at most six powers of ten, and values of 0 are grey.
        figure: An empty matplotlib figure to draw in. By default a new one is made.

    Returns:
        The matplotlib figure.

    Example:
        >>> values = patchsim.reproductive_value("thistle-invasion", zone="field", years=10)
        >>> figure = patchsim.plot.reproductive_value(values, stage="shoots")
    """
    if not isinstance(result, xr.Dataset) or result.attrs.get("content") != "reproductive_value":
        raise ScenarioError("This figure needs the result of patchsim.reproductive_value.")
    values = select(with_dimension(one_run(result, strategy)["relative_value"], "stage"), "stage", stage)
    check_panels(values.sizes["strategy"] * values.sizes["stage"], "stages or strategies")
    if values.isnull().all():
        raise ScenarioError("No plant leaves any descendants there, so there is nothing to draw. Try fewer years.")
    stages = [_style.plain(name, 20) for name in values["stage"].values]
    return draw_panels(
        values, "stage", titles(result, values["strategy"].values.tolist()).values(), stages, log, figure
    )
