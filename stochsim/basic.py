"""Plain Monte Carlo (chapter 1) and antithetic variates (chapter 4)."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stochsim.core import (
    Array,
    Estimate,
    Integrand,
    Moments,
    Runner,
    Sampler,
    Seed,
    Stream,
    Workers,
    checks,
    chunk_size,
    is_compiled,
)


def monte_carlo(
    sample: Sampler,
    n: float,
    *,
    rng: Seed = None,
    confidence: float = 0.95,
    workers: Workers = None,
    progress: bool = False,
) -> Estimate:
    """The mean of ``n`` draws of ``sample(rng, n)``, with standard error s/√n (chapter 1).

    The draws must be independent, and the interval needs a finite variance.

    >>> result = monte_carlo(lambda rng, n: rng.random(n) ** 2, 1e6, rng=0)
    >>> round(result.value, 2), round(result.stderr, 4)
    (0.33, 0.0003)
    """
    checks.function("sample", sample)
    n = checks.count("n", n, minimum=2)
    confidence = checks.probability("confidence", confidence)
    with Runner(workers, progress, compiled=is_compiled(sample)) as runner:
        moments = runner.moments(sample, n, Stream.of(rng))
    return Estimate.from_moments(moments, confidence=confidence)


@dataclass(frozen=True, kw_only=True, repr=False)
class AntitheticEstimate(Estimate):
    """An estimate from ``n`` antithetic pairs, which cost 2n evaluations.

    Attributes
    ----------
    correlation
        The correlation ρ within a pair; 0 if no variation was seen.
    """

    correlation: float

    @property
    def gain(self) -> float:
        """Plain Monte Carlo's variance over this one's at equal cost: 1/(1 + ρ)."""
        return 1 / (1 + self.correlation) if self.correlation > -1 else math.inf

    def _details(self) -> dict[str, str]:
        return {"pair correlation": f"{self.correlation:.2f}", "gain": f"{self.gain:.2f}"}


def average_pairs(
    pairs: Callable[[np.random.Generator, int], tuple[Array, Array]],
    n: float,
    *,
    chunk: int,
    compiled: bool,
    rng: Seed,
    confidence: float,
    workers: Workers,
    progress: bool,
) -> AntitheticEstimate:
    """The antithetic estimate from ``pairs(rng, n)``, which gives the two members of each pair."""
    n = checks.count("n", n, minimum=2)
    confidence = checks.probability("confidence", confidence)

    def summarise(rng: np.random.Generator, size: int) -> tuple[Moments, Moments]:
        y, mirrored = pairs(rng, size)
        return Moments.of((y + mirrored) / 2), Moments.of((y - mirrored) / 2)

    with Runner(workers, progress, compiled=compiled, unit="pairs") as runner:
        even, odd = runner.total(summarise, n, Stream.of(rng), chunk)
    # Var Y is the sum of the two parts' variances, and the pair's covariance their difference.
    spread = even.m2 + odd.m2
    correlation = (even.m2 - odd.m2) / spread if spread else 0.0
    return AntitheticEstimate.from_moments(
        even, cost=2 * n, confidence=confidence, correlation=correlation
    )


def antithetic(
    f: Integrand,
    n: float,
    *,
    dim: int = 1,
    rng: Seed = None,
    confidence: float = 0.95,
    workers: Workers = None,
    progress: bool = False,
) -> AntitheticEstimate:
    """E[f(Z)] from ``n`` pair averages (f(Z) + f(−Z))/2, with Z normal in ``dim`` dimensions.

    The error comes from the pair averages. The method gains if ``f`` is monotone in each
    coordinate, and doubles the variance at equal cost if ``f`` is even (chapter 4).

    >>> round(antithetic(lambda z: z**2, 1000, rng=0).gain, 2)
    0.5
    """
    checks.function("f", f)
    dim = checks.count("dim", dim)

    def pairs(rng: np.random.Generator, size: int) -> tuple[Array, Array]:
        z = rng.standard_normal((size, dim))
        mirrored = -z  # made first, and y copied, since f may overwrite its argument or result
        y = checks.output("f", f(z), size).copy()
        return y, checks.output("f", f(mirrored), size)

    return average_pairs(
        pairs,
        n,
        chunk=chunk_size(f, dim),
        compiled=is_compiled(f),
        rng=rng,
        confidence=confidence,
        workers=workers,
        progress=progress,
    )
