"""How well each withheld year was forecast."""

import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from patchsim.errors import ScenarioError
from patchsim.plot import _style
from patchsim.results.fits import check_fit, forecast_from, year_shift

_INTERVAL = 0.9


@_style.finished
def scores(fitted: xr.Dataset, *, survey: str | None = None, figure: Figure | None = None) -> Figure:
    """Draw the error of the model's forecast and of the naive ones in each withheld year, and their coverage.

    Args:
        fitted: The result of `patchsim.fit` with `until`.
        survey: The name of one survey. By default all that have withheld years are drawn.
        figure: An empty matplotlib figure to draw in. By default a new one is made.

    Returns:
        The matplotlib figure, with a row for each survey.

    Example:
        >>> fitted = patchsim.fit("thistle-survey", draws=100, until=2022)
        >>> figure = patchsim.plot.scores(fitted)
    """
    check_fit(fitted, survey)
    if "crps_by_year" not in fitted:
        raise ScenarioError("This fit has no scores by year. Fit again with `until`, the last year to fit.")
    names = [name for name in fitted["scored"].values.tolist() if survey in (None, name)]
    if not names:
        raise ScenarioError(f"{survey} has no withheld years to score. Fit again with an earlier `until`.")
    figure, panels = _style.wrapped_panels(figure, 2 * len(names), 2, (3.6, 2.9))
    for name, error, inside in zip(names, panels[::2], panels[1::2], strict=True):
        own = fitted[["crps_by_year", "coverage_by_year"]].sel(scored=name, interval=_INTERVAL)
        own = own.dropna("scored_year", how="all")
        years = own["scored_year"].values + year_shift(fitted)
        for index, forecast in enumerate(own["forecast"].values.tolist()):
            style = _style.nth_style(index, forecast.capitalize())
            style.update(marker="os^"[index], ms=4, clip_on=False)
            error.plot(years, own["crps_by_year"].sel(forecast=forecast), **style)
            inside.plot(years, own["coverage_by_year"].sel(forecast=forecast), **style)
        inside.axhline(_INTERVAL, color="0.6", linewidth=0.8, zorder=0)
        error.set(ylabel="CRPS: lower is better", ylim=(0, None))
        inside.set(ylabel=f"In its {_INTERVAL:.0%} interval", ylim=(0, 1))
        inside.yaxis.set_major_formatter(PercentFormatter(1))
        for ax in (error, inside):
            ax.set_title(_style.plain(name, 40), fontsize="medium")
            _style.year_axis(ax)
            if years.size == 1:
                ax.set_xlim(years[0] - 1, years[0] + 1)
    _style.legend_above(figure, list(panels[0].lines), None)
    figure.supxlabel(_style.plain(forecast_from(fitted), 110), fontsize="small")
    return figure
