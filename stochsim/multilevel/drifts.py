"""Learns the drift of importance sampling for one level (chapter 13).

``simulate(theta, n)`` returns n weighted level differences Y under the drift θ, and the end points
W of the driftless motion. Here time is scaled so that W is standard normal.
"""

from collections.abc import Callable

import numpy as np

from stochsim.core import Array
from stochsim.variance.shift import best_shift

Simulate = Callable[[float, int], tuple[Array, Array]]

_SCOUTS = (0.0, 2.0, -2.0, 4.0, -4.0, 6.0, -6.0)
_ENOUGH_HITS = 20
_BATCH = 64
_BOUND = 7.0


def sample_average(simulate: Simulate, size: int, guess: float) -> float:
    """Minimise a pilot's estimate of the second moment: roughly first, then from near the best."""

    def improved(theta: float, y: Array, w: Array) -> float:
        y, w = y[y != 0], w[y != 0]
        # Y² holds the weight twice, and a draw from the shifted law needs it once.
        return float(best_shift((w + theta)[:, None], 2 * np.log(np.abs(y)) + theta * w)[0])

    for scout in dict.fromkeys((guess, *_SCOUTS)):
        y, w = simulate(scout, size // 4)
        if np.count_nonzero(y) >= min(_ENOUGH_HITS, size // 100):
            theta = improved(scout, y, w)
            y, w = simulate(theta, size - size // 4)
            return improved(theta, y, w) if y.any() else theta
    return guess


def robbins_monro(simulate: Simulate, size: int, guess: float, step: float) -> float:
    """Projected stochastic descent on the second moment, whose slope is −E[W·Y²].

    Each step takes a small batch, and is divided by a running mean of Y², so that ``step`` does not
    depend on the scale of the payoff or of the level.
    """
    theta, second, taken = guess, 0.0, 0
    for batch in range(size // _BATCH):
        y, w = simulate(theta, _BATCH)
        second += (float(np.mean(y * y)) - second) / min(taken + 1, 8)
        if second > 0:
            taken += 1
            theta += step / taken**0.6 * float(np.mean(w * y * y)) / second
            theta = min(max(theta, -_BOUND), _BOUND)
        elif batch % 4 == 3:  # no slope to follow until something pays, so look further out
            theta = _SCOUTS[(batch + 1) // 4 % len(_SCOUTS)]
    return theta if taken else guess
