"""How ``benchmarks.peers`` times a pricer, on both sides. It needs only the standard library."""

from collections.abc import Callable
from typing import NamedTuple

from benchmarks.timing import race

ASIAN_ERROR, HESTON_ERROR = 2e-4, 5e-3

Answer = tuple[float, float]
"""A price and its standard error."""


class Timing(NamedTuple):
    seconds: float
    n: int
    value: float
    stderr: float


def timed(price: Callable[[int], Answer], n: int) -> Timing:
    return Timing(race({"run": lambda: price(n)}, repeats=3)["run"], n, *price(n))


def scaled_to(error: float, timing: Timing) -> Timing:
    """The time in which independent paths would reach this standard error."""
    return timing._replace(seconds=timing.seconds * (timing.stderr / error) ** 2)


def doubled_until(error: float, price: Callable[[int], Answer]) -> Timing:
    """The time of the first power of two of quasi-random points that reaches this error."""
    n = 2**12
    while price(n)[1] > error:
        n *= 2
    return timed(price, n)
