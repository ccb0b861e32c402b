"""A comparison's verdict in whole sentences: what the best strategy does, how sure that is, and what it hides."""

import math
from dataclasses import replace

import xarray as xr

from patchsim.numerals import listed, number, percent
from patchsim.reporting.wording import by_strategy, estimate
from patchsim.results.compare import compare_quietly, is_directed
from patchsim.results.display import shown, titles, units_of
from patchsim.results.outcomes import Definition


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
        if not self._is_directed:
            return self._without_a_best(ranked)
        best, second = ranked[:2]
        other = self._about["reference"] if self._about["reference"] in ranked[1:] else second
        duel = self._duel(self._values, best, second)
        if duel["ties"] < 1:
            return [self._gain(best, other), self._certainty(best, second, other, duel), *self._hidden(ranked)]
        tied = [name for name in ranked[1:] if self._duel(self._values, best, name)["ties"] == 1]
        names = listed([self._titles[best], *map(self._named, tied)])
        gain = [] if other in tied else [self._gain(best, other)]
        return [f"{names} give the same outcome in every replicate, so there is no single best.", *gain]

    def _loss(self, name: str) -> float:
        return self._sign * self._rows[name]["mean"]

    def _duel(self, values: xr.DataArray, name: str, against: str) -> dict[str, float]:
        choices = {key: self._about[key] for key in ("confidence", "better")}
        pair = values.sel(strategy=[name, against])
        return by_strategy(compare_quietly(xr.Dataset(), pair, reference=against, **choices))[name]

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
        lowest, highest = (ranked[0], ranked[-1])[:: self._sign]
        if math.isclose(self._rows[lowest]["mean"], self._rows[highest]["mean"], rel_tol=1e-12):
            return [f"All strategies give the same mean of {self._subject()}."]
        low, high = self._pair(lowest, highest)
        where = "under [species]" if self._definition.variable in ("density", "occupancy") else "in an outcome"
        start = "on average, " * (self._rows[lowest]["replicates"] > 1) + self._subject()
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

    def _certainty(self, best: str, second: str, other: str, duel: dict[str, float]) -> str:
        """The best is set against the next best, which is the comparison that could overturn it."""
        if duel["pairs"] < 2:
            return "This rests on a single replicate."
        lead, interval = self._lead(duel)
        rival = f"the next best, {self._named(second)}," if len(self._rows) > 2 else self._named(second)
        evidence = f"{lead}{self._units} ({self._level} {interval})"
        if duel["difference_low"] <= 0 <= duel["difference_high"]:
            return f"There is no clear best, though: its lead over {rival} is {evidence}, which may be chance."
        wins = f"{percent(duel['wins'])} of replicates"
        if other == second:
            return f"The difference is {evidence}, and it does better in {wins}."
        return f"It also beats {rival} by {evidence}, and does so in {wins}."

    def _lead(self, duel: dict[str, float]) -> tuple[str, str]:
        """The difference with its interval, counted in the direction that is better."""
        low, high = sorted(-self._sign * duel[f"difference_{end}"] for end in ("low", "high"))
        return estimate({"lead": -self._sign * duel["difference"], "lead_low": low, "lead_high": high}, "lead")

    def _hidden(self, ranked: list[str]) -> list[str]:
        """A strategy can spare one control by giving the work to another, so all are counted, against all rivals."""
        if self._definition.variable != "removed" or self._definition.control is None:
            return []
        whole = shown(self._run, replace(self._definition, control=None))
        if (whole == self._values).all():
            return []
        losses = self._sign * whole.mean("replicate")
        rival = min(ranked[1:], key=lambda name: float(losses.sel(strategy=name)))
        duel, start = self._duel(whole, ranked[0], rival), "Once the removals of all controls count,"
        if duel["ties"] == 1 or duel["difference_low"] <= 0 <= duel["difference_high"]:
            return [f"{start} it has no clear lead over {self._named(rival)}."]
        place = "leads" if self._sign * duel["difference"] < 0 else "is behind"
        return [f"{start} it {place} {self._named(rival)} by {self._lead(duel)[0].lstrip('-')}{self._units}."]
