"""Warnings about input that runs, but probably does not mean what its author thinks."""

import itertools
from collections.abc import Collection, Iterable

import numpy as np

from patchsim.files.units import per_area
from patchsim.formula.evaluate import evaluate
from patchsim.formula.tree import Needs, input_names, walk
from patchsim.landscape.north import true_bearing_of_y_axis
from patchsim.remarks import warn
from patchsim.scenario.distributions import patches_in_share
from patchsim.scenario.model import ZONE, Control, Dispersal, Function, Measure, Model, Season
from patchsim.scenario.schema import Document
from patchsim.scenario.survival import warn_of_survival_above_one

_MOST_TURN = 4  # degrees. UTM zones stay within it


def warn_of_doubts(documents: Collection[Document], models: Collection[Model], place: str) -> None:
    """Give every warning that concerns a run of these strategies."""
    warn_of_percentages(documents, place)
    warn_of_free_weeds(documents, models, place)
    for model in models:
        warn_of_survival_above_one(model, place)
        warn_of_absent_stages(model, place)
        warn_of_rounded_shares(model, place)
        warn_of_calendar_years(model, place)
        warn_of_grid_north(model, place)
        warn_of_starting_units(model, place)
        warn_of_start_outside(model, place)


def warn_of_percentages(documents: Iterable[Document], place: str) -> None:
    for name, variation in (item for each in documents for item in each.environment.variation.items()):
        if isinstance(variation.cv, int | float) and variation.cv >= 10:
            message = (
                f"environment.variation.{name}.cv = {variation.cv} means {100 * variation.cv:g}%. Write 30% as 0.3."
            )
            warn(f"{place}: {message}", f"cv of {name}")


def warn_of_absent_stages(model: Model, place: str) -> None:
    """Warn of a process that comes when its stages cannot be there, such as an annual's plants after winter."""
    everything = set(range(len(model.stages)))
    present, season = everything, ""
    for event in model.events:
        match event:
            case Season():
                present = {target for target, source in (*event.fates, *event.births) if source in present}
                season = event.name
                continue
            case Function():
                present = everything
                continue
            case Control():
                key, stages = event.key, set(event.removed_stages)
                present = present | event.adds.keys()
            case Dispersal():
                key, stages = f"dispersal.{event.name}", set(event.stages)
            case Measure() if not event.name.startswith("@"):
                key = "economics" if event.name == "yield_loss" else f"measure.{event.name}"
                stages = {node.value for node in walk([event.value.node]) if node.operation == "stage"}
            case _:
                continue
        if stages and not stages & present:
            names = " or ".join(model.stages[stage] for stage in sorted(stages))
            message = f"{key} comes after the season {season}, which leaves no {names}. Set its `after` to another."
            warn(f"{place}: {message}")


def warn_of_rounded_shares(model: Model, place: str) -> None:
    """Warn of a share of the patches that comes to none of them, or to all."""
    landscape = model.landscape
    roots = [model.occupied, *(event.chosen for event in model.events if isinstance(event, Control))]
    for node in filter(None, roots):
        for year, zones in itertools.product(model.distinct_years(node.needs), node.value.pools):
            shares = np.ravel(evaluate(node.arguments[0], model.inputs(year)))
            share = shares[np.argmax(landscape.zone == zones[0])] if shares.size > 1 else shares[0]
            count = landscape.zone_patches[list(zones)].sum()
            if 0 < share < 1 and (taken := patches_in_share(share, count)) in (0, count):
                warn(
                    f"{place}: {node.value.stream} = {share:.3g} of the {count:,} patch{'es' * int(count > 1)} in "
                    f"{' and '.join(landscape.zones[zone] for zone in zones)} rounds to {'all' if taken else 'none'} "
                    "of them. Change the share, or use more and smaller patches.",
                    node.value.stream,
                )
                break


def warn_of_calendar_years(model: Model, place: str) -> None:
    for amount in model.amounts:
        for node in walk([amount.node]) if Needs.YEAR in amount.node.needs else ():
            values = [each.value for each in node.arguments if each.operation in ("input", "number")]
            dates = [each for each in values if isinstance(each, float) and max(1800, model.years) < each < 2300]
            if node.operation in ("<", "<=", ">", ">=", "==", "!=", "-") and "year" in values and dates:
                warn(
                    f"{place}: {amount.label}: `year` counts from 1 and never reaches {dates[0]:g}. Write the year of "
                    "the run instead.",
                    f"calendar year {dates[0]}",
                )


def warn_of_free_weeds(documents: Iterable[Document], models: Iterable[Model], place: str) -> None:
    """Warn if strategies will be judged on money, but the weed costs nothing."""
    has_cost = has_price = False
    for document, model in zip(documents, models, strict=True):
        judged_on = next((outcome.variable for outcome in document.outcomes.values()), "net_present_value")
        harms = {key for key, node in model.written.items() if Needs.DENSITY in node.needs}
        has_cost |= any(control.cost for control in document.control.values())
        has_price |= bool(harms & {"economics.costs", "economics.crop_value"})
        has_price |= "economics.yield_loss" in harms and document.economics.crop_value != 0
    if has_cost and not has_price and judged_on in ("net_present_value", "gross_margin"):
        warn(
            f"{place}: controls have a cost, but the weed has no price, so doing nothing will have the best "
            f"{judged_on.replace('_', ' ')}. Set economics.crop_value and economics.yield_loss, or declare the "
            "outcome to judge by under [outcomes]."
        )


def warn_of_grid_north(model: Model, place: str) -> None:
    """Bearings are measured from the map's y axis, which in some projections is far from true north."""
    landscape = model.landscape
    for event in (each for each in model.events if isinstance(each, Dispersal)):
        keys = sorted({"wind_from", "along"} & event.kernel_values.keys())
        if keys and abs(turn := true_bearing_of_y_axis(landscape)) > _MOST_TURN:
            warn(
                f"{place}: dispersal.{event.name}.kernel.{keys[0]} is measured from the map's north, which here is "
                f"{abs(turn):.0f} degrees {'east' if turn > 0 else 'west'} of true north. If it is a true bearing, "
                f"{'subtract' if turn > 0 else 'add'} {abs(turn):.0f}, or reproject the map to its UTM zone.",
                "grid north",
            )


def warn_of_starting_units(model: Model, place: str) -> None:
    """Warn of a starting density that is simply a column whose header gives another area than a square metre."""
    for amount in model.initial:
        title = model.landscape.titles.get(amount.node.value, "") if amount.node.operation == "input" else ""
        if (size := per_area(title)) not in (None, 1):
            warn(f"{place}: {amount.label} is used per m², but its column is '{title}'. Divide it by {size:g}.")


def warn_of_start_outside(model: Model, place: str) -> None:
    """Warn of starting individuals that a layer or a formula of position puts where there is no habitat."""
    landscape, outside, inputs = model.landscape, model.landscape.outside, model.inputs(0)
    nobody = not any(isinstance(event, Control) and event.adds for event in model.events)
    for stage, amount in zip(model.stages, model.initial, strict=True):
        inside = float(np.sum(evaluate(amount.node, inputs) * landscape.area))
        nobody &= inside == 0
        names = set(input_names(amount.node)) - {ZONE}
        if not outside or not names - {"x", "y", "column", "row", "area"} or not names <= outside.keys():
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
    if nobody and any({"x", "y", "column", "row"} & set(input_names(amount.node)) for amount in model.initial):
        warn(f"{place}: initial.density is 0 in every patch. Check that the place it names is in the habitat.")
