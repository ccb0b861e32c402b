"""How the rows' responses change with the unknowns, by finite differences.

The whole matrix J, by (row, unknown), is taken at one point. Elsewhere it differs mostly because a spread is among the
parameters: twice the spread of the weather makes the weather's normals count twice. So each source of chance has a
scale, which is regressed on the parameters.
"""

from dataclasses import dataclass

import numpy as np

from patchsim.fitting.problem import Problem
from patchsim.fitting.responses import Responses
from patchsim.runs.journal import Arrays

_NUDGE = 1e-7
_STEEPEST = 1e4  # a greater slope is a threshold that the nudge happened to cross
_WIDEST_SCALE = 3.0  # as a logarithm


class Terms:
    """The powers and products of the parameters, up to the second, on which other things are regressed.

    Positive parameters mostly act through their logarithms, so those are taken. All are scaled by the `normals` given.
    """

    def __init__(self, problem: Problem, normals: np.ndarray):
        self._is_positive = problem.values(np.full((1, len(normals)), -9.0)).T > 0
        values = self._values(problem, normals)
        self._centre = values.mean(axis=1, keepdims=True)
        self._scale = values.std(axis=1, keepdims=True) + 1e-12

    def of(self, problem: Problem, normals: np.ndarray) -> np.ndarray:
        """By (term, lane). The first is 1, and the parameters themselves come next."""
        scaled = (self._values(problem, normals) - self._centre) / self._scale
        first, second = np.triu_indices(len(scaled))
        return np.vstack([np.ones((1, scaled.shape[1])), scaled, scaled[first] * scaled[second]])

    def _values(self, problem: Problem, normals: np.ndarray) -> np.ndarray:
        values = problem.values(normals.T).T
        return np.where(self._is_positive, np.log(np.maximum(values, 1e-300)), values)


def regressed(values: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """The coefficients of each row of values, by (row, term). A slight ridge holds all but the constant."""
    ridge = np.diag(np.minimum(np.arange(len(terms)), 0.1))
    return np.linalg.solve(terms @ terms.T + ridge, terms @ values.T).T


@dataclass(frozen=True, eq=False)
class Slopes:
    terms: Terms
    matrix: np.ndarray  # J
    source: np.ndarray  # of each unknown: a lasting parameter, or a group of the weather
    log_scales: np.ndarray  # by (source, term)

    def scales(self, terms: np.ndarray) -> np.ndarray:
        """By (source, lane)."""
        return np.exp(np.clip(self.log_scales @ terms, -_WIDEST_SCALE, _WIDEST_SCALE)).astype(np.float32)

    def gradient(self, terms: np.ndarray, by_row: np.ndarray) -> np.ndarray:
        """From slopes along the responses, by (row, lane), to those along the unknowns."""
        return self.scales(terms)[self.source] * (self.matrix.T @ by_row.astype(np.float32))


def columns(
    problem: Problem, responses: Responses, normals: np.ndarray, unknowns: np.ndarray, nudged: np.ndarray
) -> Arrays:
    """The columns of J for the `nudged` unknowns, at one value of the parameters and of the unknowns."""
    lanes = nudged.size + 1
    trials = np.repeat(unknowns[:, None], lanes, axis=1)
    trials[nudged, np.arange(1, lanes)] += _NUDGE
    found = responses.of(problem, np.repeat(normals[:, None], lanes, axis=1), trials)
    return {"columns": _difference(found[:, 1:], found[:, :1]).astype(np.float32)}


def along(
    directions: np.ndarray, responses: Responses, problem: Problem, normals: np.ndarray, unknowns: np.ndarray
) -> Arrays:
    """Each chain's own slopes along some directions, which are by (direction, unknown), by (direction, row, chain)."""
    here = responses.of(problem, normals, unknowns)
    nudged = [responses.of(problem, normals, unknowns + _NUDGE * direction[:, None]) for direction in directions]
    return {"slopes": _difference(np.array(nudged), here)}


def _difference(nudged: np.ndarray, here: np.ndarray) -> np.ndarray:
    slopes = (nudged - here) / _NUDGE
    return np.where(np.abs(slopes) < _STEEPEST, slopes, 0)
