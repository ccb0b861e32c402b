"""Doing a fit's simulations: on threads or an executor, with progress, and going on from where a killed fit stopped."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from patchsim.fitting.cohort import batches, new_tickets
from patchsim.fitting.problem import Problem
from patchsim.runs.executors import call_each
from patchsim.runs.journal import Arrays
from patchsim.runs.schedule import progress_bar
from patchsim.runs.workspace import Workspace


class Work:
    """A fit makes the same calls in the same order each time, so the workspace can replay those that it has recorded.

    `random` is for choices between those calls.
    """

    def __init__(self, problem: Problem, workspace: Workspace, threads: int | None, executor: Any, progress: bool):
        self.problem, self.random = problem, np.random.default_rng(problem.scenario.run.seed)
        self._workspace, self._where, self._progress = workspace, (threads, executor), progress

    def step(self, compute: Callable[[np.random.Generator], Arrays]) -> Arrays:
        """Do something that is recorded as a whole. It has random numbers of its own."""
        return next(self._workspace.recorded(self.random.spawn(1), lambda left: map(compute, left)))

    def each(self, function: Callable[..., Arrays], tasks: Sequence[tuple[Any, ...]]) -> Arrays:
        """Within a `step`: call `function(problem, *task)` for each task, and join the arrays along their last axis."""
        parts = list(call_each(function, self.problem, tasks, *self._where))
        return {name: np.concatenate([part[name] for part in parts], axis=-1) for name in parts[0]}

    def progress(self, total: int, title: str) -> AbstractContextManager[Callable[[int], None]]:
        return progress_bar(self._progress, total, title)

    def over(
        self,
        function: Callable[[Problem, np.ndarray, np.ndarray], Arrays],
        values: np.ndarray,
        particles: int,
        title: str,
        within: np.random.Generator | None = None,
        tickets: np.ndarray | None = None,
    ) -> Arrays:
        """Call a function on batches of the draws and their tickets, and join its arrays.

        A `step` passes its generator as `within`. Draws that bring no `tickets` get new ones.
        """
        if tickets is None:
            tickets = new_tickets(len(values), within or self.random)
        tasks = batches(self.problem, values, tickets, particles)
        workspace = Workspace() if within else self._workspace
        results = workspace.recorded(tasks, lambda left: call_each(function, self.problem, left, *self._where))
        parts = []
        with self.progress(len(tasks), title) as advance:
            for part in results:
                parts.append(part)
                advance(1)
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
