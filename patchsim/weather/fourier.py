"""Fast Fourier transforms of eight sequences at once, one in each place of a vector.

SciPy's transform uses narrow registers, and needs the whole torus in memory. This one is Stockham's, which needs no
reordering. A *strip* holds the sequences by (element, real or imaginary, VECTOR).
"""

from typing import Any

import numpy as np

from patchsim.compiled.cache import compiled, inlined
from patchsim.compiled.vectors import VECTOR, load, store, times_i, zeros

ELEMENT = 2 * VECTOR  # numbers in one element of a strip


def prepare_transform(length: int) -> tuple[np.ndarray, np.ndarray]:
    """The radix of each pass, and the roots of unity by (power, real or imaginary). The length's factors are small."""
    radices, rest = [], length
    for radix in (2, 3, 5, 7, 11):
        while rest % radix == 0:
            radices.append(radix)
            rest //= radix
    assert rest == 1
    roots = np.exp(-2j * np.pi * np.arange(length) / length)
    return np.array(radices, np.int64), roots.view(float).reshape(length, 2)


@compiled()
def transform(radices: np.ndarray, roots: np.ndarray, strips: np.ndarray) -> int:
    """Transform the first of two strips. Passes go back and forth between them; return which one has the result."""
    length, done = len(roots), 1
    for stage in range(radices.size):
        radix, here, there = radices[stage], stage % 2 * length, (stage + 1) % 2 * length
        stride, left = length // radix, length // (done * radix)
        for earlier in range(done):
            for part in range(left):
                source, target = here + earlier * radix * left + part, there + earlier * left + part
                if radix == 2:
                    first = load(strips, source * ELEMENT, ELEMENT)
                    second = _turned(strips, source + left, roots, earlier * left)
                    store(strips, target * ELEMENT, first + second)
                    store(strips, (target + stride) * ELEMENT, first - second)
                else:
                    _odd_butterfly(strips, radix, source, left, target, stride, roots, earlier * left)
        done *= radix
    return radices.size % 2


@inlined
def _turned(strips: np.ndarray, index: int, roots: np.ndarray, power: int) -> Any:
    """An element times a root of unity."""
    value, root = load(strips, index * ELEMENT, ELEMENT), np.uint64(power)
    return roots[root, 0] * value + roots[root, 1] * times_i(value)


@inlined
def _odd_butterfly(
    strips: np.ndarray, radix: int, source: int, apart: int, target: int, stride: int, roots: np.ndarray, turn: int
) -> None:
    """Transform `radix` elements, `apart` from each other, into elements that are `stride` apart.

    Terms k and -k share their cosines and sines, so their sum and difference are formed first, in their place.
    """
    first = everything = load(strips, source * ELEMENT, ELEMENT)
    for term in range(1, radix // 2 + 1):
        low, high = source + term * apart, source + (radix - term) * apart
        one, other = _turned(strips, low, roots, term * turn), _turned(strips, high, roots, (radix - term) * turn)
        store(strips, low * ELEMENT, one + other)
        store(strips, high * ELEMENT, times_i(one - other))
        everything += one + other
    store(strips, target * ELEMENT, everything)
    for frequency in range(1, radix // 2 + 1):
        even, odd, power = first, zeros(ELEMENT), 0
        for term in range(1, radix // 2 + 1):
            power += frequency * stride
            power -= len(roots) if power >= len(roots) else 0
            even += roots[np.uint64(power), 0] * load(strips, (source + term * apart) * ELEMENT, ELEMENT)
            odd += roots[np.uint64(power), 1] * load(strips, (source + (radix - term) * apart) * ELEMENT, ELEMENT)
        store(strips, (target + frequency * stride) * ELEMENT, even + odd)
        store(strips, (target + (radix - frequency) * stride) * ELEMENT, even - odd)
