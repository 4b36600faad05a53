"""Points that are spread more evenly than by chance: strata and Sobol points (chapter 9).

The points of one *design* depend on each other, so the error comes from independent designs.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from stochsim.core import (
    Estimate,
    Integrand,
    Moments,
    Runner,
    Seed,
    Stream,
    Workers,
    checks,
    chunk_size,
    is_compiled,
)

_BITS = 30  # of a Sobol coordinate; also the base-2 logarithm of the most points
_MAX_DIM = 21201  # of SciPy's direction numbers


@dataclass(frozen=True, kw_only=True, repr=False)
class ReplicatedEstimate(Estimate):
    """The mean of ``n`` independent designs.

    Attributes
    ----------
    points
        The evaluations in each design, so that ``cost`` is ``n`` × ``points``.
    requested
        The evaluations that were asked for, before rounding up to whole designs.
    """

    points: int
    requested: int

    def _details(self) -> dict[str, str]:
        note = "" if self.cost == self.requested else f" (rounded up from {self.requested:,})"
        return {"evaluations": f"{self.n:,} replicates of {self.points:,} points{note}"}


def stratified(
    f: Integrand,
    n: float,
    *,
    dim: int = 1,
    strata: int | None = None,
    direction: ArrayLike | None = None,
    rng: Seed = None,
    confidence: float = 0.95,
    workers: Workers = None,
    progress: bool = False,
) -> ReplicatedEstimate:
    """E[f(Z)] from about ``n`` points, equally many in each of ``strata`` equally likely slices.

    The slices cut across ``direction``, by default the first coordinate. A replicate is one point
    from every slice. The default of n/200 strata, from 2 to 1024, leaves enough replicates to
    estimate the error when a few slices hold all the variance (chapter 9).

    >>> result = stratified(np.exp, 1e6, rng=0)
    >>> round(result.value, 2), result.points
    (1.65, 1024)
    """
    from scipy.special import ndtri  # here, to keep `import stochsim` quick

    checks.function("f", f)
    n, dim = checks.count("n", n, minimum=4), checks.count("dim", dim)
    confidence = checks.probability("confidence", confidence)
    k = min(max(n // 200, 2), 1024) if strata is None else checks.count("strata", strata)
    if n < 2 * k:
        raise ValueError(f"n must be at least twice strata={k} to give an error, got {n}")
    unit = checks.unit_vector(
        "direction", np.eye(1, dim)[0] if direction is None else direction, dim
    )

    def summarise(rng: np.random.Generator, replicates: int) -> Moments:
        u = (np.arange(k) + rng.random((replicates, k))).ravel() / k
        along = ndtri(np.clip(u, 2.0**-53, 1 - 2.0**-53))
        z = rng.standard_normal((u.size, dim))
        z += (along - np.einsum("ij,j->i", z, unit))[:, None] * unit
        return Moments.of(checks.output("f", f(z), u.size).reshape(replicates, k).mean(axis=1))

    chunk = max(1, chunk_size(f, dim) // k)
    with Runner(workers, progress, compiled=is_compiled(f), unit="replicates") as runner:
        moments = runner.total(summarise, -(-n // k), Stream.of(rng), chunk)
    return ReplicatedEstimate.from_moments(
        moments, cost=moments.n * k, confidence=confidence, points=k, requested=n
    )


def quasi(
    f: Integrand,
    n: float,
    *,
    dim: int = 1,
    replicates: int = 16,
    rng: Seed = None,
    confidence: float = 0.95,
    workers: Workers = None,
    progress: bool = False,
) -> ReplicatedEstimate:
    """E[f(Z)] from about ``n`` points in all, in independent scrambles of the Sobol sequence.

    Each of the ``replicates`` has a power of 2 of points, so ``n`` is rounded up, and the result
    says so. The interval uses Student's t. Put the coordinates that matter most first (chapter 9).

    >>> result = quasi(lambda z: np.exp(z.mean(axis=1)), 10_000, dim=4, rng=0)
    >>> round(result.value, 2), result.points, result.cost
    (1.13, 1024, 16384)
    """
    from scipy.special import ndtri
    from scipy.stats.qmc import Sobol

    checks.function("f", f)
    replicates = checks.count("replicates", replicates, minimum=2)
    n, dim = checks.count("n", n, minimum=replicates), checks.count("dim", dim)
    confidence = checks.probability("confidence", confidence)
    points = 1 << (-(-n // replicates) - 1).bit_length()
    if dim > _MAX_DIM:
        raise ValueError(f"dim must be at most {_MAX_DIM} for Sobol points, got {dim}")
    if points > 2**_BITS:
        raise ValueError(f"n must be at most 2**{_BITS} times replicates, got {n}")
    chunk = min(points, 1 << (chunk_size(f, dim).bit_length() - 1))
    # A job must scramble and skip to its start, so a replicate is cut into few of them.
    segment = min(points, max(8 * chunk, points // 8))

    def total(scramble: Stream, start: int) -> float:
        sequence = Sobol(dim, bits=_BITS, rng=scramble.generator())
        if start:
            sequence.fast_forward(start)
        # The centre of a cell of the grid is never 0 or 1.
        blocks = (
            ndtri(sequence.random(chunk) + 2.0 ** -(_BITS + 1)) for _ in range(segment // chunk)
        )
        return sum(float(checks.output("f", f(z), chunk).sum()) for z in blocks)

    stream, sums = Stream.of(rng), np.zeros(replicates)
    jobs = (
        (stream.child(r), start) for r in range(replicates) for start in range(0, points, segment)
    )
    with Runner(workers, progress, compiled=is_compiled(f)) as runner:
        runner.expect(replicates * points)
        for index, part in enumerate(runner.map(total, jobs)):
            sums[index * segment // points] += part
            runner.advance(segment)
    return ReplicatedEstimate.from_moments(
        Moments.of(sums / points),
        cost=replicates * points,
        confidence=confidence,
        points=points,
        requested=n,
    )
