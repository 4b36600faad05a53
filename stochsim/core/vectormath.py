"""Elementary functions for kernels, written so that a loop over them vectorises.

A call of ``math.exp`` goes to the C library one number at a time, and stops the compiler from
vectorising the loop around it. ``benchmarks/primitives.py`` measures the difference.
"""

import math

import numpy as np

from stochsim.core.bits import as_float, as_word
from stochsim.core.jit import kernel

_LOG2_E = 1 / math.log(2)
# log 2 in two parts. The first has trailing zero bits, so that k times it is exact.
_LOG_2_HIGH, _LOG_2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52  # adding this rounds to a whole number, and leaves it in the low bits
_TAYLOR = tuple(1 / math.factorial(power) for power in range(13))


@kernel(forceinline=True, fastmath={"contract"})
def exp(x: float) -> float:
    """e**x to a relative error below 1e-15, with x clipped to [−708, 709] so it stays finite."""
    x = -708.0 if x < -708.0 else (709.0 if x > 709.0 else x)
    # e**x = 2**k · e**r with |r| ≤ log(2)/2, where a Taylor series converges quickly.
    shifted = x * _LOG2_E + _ROUNDER
    k = shifted - _ROUNDER
    r = (x - k * _LOG_2_HIGH) - k * _LOG_2_LOW
    c, r2 = _TAYLOR, r * r
    even = c[2] + r2 * (c[4] + r2 * (c[6] + r2 * (c[8] + r2 * (c[10] + r2 * c[12]))))
    odd = c[3] + r2 * (c[5] + r2 * (c[7] + r2 * (c[9] + r2 * c[11])))
    series = 1.0 + (r + r2 * (even + r * odd))
    return series * as_float((as_word(shifted) << np.uint64(52)) + as_word(1.0))


@kernel
def normal_cdf(x: float) -> float:
    """Φ(x), accurate in the left tail too. This one calls the C library and does not vectorise."""
    return 0.5 * math.erfc(-x / math.sqrt(2))
