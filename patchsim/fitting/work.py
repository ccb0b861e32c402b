"""Doing a fit's simulations: on threads or an executor, with progress, and going on from where a killed fit stopped."""

from collections.abc import Callable
from typing import Any

import numpy as np

from patchsim.fitting.cohort import batches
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

    def over(
        self,
        function: Callable[[Problem, np.ndarray, int], Arrays],
        values: np.ndarray,
        particles: int,
        title: str,
        within: np.random.Generator | None = None,
    ) -> Arrays:
        """Call a function on batches of the draws, and join its arrays. A `step` passes its generator as `within`."""
        tasks, workspace = batches(self.problem, values, particles, within or self.random), self._workspace
        results = (Workspace() if within else workspace).recorded(
            tasks, lambda left: call_each(function, self.problem, left, *self._where)
        )
        parts = []
        with progress_bar(self._progress, len(tasks), title) as advance:
            for part in results:
                parts.append(part)
                advance(1)
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
