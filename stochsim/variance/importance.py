"""Importance sampling (chapter 7)."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stochsim.core import (
    Array,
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
    warn,
)
from stochsim.variance.shift import learn_shift

_FEW = 100  # effective draws below which the error bar is unreliable
_SUPPORT_PROBES = 1000


@dataclass(frozen=True, kw_only=True, repr=False)
class ImportanceEstimate(Estimate):
    """A weighted average.

    Attributes
    ----------
    ess
        The effective sample size (Σ|y|)²/Σy² of the weighted draws y: roughly, how many of them
        carry the estimate. The weights alone would say nothing about a rare event.
    shift
        The shift that was used, one entry a dimension; empty after ``change_of_measure``.
    """

    ess: float
    shift: tuple[float, ...] = ()

    def _details(self) -> dict[str, str]:
        details = {"effective sample size": f"{self.ess:,.0f}"}
        if len(self.shift) > 4:
            details["length of the shift"] = f"{math.hypot(*self.shift):.2f}"
        elif self.shift:
            details["shift"] = ", ".join(f"{x:.2f}" for x in self.shift)
        return details


def _weigh(values: Array, log_weights: Array) -> tuple[Moments, float]:
    """The moments of values × weights, and the sum of their sizes. A weight alone may overflow."""
    with np.errstate(divide="ignore", over="ignore"):
        sizes = np.exp(np.log(np.abs(values)) + log_weights)
    return Moments.of(np.copysign(sizes, values)), float(sizes.sum())


def _result(moments: Moments, total_size: float, **fields: Any) -> ImportanceEstimate:
    root_squares = math.hypot(math.sqrt(moments.m2), math.sqrt(moments.n) * moments.mean)
    ess = (total_size / root_squares) ** 2 if root_squares else 0.0
    result = ImportanceEstimate.from_moments(moments, ess=ess, **fields)
    if 0 < ess < min(_FEW, moments.n / 10):
        warn(
            f"a few weights carry the estimate: the effective sample size is {ess:.1f} of "
            f"{moments.n:,}. The error bar is unreliable; choose another proposal or raise n."
        )
    return result


def importance_sampling(
    f: Integrand,
    n: float,
    *,
    dim: int = 1,
    shift: ArrayLike | None = None,
    direction: ArrayLike | None = None,
    rng: Seed = None,
    confidence: float = 0.95,
    workers: Workers = None,
    progress: bool = False,
) -> ImportanceEstimate:
    """E[f(Z)] as the mean of f(Z + θ)·exp(−θ·Z − θ·θ/2), with θ the ``shift`` (chapter 7).

    A number shifts every coordinate alike. With ``shift=None`` it is learnt on pilots, which count
    in ``cost``: they widen until they find where ``f`` is not 0, and then minimise the sample
    variance. In many dimensions, give a ``direction`` to learn only the distance along it. One
    shift cannot serve an event with two distant parts; estimate those separately.

    >>> result = importance_sampling(lambda z: z > 5, 1e6, rng=0)
    >>> f"{result.value:.1e}", round(result.shift[0], 1)
    ('2.9e-07', 5.1)
    """
    checks.function("f", f)
    n, dim = checks.count("n", n, minimum=2), checks.count("dim", dim)
    confidence = checks.probability("confidence", confidence)
    if shift is not None and direction is not None:
        raise ValueError("direction guides a learnt shift: give shift or direction, not both")
    given = None if shift is None else checks.vector("shift", shift, dim)
    unit = None if direction is None else checks.unit_vector("direction", direction, dim)
    stream = Stream.of(rng)

    with Runner(workers, progress, compiled=is_compiled(f)) as runner:
        if given is None:
            pilot = min(max(n // 50, 500), 4096)
            theta, spent = learn_shift(f, dim, unit, pilot, runner, stream.child(0))
        else:
            theta, spent = given, 0

        def summarise(rng: np.random.Generator, size: int) -> tuple[Moments, float]:
            z = rng.standard_normal((size, dim))
            log_weights = -np.einsum("ij,j->i", z, theta) - np.sum(theta**2) / 2
            return _weigh(checks.output("f", f(z + theta), size), log_weights)

        totals = runner.total(summarise, n, stream.child(1), chunk_size(f, dim))
    return _result(*totals, cost=n + spent, confidence=confidence, shift=tuple(theta.tolist()))


def _log_density(name: str, law: Any) -> Callable[[Array], Array]:
    method = getattr(law, "logpmf", None) if _is_discrete(law) else getattr(law, "logpdf", None)
    if method is None or not hasattr(law, "rvs"):
        raise TypeError(f"{name} must be a frozen scipy.stats distribution, such as norm(0, 1)")
    return method


def _is_discrete(law: Any) -> bool:
    return hasattr(getattr(law, "dist", law), "logpmf")


def change_of_measure(
    h: Callable[[Array], ArrayLike],
    n: float,
    *,
    target: Any,
    proposal: Any,
    rng: Seed = None,
    confidence: float = 0.95,
    workers: Workers = None,
    progress: bool = False,
) -> ImportanceEstimate:
    """E[h(X)] for X from ``target``, as the mean of h·target/proposal under ``proposal``.

    Both are frozen ``scipy.stats`` distributions. The proposal must reach every point where
    h·target is not 0 (chapter 7). A probe of 1000 draws from the target refuses one that plainly
    does not, but cannot find a gap in a rare region.

    >>> from scipy import stats
    >>> tail = stats.expon(loc=5, scale=0.2)
    >>> result = change_of_measure(lambda x: x > 5, 1e4, target=stats.norm(), proposal=tail, rng=0)
    >>> f"{result.value:.2e}"
    '2.87e-07'
    """
    checks.function("h", h)
    n = checks.count("n", n, minimum=2)
    confidence = checks.probability("confidence", confidence)
    log_f, log_g = _log_density("target", target), _log_density("proposal", proposal)
    if _is_discrete(target) != _is_discrete(proposal):
        raise TypeError("target and proposal must be both discrete or both continuous")
    stream = Stream.of(rng)

    def summarise(rng: np.random.Generator, size: int) -> tuple[Moments, float]:
        x = proposal.rvs(size=max(size, 2), random_state=rng)  # SciPy drops an axis of length 1
        log_weights = (log_f(x) - log_g(x))[:size]
        values, inside = np.zeros(size), log_weights != -np.inf
        checks.array("the ratio of target to proposal", log_weights[inside])
        if inside.any():  # h need not be defined where the target has no mass
            values[inside] = checks.output("h", h(x[:size][inside]), int(inside.sum()))
        return _weigh(values, log_weights)

    with Runner(workers, progress, compiled=is_compiled(h)) as runner:
        probes = target.rvs(size=_SUPPORT_PROBES, random_state=stream.child(0).generator())
        missed = probes[log_g(probes) == -np.inf]
        if len(missed) and checks.output("h", h(missed), len(missed)).any():
            raise ValueError("proposal never draws some values at which h·target is not 0")
        totals = runner.total(summarise, n, stream.child(1), chunk_size(h))
    return _result(*totals, cost=n + len(missed), confidence=confidence)
