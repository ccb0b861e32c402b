"""Warnings about input that runs, but probably does not mean what its author thinks."""

import itertools
from collections.abc import Collection, Iterable
from functools import partial

import numpy as np

from patchsim.caching import Cache
from patchsim.files.units import per_area
from patchsim.formula.evaluate import evaluate
from patchsim.formula.scope import FIXED, POSITION_NAMES, ZONE
from patchsim.formula.tree import COMPARISONS, Needs, Node, call, input_names, walk
from patchsim.numerals import counted
from patchsim.processes.control import Control
from patchsim.processes.economics import Economics
from patchsim.remarks import warn
from patchsim.scenario.model import Model
from patchsim.scenario.schema import Document
from patchsim.scenario.survival import warn_of_survival_above_one
from patchsim.weather.distributions import patches_in_share

CALENDAR_YEAR = "calendar year"  # the cause of a warning


def give_cautions(documents: Collection[Document], models: Collection[Model], place: str, cache: Cache) -> None:
    """Give the warnings that hold for any use of these strategies. Uses get them through `runs/cautions.py`."""
    warn_of_percentages(documents, place)
    document = next(iter(documents))
    warn_of_free_weeds(document, models, place)
    for model in models:
        survival = partial(warn_of_survival_above_one, model, place)
        cache.get(("survival", place, model.climate, *model.seasons), survival)  # the slowest of these
        warn_of_absent_stages(model, place)
        warn_of_calendar_years(model, document.run.first_year, place)
        for event in model.events:
            event.caution(model, place)
        warn_of_starting_units(model, place)
        warn_of_start_outside(model, place)


def warn_of_percentages(documents: Iterable[Document], place: str) -> None:
    """A CV of 10 or more is nearly always meant as a percentage."""
    for document, table in itertools.product(documents, ("variation", "lasting")):
        for name, spread in getattr(document.environment, table).items():
            if isinstance(spread.cv, int | float) and spread.cv >= 10:
                key = f"environment.{table}.{name}.cv"
                warn(f"{place}: {key} = {spread.cv} means {100 * spread.cv:g}%. Write 30% as 0.3.", key)


def warn_of_absent_stages(model: Model, place: str) -> None:
    """Warn of a process that comes when its stages cannot be there, such as an annual's plants after winter."""
    present, lost_in = set(range(len(model.stages))), dict[int, str]()
    for event in model.events:
        before, present = present, event.present_after(present)
        lost_in |= dict.fromkeys(before - present, event.name)
        stages = sorted(event.acts_on)
        if stages and not present.intersection(stages):
            warn(
                f"{place}: {event.key} comes after the season {lost_in[stages[0]]}, which leaves no "
                f"{' or '.join(model.stages[stage] for stage in stages)}. Set its `after` to another."
            )


def warn_of_rounded_shares(model: Model, place: str) -> None:
    """Warn of a share of the patches that comes to none of them, or to all."""
    landscape = model.landscape
    for node in model.shares_of_patches:
        for year, zones in itertools.product(model.distinct_years(node.needs), node.value.pools):
            shares = np.ravel(evaluate(node.arguments[0], model.inputs(year)))
            share = shares[np.argmax(landscape.zone == zones[0])] if shares.size > 1 else shares[0]
            count = landscape.zone_patches[list(zones)].sum()
            taken = patches_in_share(share, count)
            if 0 < share < 1 and taken in (0, count):
                extreme = "all" if taken else "none"
                warn(
                    f"{place}: {node.value.stream} = {share:.3g} of the {counted(count, 'patch', 'patches')} in "
                    f"{' and '.join(landscape.zones[zone] for zone in zones)} rounds to {extreme} "
                    "of them. Change the share, or use more and smaller patches.",
                    rounding_cause(node, extreme),
                )
                break


def rounding_cause(chosen: Node, extreme: str) -> str:
    return f"{chosen.value.stream} rounds to {extreme}"


def warn_of_calendar_years(model: Model, first_year: int | None, place: str) -> None:
    """Warn of a formula such as "year >= 2025", which is never true."""
    for amount in model.amounts:
        dates = calendar_years_in(amount.node, model)
        if dates:
            example = f": {dates[0]:g} is year {dates[0] - first_year + 1:g}" if first_year else ""
            warn(
                f"{place}: {amount.label}: `year` counts from 1 and never reaches {dates[0]:g}. Write the year of "
                f"the run instead, in every formula and parameter{example}.",
                CALENDAR_YEAR,
            )


def calendar_years_in(formula: Node, model: Model) -> list[float]:
    """The values that a formula sets against `year`, and that can only be calendar years.

    They are the years in which the sides of a comparison or difference would meet, if their gap closes by 1 a year.
    """
    if Needs.YEAR not in formula.needs:
        return []
    dates = []
    for node in walk([formula]):
        is_known = Needs.YEAR in node.needs and node.needs in FIXED
        if node.operation not in (*COMPARISONS, "-") or not is_known:
            continue
        gap = call("-", *node.arguments)
        at_start, a_year_on = (evaluate(gap, model.inputs(1) | {"year": year}) for year in (0, 1))
        with np.errstate(invalid="ignore"):  # a side may be infinite
            closing = np.round(at_start - a_year_on, 9)
            meetings = np.unique((at_start * closing)[np.abs(closing) == 1])
        dates += [year for year in meetings.tolist() if is_calendar_year(year) and year > model.years]
    return dates


def is_calendar_year(number: float) -> bool:
    return 1800 < number < 2300


def warn_of_free_weeds(document: Document, models: Iterable[Model], place: str) -> None:
    """Warn if strategies will be judged on money, but the weed costs nothing."""
    judged_on = next((outcome.variable for outcome in document.outcomes.values()), "net_present_value")
    events = [event for model in models for event in model.events]
    has_cost = any(isinstance(event, Control) and event.keys.cost for event in events)
    has_price = any(isinstance(event, Economics) and event.prices_the_weed for event in events)
    if has_cost and not has_price and judged_on in ("net_present_value", "gross_margin"):
        warn(
            f"{place}: controls have a cost, but the weed has no price, so doing nothing will have the best "
            f"{judged_on.replace('_', ' ')}. Set economics.crop_value and economics.yield_loss, or declare the "
            "outcome to judge by under [outcomes]."
        )


def warn_of_starting_units(model: Model, place: str) -> None:
    """Warn of a starting density that is simply a column whose header gives another area than a square metre."""
    for amount in model.initial:
        title = model.landscape.titles.get(amount.node.value, "") if amount.node.operation == "input" else ""
        size = per_area(title)
        if size not in (None, 1) and "area" not in title.lower():
            warn(f"{place}: {amount.label} is used per m², but its column is '{title}'. Divide it by {size:g}.")


def warn_of_start_outside(model: Model, place: str) -> None:
    """Warn of starting individuals that a layer or a formula of position puts where there is no habitat."""
    landscape, outside, inputs = model.landscape, model.landscape.outside, model.inputs(0)
    nobody = not any(isinstance(event, Control) and event.adds for event in model.events)
    for stage, amount in zip(model.stages, model.initial, strict=True):
        densities = evaluate(amount.node, inputs)
        inside = float(np.sum(densities * landscape.area))
        nobody &= inside == 0
        names = set(input_names(amount.node)) - {ZONE}
        is_everywhere = not names - {*POSITION_NAMES, "area"} and densities.all()  # so it places nobody
        if not outside or is_everywhere or not names <= outside.keys():
            continue
        # They have no zone, so each zone's formula is tried. One that gives the same everywhere places nobody.
        zones = (evaluate(amount.node, {**outside, ZONE: zone}) for zone in range(len(landscape.zones)))
        totals = [float(np.nansum(np.maximum(density, 0) * outside["area"])) for density in zones if density.ndim]
        if lost := max(totals, default=0):
            warn(
                f"{place}: {amount.label} puts {lost:,.6g} of {lost + inside:,.6g} {stage} outside the habitat, and "
                "they are left out. To keep them, widen landscape.zones or the map.",
                "start outside",
            )
            return
    if nobody and any(POSITION_NAMES & set(input_names(amount.node)) for amount in model.initial):
        warn(f"{place}: initial.density is 0 in every patch. Check that the place it names is in the habitat.")
