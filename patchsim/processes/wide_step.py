"""The step of a life cycle with many stages or large matrices.

`Step` gives each stage a variable and each matrix entry a line. That runs fastest, but a dense 50 x 50 takes minutes
to compile. Here a cell's densities are in the array `local`, and loops that are compiled once go over matrices of data.
"""

import itertools
from collections.abc import Iterable, Iterator

from patchsim.processes.matrices import Matrix
from patchsim.processes.slots import ALL_DENSITIES
from patchsim.processes.step import Data, Step


class WideStep(Step):
    _imports = "from patchsim.processes import projection\n"

    def _load_densities(self) -> list[str]:
        self._setup += [f"{name} = np.zeros({len(self.stages)})" for name in ("local", "arriving")]
        self._lines.append(f"projection.gather({self._row(ALL_DENSITIES)}, i, lanes * patches, local)")
        return [f"local[{stage}]" for stage in range(len(self.stages))]

    def _store_densities(self) -> None:
        self._lines.append(f"projection.put_back({self._row(ALL_DENSITIES)}, i, lanes * patches, local)")

    def update(self, densities: dict[int, str]) -> None:
        new = {stage: self.let(expression) for stage, expression in densities.items()}
        self._lines += [f"local[{stage}] = {name}" for stage, name in new.items()]
        self._forget_densities()

    def total(self, stages: Iterable[int]) -> str:
        return self.let(" + ".join(f"projection.total(local, {first}, {end})" for first, end in _runs(stages)))

    def scale(self, stages: Iterable[int], factor: str) -> None:
        self._lines += [f"projection.scale(local, {first}, {end}, {factor})" for first, end in _runs(stages)]
        self._forget_densities()

    def matrix(self, matrix: Matrix) -> str:
        """The arguments by which the functions of `projection` find this cell's matrix."""
        size, numbers = len(self.stages), self._row(Data(matrix.numbers.ravel()))
        start = self.let(f"np.int64({self.value(matrix.choice)}) * {size * size}")
        if matrix.formulas:  # their values go into a copy, which this thread has to itself
            self._setup.append(f"own_{numbers} = {numbers}.copy()")
            numbers = f"own_{numbers}"
        for (target, source), amount in matrix.formulas.items():
            value = self.amount(amount)
            self._lines.append(f"{numbers}[{start} + {target * size + source}] = {value}")
        return f"{numbers}, {start}, {self._row(Data(matrix.spans))}"

    def project(self, function: str, *arguments: object) -> str:
        """Call a function of `projection` on `local` and `arriving`, and return the variable that has its result."""
        self._forget_densities()
        return self.let(f"projection.{function}({', '.join(map(str, ['local', 'arriving', *arguments]))})")


def _runs(stages: Iterable[int]) -> Iterator[tuple[int, int]]:
    """The start and end of each run of consecutive stages."""
    for _, run in itertools.groupby(enumerate(sorted(stages)), lambda pair: pair[1] - pair[0]):
        members = [stage for _, stage in run]
        yield members[0], members[-1] + 1
