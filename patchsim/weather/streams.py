"""Random numbers: one SFC64 stream for each named decision in each replicate.

The bits are those of NumPy's SFC64, but many streams advance side by side in vector registers. Normals come from the
ziggurat method (Marsaglia and Tsang 2000). NumPy's own normals would take half the time of a run.
"""

import hashlib
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from patchsim.compiled.cache import compiled, inlined
from patchsim.compiled.vectors import VECTOR, element, load, pick_pairs, reaching, signed_high_bits, store

_LAYERS = 1024
_TAIL = 4.0388498461095045  # where the tail must start for that many layers of equal area to reach the top


def _layer_edges() -> np.ndarray:
    area = _TAIL * math.exp(-(_TAIL**2) / 2) + math.sqrt(math.pi / 2) * math.erfc(_TAIL / math.sqrt(2))
    edges = [area / math.exp(-(_TAIL**2) / 2), _TAIL]  # the first layer is a rectangle and the tail together
    while len(edges) < _LAYERS:
        edges.append(math.sqrt(-2 * math.log(area / edges[-1] + math.exp(-(edges[-1] ** 2) / 2))))
    return np.array([*edges, 0.0])


EDGES = _layer_edges()
_WIDTHS = np.column_stack([EDGES[:-1] / 2.0**52, EDGES[1:]])  # of a layer for each bit, and of its part under the curve
_HEIGHTS = np.exp(-(EDGES**2) / 2)


def key(seed: int, name: str) -> np.ndarray:
    """Four 64-bit words that depend on the seed and on the name of a decision, and on nothing else."""
    return np.frombuffer(hashlib.sha256(f"{seed} {name}".encode()).digest(), "<u8").astype(np.uint64)


def open_streams(seed: int, name: str, replicates: Sequence[int] | np.ndarray, parts: int = 1) -> np.ndarray:
    """The states of `parts` streams for each replicate, by (word, stream)."""
    states = np.empty((4, len(replicates) * parts), np.uint64)
    _seed(key(seed, name), np.asarray(replicates, np.int64), parts, states)
    return states


@inlined
def _advance(a: Any, b: Any, c: Any, counter: Any) -> tuple[Any, Any, Any, Any, Any]:
    """One step of SFC64, on numbers or on vectors: 64 random bits, and the new state."""
    bits = a + b + counter
    turned = (c << np.uint64(24)) | (c >> np.uint64(40))
    return bits, b ^ (b >> np.uint64(11)), c + (c << np.uint64(3)), turned + bits, counter + np.uint64(1)


@inlined
def next_bits(states: np.ndarray, stream: int) -> np.uint64:
    """Advance one stream, and return its 64 random bits."""
    bits, states[0, stream], states[1, stream], states[2, stream], states[3, stream] = _advance(
        states[0, stream], states[1, stream], states[2, stream], states[3, stream]
    )
    return bits


@inlined
def next_uniform(states: np.ndarray, stream: int) -> float:
    """From 0 up to but not including 1: 52 random bits become the fraction of a number between 1 and 2."""
    return np.uint64((next_bits(states, stream) >> np.uint64(12)) | np.uint64(1023 << 52)).view(np.float64) - 1.0


@inlined
def _scramble(word: np.uint64) -> np.uint64:
    """The one-to-one mixing function of SplitMix64."""
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@compiled()
def _seed(key: np.ndarray, replicates: np.ndarray, parts: int, states: np.ndarray) -> None:
    """Start each stream from the key, its replicate's number and its part."""
    for stream in range(states.shape[1]):
        a, b = _scramble(key[0] + np.uint64(replicates[stream // parts])), _scramble(key[1] + np.uint64(stream % parts))
        c, counter = _scramble(key[2] ^ a ^ b), np.uint64(1)
        for _round in range(12):  # as SFC64 prescribes
            _, a, b, c, counter = _advance(a, b, c, counter)
        states[0, stream], states[1, stream], states[2, stream], states[3, stream] = a, b, c, counter


@compiled()
def fill_uniforms(states: np.ndarray, out: np.ndarray) -> None:
    """Fill each column of `out` from its stream."""
    for index in range(len(out)):
        row = out[index]
        for stream in range(row.size):
            row[stream] = next_uniform(states, stream)


@compiled()
def fill_normals(states: np.ndarray, out: np.ndarray) -> None:
    """Fill each column of `out` from its stream."""
    rows, streams = out.shape
    whole = streams - streams % VECTOR
    for first in range(0, whole, VECTOR):
        a, b, c, counter = _load_states(states, first)
        for row in range(rows):
            bits, a, b, c, counter = _advance(a, b, c, counter)
            scales, limits = pick_pairs(_WIDTHS, bits & (_LAYERS - 1))
            values = signed_high_bits(bits) * scales
            store(out, row * streams + first, values)
            unsettled = reaching(values, limits)
            if unsettled != 0:  # 4 draws in 1,000
                _store_states(states, first, a, b, c, counter)
                for place in range(VECTOR):
                    if unsettled >> place & 1:
                        out[row, first + place] = _settle(states, first + place, element(bits, place))
                a, b, c, counter = _load_states(states, first)
        _store_states(states, first, a, b, c, counter)
    for stream in range(whole, streams):
        for row in range(rows):
            out[row, stream] = _settle(states, stream, next_bits(states, stream))


@inlined
def _load_states(states: np.ndarray, first: int) -> tuple[Any, Any, Any, Any]:
    """The four words of the streams from `first` on, each as a vector."""
    streams = states.shape[1]
    a, b = load(states, first, VECTOR), load(states, streams + first, VECTOR)
    c, counter = load(states, 2 * streams + first, VECTOR), load(states, 3 * streams + first, VECTOR)
    return a, b, c, counter


@inlined
def _store_states(states: np.ndarray, first: int, a: Any, b: Any, c: Any, counter: Any) -> None:
    streams = states.shape[1]
    store(states, first, a)
    store(states, streams + first, b)
    store(states, 2 * streams + first, c)
    store(states, 3 * streams + first, counter)


@compiled()
def _settle(states: np.ndarray, stream: int, bits: np.uint64) -> float:
    """The normal that starts from these bits. It takes more where a layer sticks out past the curve, or in the tail."""
    while True:
        layer = bits & np.uint64(_LAYERS - 1)
        value = (np.int64(bits) >> 11) * _WIDTHS[layer, 0]
        above = layer + np.uint64(1)
        if abs(value) < _WIDTHS[layer, 1]:
            return value
        while layer == 0:
            beyond = -math.log(1 - next_uniform(states, stream)) / _TAIL
            if -2 * math.log(1 - next_uniform(states, stream)) > beyond * beyond:
                return math.copysign(_TAIL + beyond, value)
        height = _HEIGHTS[layer] + next_uniform(states, stream) * (_HEIGHTS[above] - _HEIGHTS[layer])
        if height < math.exp(-value * value / 2):
            return value
        bits = next_bits(states, stream)
