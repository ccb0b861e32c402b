"""The rules by which whole individuals are drawn: our own, and the two that RAMAS Metapop uses.

Each method writes lines of a `Step`, and returns the variables that hold the numbers drawn.
"""

from patchsim.processes.step import Step


class Sampling:
    """Each individual has exactly one fate, and a fraction of one is rounded up or down by chance."""

    name = "multinomial"
    rounds_by_chance = True
    moves_by_chance = True
    fates_one_by_one = False

    def fates(self, step: Step, stream: str, count: str, chances: list[str]) -> list[str]:
        """How many of `count` individuals meet each fate."""
        numbers, rest = [], "1.0"
        for chance in chances:  # each among those whom the earlier fates have left
            numbers.append(step.let(f"next_fate({stream}, {count}, {chance}, {rest})"))
            count, rest = step.let(f"{count} - {numbers[-1]}"), step.let(f"{rest} - {chance}")
        return numbers

    def births(self, step: Step, stream: str, mean: str) -> str:
        """The number born, given the `mean` from all parents together."""
        return step.let(f"poisson({stream}, {mean})")

    def some(self, step: Step, stream: str, count: str, chance: str) -> str:
        """How many of `count` individuals something befalls."""
        return step.let(f"binomial({stream}, {count}, {chance})")

    def whole(self, step: Step, stream: str, number: str) -> str:
        """A number that may have a fraction, made whole."""
        return step.let(f"whole({stream}, {number})")

    def thinned(self, step: Step, counts: dict[int, str], total: str, limit: str) -> dict[int, str]:
        """Systematic sampling keeps exactly the whole number that fits, and each stage its share of it on average."""
        room = step.let(f"smaller({total}, np.floor({limit} * (1 + 1e-14)))")
        offset = step.let(f"0.5 if {room} == {total} else next_uniform({step.stream('ceiling')})")
        kept, so_far, before = {}, "0.0", "0.0"
        for stage, count in counts.items():
            so_far = step.let(f"{so_far} + {count}")
            through = step.let(f"{room} if {so_far} == {total} else np.floor({so_far} * ({room} / {total}) + {offset})")
            kept[stage] = step.let(f"smaller(larger({through} - {before}, 0.0), {count})")
            before = step.let(f"{before} + {kept[stage]}")
        return kept


class RamasSampling(Sampling):
    """RAMAS with demographic stochasticity: each fate is drawn by itself, and fractions go to the nearest number."""

    name = "binomial"
    rounds_by_chance = False
    fates_one_by_one = True

    def fates(self, step: Step, stream: str, count: str, chances: list[str]) -> list[str]:
        numbers = {index: self.some(step, stream, count, chance) for index, chance in enumerate(chances)}
        return list(self.thinned(step, numbers, step.let(" + ".join(numbers.values())), count).values())

    def whole(self, step: Step, stream: str, number: str) -> str:
        return step.nearest(number)

    def thinned(self, step: Step, counts: dict[int, str], total: str, limit: str) -> dict[int, str]:
        scale = step.let(f"{limit} / {total} if {total} > {limit} else 1.0")
        return {stage: step.nearest(f"{count} * {scale}") for stage, count in counts.items()}


class RamasRounding(RamasSampling):
    """RAMAS without it: expected numbers are rounded, and nothing is drawn."""

    name = "rounded"
    moves_by_chance = False

    def fates(self, step: Step, stream: str, count: str, chances: list[str]) -> list[str]:
        return [step.let(f"{count} * {chance}") for chance in chances]

    def births(self, step: Step, stream: str, mean: str) -> str:
        return step.let(mean)

    def some(self, step: Step, stream: str, count: str, chance: str) -> str:
        return step.nearest(f"{count} * {chance} if {count} > 0.0 else 0.0")


SAMPLINGS = {rules.name: rules for rules in (Sampling(), RamasSampling(), RamasRounding())}
