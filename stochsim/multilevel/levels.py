"""The interface between a hierarchy of approximations and the multilevel driver (chapter 12)."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from stochsim.core import CHUNK, Array, Moments, checks, is_compiled
from stochsim.core.jit import kernel

LevelSampler = Callable[[np.random.Generator, int, int], Any]
Draws = tuple[Array, Array | None, float]
"""Fine values, coarse values (None on the first level), and the cost of them all."""


class Batch(NamedTuple):
    """A summary of some draws of one level."""

    difference: Moments = Moments()
    fine: Moments = Moments()
    coarse: Moments = Moments()
    cost: float = 0.0

    def joined(self, other: "Batch") -> "Batch":
        return Batch(*(a + b for a, b in zip(self, other, strict=True)))  # type: ignore[operator]


@kernel(fastmath={"reassoc"})
def _moments(x: Array) -> tuple[float, float, float, float]:
    """``Moments.of``, compiled: on a level of one step, NumPy's would cost more than the paths."""
    offset = m2 = m3 = m4 = 0.0
    for i in range(x.size):
        offset += _gap(x[i], x[0])
    mean = x[0] + offset / x.size
    for i in range(x.size):
        d = _gap(x[i], mean)
        m2, m3, m4 = m2 + d * d, m3 + d * d * d, m4 + (d * d) * (d * d)
    return mean, m2, m3, m4


@kernel(forceinline=True)
def _gap(a: float, b: float) -> float:
    """Kept from reassociation, so that a constant sample has a variance of exactly 0."""
    return a - b


def summarise(draws: Draws) -> Batch:
    def of(values: Array) -> Moments:
        moments = Moments(values.size, *_moments(values))
        if not math.isfinite(moments.m2):
            checks.array("the result of levels", values)
            raise ValueError("the draws are so large that their variance overflows: rescale them")
        return moments

    fine, coarse, cost = draws
    own = of(fine)
    if coarse is None:
        return Batch(own, own, Moments(), cost)
    return Batch(of(fine - coarse), own, of(coarse), cost)


_NOTHING = Batch()


@dataclass(frozen=True)
class Term:
    """One level, ready to be sampled, with what it took to get it ready."""

    sample: Callable[[np.random.Generator, int], Draws]
    chunk: int
    shift: float = 0.0
    usable: Batch = _NOTHING  # draws made while learning that count in the estimate
    learning: float = 0.0  # the cost of those that do not


class Levels:
    """A hierarchy of approximations. The attributes tell the driver what is known about it."""

    compiled = False
    refine = 2
    """The factor between one level's step and the next. Rates are powers of it."""
    alpha: float | None = None
    beta: float | None = None
    start: int | str = 0
    max_level = 12
    least = 32
    """The fewest samples of a level."""

    def sample(self, rng: np.random.Generator, level: int, n: int, first: bool) -> Draws:
        raise NotImplementedError

    def chunk(self, level: int) -> int:
        """Samples in one call."""
        return max(CHUNK >> level, 16)

    def term(
        self, level: int, first: bool, planned: float, guess: float, rng: np.random.Generator
    ) -> Term:
        """A level from which about ``planned`` samples will be drawn; infinite if not yet known.

        ``guess`` is the shift that the level below has learnt.
        """
        return Term(lambda rng, n: self.sample(rng, level, n, first), self.chunk(level))

    def __call__(self, rng: np.random.Generator, level: int, n: int) -> tuple[Array, Array, float]:
        """As a level sampler: the fine values, the coarse values and the cost of one sample."""
        level, n = checks.count("level", level, 0), checks.count("n", n)
        fine, coarse, cost = self.sample(rng, level, n, level == 0)
        return fine, np.zeros(n) if coarse is None else coarse, cost / n


class _UsersLevels(Levels):
    def __init__(self, function: LevelSampler) -> None:
        self._function, self.compiled = checks.function("levels", function), is_compiled(function)

    def sample(self, rng: np.random.Generator, level: int, n: int, first: bool) -> Draws:
        result = self._function(rng, level, n)
        if not (isinstance(result, tuple | list) and len(result) in (2, 3)):
            raise ValueError(
                "levels(rng, level, n) must return (fine, coarse) or (fine, coarse, cost), "
                f"but returned {type(result).__name__}"
            )
        costs = checks.vector("the cost from levels", (*result, 2.0**level)[2], n)
        if costs.min() <= 0:
            raise ValueError(f"the cost from levels must be positive, got {costs.min():g}")

        def values(part: int, name: str) -> Array:
            return np.ascontiguousarray(checks.output(f"levels ({name})", result[part], n))

        return values(0, "fine"), None if first else values(1, "coarse"), float(costs.sum())


def as_levels(levels: LevelSampler) -> Levels:
    return levels if isinstance(levels, Levels) else _UsersLevels(levels)
