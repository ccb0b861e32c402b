"""A comparison's verdict in whole sentences: what the best strategy does, how sure that is, and what it hides."""

import math
from dataclasses import replace

import xarray as xr

from patchsim.numerals import listed, number, percent
from patchsim.reporting.wording import by_strategy, estimate
from patchsim.results.compare import compare_quietly, is_directed
from patchsim.results.display import shown, titles, units_of
from patchsim.results.outcomes import Definition

Duel = dict[str, float]  # a row of `compare`, whose `difference` and `wins` count in the leader's favour

_MOST_NAMES = 3


class Verdict:
    """For one run. `values` is the outcome as it is shown, and `comparison` its statistics."""

    def __init__(self, run: xr.Dataset, definition: Definition, values: xr.DataArray, comparison: xr.Dataset):
        self._run, self._definition, self._values, self._about = run, definition, values, comparison.attrs
        self._rows, self._titles = by_strategy(comparison), titles(run)
        self._sign = 1 if self._about["better"] == "lower" else -1
        self._units, self._level = f" {units_of(values)}".rstrip(), f"{100 * self._about['confidence']:g}% CI"
        self._is_directed = is_directed(comparison)

    def sentences(self) -> list[str]:
        rows = self._rows
        ranked = sorted((name for name in rows if not math.isnan(rows[name]["mean"])), key=self._loss)
        if len(rows) == 1:
            return [self._alone(*rows)]
        if len(ranked) < 2:
            return ["Too few strategies have a value to rank them."]
        unranked = [name for name in rows if name not in ranked]
        left_out = [f"This leaves out {self._several(unranked)}, for lack of a value."] if unranked else []
        return (self._with_a_best(ranked) if self._is_directed else self._without_a_best(ranked)) + left_out

    def _with_a_best(self, ranked: list[str]) -> list[str]:
        """The leader meets every rival. Replicates are paired, so the second mean need not be the closest."""
        best, duels = ranked[0], self._duels(self._values, ranked)
        rivals = {name: duel for name, duel in duels.items() if duel["ties"] != 1}
        if len(rivals) == len(duels):
            return [*self._against(best, rivals), *self._hidden(ranked)]
        names = listed([self._titles[best], *(self._named(name) for name in duels if name not in rivals)])
        tie = f"{names} give the same outcome in every replicate, so there is no single best."
        return [tie, *self._against(best, rivals)] if rivals else [tie]

    def _loss(self, name: str) -> float:
        return self._sign * self._rows[name]["mean"]

    def _duels(self, values: xr.DataArray, ranked: list[str]) -> dict[str, Duel]:
        """How the first of `ranked` does against each of the others, in their order."""
        losses = self._sign * values.sel(strategy=ranked)
        # By as much as a rival's loss is higher, the leader is ahead.
        table = compare_quietly(self._run, losses, confidence=self._about["confidence"], better="higher")
        return by_strategy(table.isel(strategy=slice(1, None)))

    def _several(self, strategies: list[str]) -> str:
        if len(strategies) > _MOST_NAMES:
            return f"{len(strategies)} other strategies"
        return listed(map(self._named, strategies))

    def _named(self, strategy: str) -> str:
        """In the middle of a sentence, a title stands in quotes."""
        return strategy if self._titles[strategy] == strategy else f'"{self._titles[strategy]}"'

    def _subject(self) -> str:
        """The outcome's name in the middle of a sentence. A species' or another proper name keeps its capital."""
        name = self._about["long_name"]
        first = name.split(" ")[0]
        is_proper = first[1:] != first[1:].lower() or f" {first}" in f" {self._run.attrs.get('title', '')}"
        name = name if is_proper else name[:1].lower() + name[1:]
        return name if name.lower().startswith(("the ", "all ")) else f"the {name}"

    def _pair(self, first: str, second: str) -> tuple[str, str]:
        """Two means, with the digits that the table has, and enough to tell them apart."""
        one, other = (estimate(self._rows[name], "mean")[0] for name in (first, second))
        if one != other:
            return one, other
        means = [self._rows[name]["mean"] for name in (first, second)]
        digits = next((count for count in range(3, 17) if number(means[0], count) != number(means[1], count)), 3)
        return number(means[0], digits), number(means[1], digits)

    def _alone(self, name: str) -> str:
        mean, interval = estimate(self._rows[name], "mean")
        average = "" if interval == "n/a" else f" on average ({self._level} {interval})"
        return f"{self._about['long_name']}: {mean}{self._units}{average}."

    def _without_a_best(self, ranked: list[str]) -> list[str]:
        lowest, highest = (ranked[0], ranked[-1]) if self._sign > 0 else (ranked[-1], ranked[0])
        if math.isclose(self._rows[lowest]["mean"], self._rows[highest]["mean"], rel_tol=1e-12):
            return [f"All strategies give the same mean of {self._subject()}."]
        low, high = self._pair(lowest, highest)
        where = "under [species]" if self._definition.variable in ("density", "occupancy") else "in an outcome"
        start = f"on average, {self._subject()}" if self._rows[lowest]["replicates"] > 1 else self._subject()
        return [
            f"{start[0].upper()}{start[1:]} ranges from {low} under {self._named(lowest)} to {high}{self._units} "
            f"under {self._named(highest)}.",
            "No strategy is called best, as the scenario does not say whether more or less of this is better. Say so "
            f'with better = "lower" or "higher" {where}.',
        ]

    def _gain(self, best: str, other: str) -> str:
        """A percentage is given only of an amount that is above 0, and that is not itself a share."""
        before, after = self._rows[other]["mean"], self._rows[best]["mean"]
        share = ""
        if self._units and before > 0 and 0 <= after < 10 * before:
            share = f" by {percent(abs(after / before - 1))},".replace(">", "over ").replace("<", "under ")
        start, end = self._pair(other, best)
        return (
            f"{self._titles[best]} {'cuts' if after < before else 'raises'} {self._subject()}{share} "
            f"from {start} to {end}{self._units}, compared with {self._named(other)}."
        )

    def _against(self, best: str, duels: dict[str, Duel]) -> list[str]:
        """What the leader gains over the reference, or else the next best, and how sure its place is."""
        second = next(iter(duels))
        other = self._about["reference"] if self._about["reference"] in duels else second
        if all(duel["pairs"] == 1 for duel in duels.values()):
            return [self._gain(best, other), "This rests on a single replicate."]
        unclear = [name for name, duel in duels.items() if not duel["difference_low"] > 0]
        if not unclear:
            return [self._gain(best, other), *self._clear_lead(duels, second, other)]
        if other in unclear:
            closest, (theirs, own) = other, self._pair(other, best)
            opening = (
                f"There is no clear best. On average, {self._subject()} is {own}{self._units} under "
                f"{self._named(best)} and {theirs} under {self._named(other)}."
            )
            sentences = [opening, f"That lead {self._doubt(duels[other])}."]
        else:
            closest = unclear[0]
            doubt = f"its lead over {self._rival(closest, second)} {self._doubt(duels[closest])}"
            sentences = [self._gain(best, other), f"There is no clear best, though: {doubt}."]
        unclear.remove(closest)
        if unclear:
            sentences.append(f"Nor is {self._named(best)} clearly ahead of {self._several(unclear)}.")
        return sentences

    def _clear_lead(self, duels: dict[str, Duel], second: str, other: str) -> list[str]:
        """The lead over the next best, and the rival that is beaten least often if that is another."""
        evidence, wins = self._evidence(duels[second]), percent(duels[second]["wins"])
        if other == second:
            sentences = [f"The difference is {evidence}, and it does better in {wins} of replicates."]
        else:
            rival = self._rival(second, second)
            sentences = [f"It also beats {rival} by {evidence}, and does so in {wins} of replicates."]
        toughest = min(duels, key=lambda name: duels[name]["wins"])
        fewest = percent(duels[toughest]["wins"])
        if fewest != wins:
            sentences.append(f"Against {self._named(toughest)}, it does better in {fewest}.")
        return sentences

    def _rival(self, name: str, second: str) -> str:
        return f"the next best, {self._named(name)}," if name == second else self._named(name)

    def _evidence(self, duel: Duel) -> str:
        lead, interval = estimate(duel, "difference")
        return f"{lead}{self._units} ({self._level} {interval})"

    def _doubt(self, duel: Duel) -> str:
        """What is wrong with a lead that is not clear."""
        if math.isnan(duel["difference_low"]):
            return "rests on too few independent replicates to be judged"
        if duel["difference_high"] < 0:
            return f"is reversed in the replicates in which both have a value: {self._evidence(duel)}"
        return f"is {self._evidence(duel)}, which may be chance"

    def _hidden(self, ranked: list[str]) -> list[str]:
        """A strategy can spare one control by giving the work to another, so all are counted, against all rivals."""
        if self._definition.variable != "removed" or self._definition.control is None:
            return []
        whole = shown(self._run, replace(self._definition, control=None))
        if (whole == self._values).all():
            return []
        duels, start = self._duels(whole, ranked), "Once the removals of all controls count,"
        rivals = sorted(duels, key=lambda name: duels[name]["difference"])
        unclear = [name for name in rivals if _is_level(duels[name])]
        clear = [name for name in rivals if name not in unclear]
        behind = bool(clear) and duels[clear[0]]["difference"] < 0
        if unclear and not behind:
            return [f"{start} it has no clear lead over {self._several(unclear)}."]
        place, gap = "is behind" if behind else "leads", estimate(duels[clear[0]], "difference")[0].lstrip("-")
        return [f"{start} it {place} {self._named(clear[0])} by {gap}{self._units}."]


def _is_level(duel: Duel) -> bool:
    """Whether neither is clearly ahead. A single replicate is taken as it is, since the verdict says that it is one."""
    is_apart = duel["pairs"] == 1 or duel["difference_low"] > 0 or duel["difference_high"] < 0
    return duel["ties"] == 1 or not is_apart
