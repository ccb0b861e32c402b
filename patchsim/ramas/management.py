"""Harvest, introduction and translocation, as controls."""

from dataclasses import replace
from itertools import groupby

from patchsim.ramas.density import PROJECTION
from patchsim.ramas.draft import ScenarioDraft, figure, summed
from patchsim.ramas.model import Action, Metapopulation

END = "end"
MAX_ACTIONS = 98  # a scenario has up to 100 controls, and catastrophes take two


def write_management(model: Metapopulation, draft: ScenarioDraft) -> None:
    """Write each action as a control. The target of a translocation becomes a zone of its own."""
    count = len(model.initial)
    actions = _merged([each for each in model.actions if each.steps[0] <= min(each.steps[1], model.steps)])
    if len(actions) > MAX_ACTIONS:
        draft.refuse(actions[MAX_ACTIONS].line, f"more than {MAX_ACTIONS} different management actions")
    if targets := {action.target for action in actions} - {None}:
        draft.columns["zone"] = [_zone(each) if each in targets else "others" for each in range(count)]
    for action in model.actions:
        if len(action.populations) > 1:
            draft.assume(f"Line {action.line}: the two populations are read as a range, each getting the whole amount.")
    for number, action in enumerate(actions, 1):
        if action.condition and action.counts_all_populations and count > 1:
            draft.refuse(action.line, "management that depends on the abundance of all populations together")
        if model.sampling_error and model.replicates and (action.condition or action.proportional):
            draft.refuse(43, "sampling error in the abundance that management responds to")
        key = "adds" if action.kind == "introduction" else "takes"
        control = f"control.{draft.name(f'{action.kind}_{number}')}"
        draft.write(
            control,
            f"From line {action.line}.",
            after=END if action.after_dispersal else PROJECTION,
            when=" and ".join([*_steps(action), *_places(action, count, draft)]),
            to=None if action.target is None else _zone(action.target),
        )
        amounts = {draft.stages[stage]: _amount(action, stage, draft) for stage in action.stages}
        draft.write(f"{control}.{key}", **amounts)


def _zone(population: int) -> str:
    return f"population_{population + 1}"


def _merged(actions: list[Action]) -> list[Action]:
    """Join neighbours that do the same in different populations, of which files may have hundreds."""
    merged: list[Action] = []
    for action in actions:
        last = merged[-1] if merged else None
        alike = last and replace(action, line=last.line, populations=last.populations) == last
        if last and alike and action.target is None and not set(last.populations) & set(action.populations):
            merged[-1] = replace(last, populations=last.populations + action.populations)
        else:
            merged.append(action)
    return merged


def _between(name: str, first: int, last: int) -> str:
    return f"{name} == {first}" if first == last else f"{first} <= {name} <= {last}"


def _steps(action: Action) -> list[str]:
    """The conditions on the year under which an action applies."""
    first, last, period = action.steps
    return [_between("year", first, last), *([f"(year - {first}) % {period} == 0"] if period > 1 else [])]


def _places(action: Action, count: int, draft: ScenarioDraft) -> list[str]:
    """The condition on the population, unless the action applies in all. Consecutive numbers become a range."""
    if len(action.populations) == count:
        return []
    name = draft.value("population", range(1, count + 1), "RAMAS's number for it.")
    runs = [list(run) for _, run in groupby(enumerate(sorted(action.populations)), lambda pair: pair[1] - pair[0])]
    return [f"({' or '.join(_between(name, run[0][1] + 1, run[-1][1] + 1) for run in runs)})"]


def _amount(action: Action, stage: int, draft: ScenarioDraft) -> str | float:
    """The individuals of one stage that an action takes or adds, as a number or a formula."""
    name, selected = draft.stages[stage], summed([draft.stages[each] for each in action.stages])
    counted = (name, selected, summed(draft.stages))[action.counts_stages]
    amount = _linear(action, counted, draft) if action.condition == 4 else figure(action.amount)
    if action.proportional:
        amount += f" * {name}"
    elif len(action.stages) > 1:
        evenly = action.kind == "introduction"
        amount += f" / {len(action.stages)}" if evenly else f" * {name} / max(1, {selected})"
        how = "evenly" if evenly else "by their abundance"
        draft.assume(f"Line {action.line}: the number is shared among the stages {how}, and each share is rounded.")
    if action.condition in (0, 4):
        return action.amount if amount == figure(action.amount) else amount
    below, above = f"{counted} < {figure(action.below)}", f"{counted} > {figure(action.above)}"
    test = (below, above, f"{below} {'and' if action.above < action.below else 'or'} {above}")[action.condition - 1]
    draft.assume(f"Line {action.line}: thresholds are strict, and once one is passed the whole amount applies.")
    return f"{amount} if {test} else 0"


def _linear(action: Action, counted: str, draft: ScenarioDraft) -> str:
    """A formula for an amount that changes linearly between two values of the `counted` abundance."""
    other, start, end = action.linear
    draft.assume(f"Line {action.line}: the amount is linear between the two abundances, and constant beyond them.")
    way = f"({counted} > {figure(start)})"
    if start != end:
        way = f"min(1, max(0, ({counted} - {figure(start)}) / {figure(end - start)}))"
    return f"max(0, {figure(action.amount)} + {figure(other - action.amount)} * {way})"
