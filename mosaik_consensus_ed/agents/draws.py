"""An agent's random numbers, which are the same in plain Python, compiled, and in any process.

A generator's *state* is two whole numbers, which are 0 until its first draw.
"""

import math

from ..model.arrays import Ints
from .compiled import compiled

# L'Ecuyer's combined generator of 1988 takes the difference of two multiplicative ones.
_FIRST_MULTIPLIER = 40014
_FIRST_MODULUS = 2147483563
_SECOND_MULTIPLIER = 40692
_SECOND_MODULUS = 2147483399
# A seed has 62 bits, and the second generator starts from the upper half.
_HALF_SEED_BITS = 31


@compiled
def uniform(state: Ints, seed: int) -> float:
    """Draw a number between 0 and 1, neither of which it can be."""
    if state[0] == 0:
        state[0] = 1 + seed % (_FIRST_MODULUS - 1)
        state[1] = 1 + (seed >> _HALF_SEED_BITS) % (_SECOND_MODULUS - 1)
    state[0] = _FIRST_MULTIPLIER * state[0] % _FIRST_MODULUS
    state[1] = _SECOND_MULTIPLIER * state[1] % _SECOND_MODULUS
    difference = (state[0] - state[1]) % (_FIRST_MODULUS - 1)
    return (1 + difference) / _FIRST_MODULUS


@compiled
def normal(state: Ints, seed: int) -> float:
    """Draw from the standard normal distribution, by the method of Box and Muller."""
    radius = math.sqrt(-2 * math.log(uniform(state, seed)))
    return radius * math.cos(2 * math.pi * uniform(state, seed))
