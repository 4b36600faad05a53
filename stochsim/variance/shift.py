"""Learns the shift of a normal vector that minimises the variance (chapter 7)."""

import math

import numpy as np

from stochsim.core import Array, Integrand, Runner, Stream, checks, chunk_size

_WIDTHS = (1, 2, 4, 8, 16)  # of the pilots that look for a rare event
_ENOUGH_HITS = 50
_ROUNDS = 3


def best_shift(z: Array, log_weights: Array) -> Array:
    """The θ that minimises |θ|²/2 + log Σ exp(log_weights − θ·z), by Newton's method.

    This is the logarithm of a sample average of the second moment under the shift θ. Its Hessian is
    at least the identity, so the minimum is unique. Each row of ``z`` is one point.
    """
    from scipy import optimize, special  # here, to keep `import stochsim` quick

    def objective(theta: Array) -> tuple[float, Array]:
        logs = log_weights - z @ theta
        return theta @ theta / 2 + special.logsumexp(logs), theta - special.softmax(logs) @ z

    def hessian_times(theta: Array, v: Array) -> Array:
        w, along = special.softmax(log_weights - z @ theta), z @ v
        return v + (w * (along - w @ along)) @ z

    start = np.zeros(z.shape[1])
    return optimize.minimize(objective, start, jac=True, hessp=hessian_times, method="trust-ncg").x


def shrunk(theta: Array, z: Array, log_weights: Array) -> Array:
    """θ less the share of it that is sampling noise, which in many dimensions would ruin it."""
    from scipy import special

    w, squares = special.softmax(log_weights - z @ theta), (z - theta) ** 2
    noise = np.sum(w**2 @ squares / (1 + w @ squares) ** 2)
    return theta * (1 - noise / (theta @ theta)) if theta @ theta > noise else 0 * theta


class _Pilots:
    """Batches from several normal laws, pooled as one sample of their mixture.

    Pooling keeps in view a region that an early, wide batch found and later ones do not visit.
    """

    def __init__(self) -> None:
        self.laws: list[tuple[Array, float]] = []
        self.points: list[Array] = []
        self.values: list[Array] = []

    def weighted(self) -> tuple[Array, Array]:
        """The points where f is not 0, and log(f²·φ/mixture) at them."""
        z = np.concatenate(self.points)
        log_densities = [
            -np.sum((z - mean) ** 2, axis=1) / (2 * width**2) - z.shape[1] * math.log(width)
            for mean, width in self.laws
        ]
        log_ratio = -np.sum(z**2, axis=1) / 2 - np.logaddexp.reduce(log_densities)
        return z, 2 * np.log(np.abs(np.concatenate(self.values))) + log_ratio


def learn_shift(
    f: Integrand, dim: int, direction: Array | None, size: int, runner: Runner, stream: Stream
) -> tuple[Array, int]:
    """A good shift, along the unit vector ``direction`` if given, and the evaluations spent."""
    pilots = _Pilots()

    def explore(mean: Array, width: float) -> Array:
        """Add a batch of ``size`` points from N(mean, width²), and return its hits."""

        def task(rng: np.random.Generator, n: int) -> tuple[Array, Array]:
            z = rng.standard_normal((n, dim))
            if direction is None:
                free = mean + width * z
                z = free.copy()
            else:
                along = np.einsum("ij,j->i", z, direction)[:, None]
                free = mean + width * along
                z += (free - along) * direction
            y = checks.output("f", f(z), n)
            return free[y != 0], y[y != 0]

        own = stream.child(len(pilots.laws))
        points, values = zip(*runner.chunks(task, size, own, chunk_size(f, dim)), strict=True)
        pilots.laws.append((mean, width))
        pilots.points.append(np.concatenate(points))
        pilots.values.append(np.concatenate(values))
        return pilots.points[-1]

    theta = np.zeros(dim if direction is None else 1)
    for width in _WIDTHS:
        if len(hits := explore(theta, width)) >= _ENOUGH_HITS:
            break
    if len(hits):
        if width > 1:  # a wide batch's weights are too uneven to steer by, so go to its hits
            explore(hits.mean(axis=0), 1)
        for remaining in reversed(range(_ROUNDS)):
            z, log_weights = pilots.weighted()
            theta = shrunk(best_shift(z, log_weights), z, log_weights)
            if remaining:
                explore(theta, 1)
    return theta if direction is None else theta * direction, size * len(pilots.laws)
