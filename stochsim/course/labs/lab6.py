"""Checks of lab 6. Each supplies the draws itself, so a correct answer never fails."""

from collections.abc import Callable

import numpy as np
from scipy import optimize

from stochsim.core import Array
from stochsim.course.checks import expect, numbers, require


def check_uniform(uniform: Callable, rng: np.random.Generator) -> None:
    n, m, c = 40, 6, 0.8
    scenarios: list[float] = []
    draws: dict[float, list[float]] = {}

    def outer(_: object, count: int) -> Array:
        scenarios.extend(new := rng.normal(0.5, 1, count))
        return new

    def inner(_: object, given: Array, count: int) -> Array:
        given = np.atleast_1d(given)
        z = given[:, None] + 3 * rng.standard_normal((len(given), count))
        for scenario, row in zip(given, z, strict=True):
            draws.setdefault(scenario, []).extend(row)
        return z

    found = uniform(outer, inner, c, n, m, rng)
    require(len(scenarios) == n, "Draw n scenarios with the outer function that is passed in.")
    counts = [len(draws.get(scenario, ())) for scenario in scenarios]
    require(counts == [m] * n, "Make m draws in each scenario with the inner function passed in.")
    z = np.array([draws[scenario] for scenario in scenarios])
    mistakes = {
        "Average each scenario's draws first, and compare the mean with c.": np.mean(z >= c),
        "Average along a row: each row is one scenario.": np.mean(z.mean(axis=0) >= c),
        "Count the means at or above c.": np.mean(z.mean(axis=1) < c),
        "Return a share, not a count.": np.sum(z.mean(axis=1) >= c),
    }
    expect(found, np.mean(z.mean(axis=1) >= c), "the share", mistakes=mistakes)


def check_best_split(best_split: Callable, rng: np.random.Generator) -> None:
    k, alpha, theta = 1e7, rng.uniform(0.1, 0.3), rng.uniform(1.5, 3)

    def best(variance: float, squared: float) -> tuple[float, float]:
        n = optimize.brentq(lambda n: 2 * squared * n / k**2 - variance / n**2, 1, k)
        return n, k / n

    right = best(alpha * (1 - alpha), theta**2)
    mistakes = {
        "Return n first, then m.": right[::-1],
        "The two terms are not equal at the optimum: differentiate.": best(
            alpha * (1 - alpha), theta**2 / 2
        ),
        "The bias enters squared.": best(alpha * (1 - alpha), theta),
    }
    expect(best_split(k, alpha, theta), right, "the pair (n, m)", mistakes=mistakes, rtol=0.005)


def check_margin(margin: Callable, rng: np.random.Generator) -> None:
    m, sigma, gap = np.array([2, 9, 40]), rng.uniform(2, 5, 3), np.array([0.7, -0.2, 0.1])
    right = m * np.abs(gap) / sigma
    mistakes = {
        "The margin has m, not √m.": right / np.sqrt(m),
        "Take the absolute value.": right * np.sign(gap),
        "Divide by σ.": right * sigma,
        "total is the sum of the draws, not their mean.": m * np.abs(m * (gap + 1) - 1) / sigma,
    }
    expect(margin(m * (gap + 1), m, 1.0, sigma), right, "the margins", mistakes=mistakes)


def check_sequential(sequential: Callable, rng: np.random.Generator) -> None:
    """Watches every draw, and objects to the first that does not go to a least margin."""
    n, budget, c = 12, 300, 0.5
    loss, sigma, m, total = rng.standard_normal(n), rng.uniform(1, 6, n), np.zeros(n), np.zeros(n)

    def draw(i: int) -> float:
        require(m.sum() < budget, "Too many draws: the first two in each scenario count too.")
        if m[i] >= 2:
            require(m.min() >= 2, "Give every scenario two draws first.")
            margins = np.abs(total - m * c) / sigma
            require(
                margins[i] <= margins.min() + 1e-9,
                f"Draw {m.sum() + 1:.0f} went to a margin of {margins[i]:.3f}, but the least was "
                f"{margins.min():.3f}. Use each scenario's own σ, and keep margins up to date.",
            )
        z = rng.normal(loss[i], sigma[i])
        m[i], total[i] = m[i] + 1, total[i] + z
        return z

    counts, means = numbers(sequential(draw, sigma.copy(), c, budget), (2, n), "counts and means")
    require(
        m.sum() == budget, f"Spend the whole budget: {m.sum():.0f} of {budget} draws were made."
    )
    expect(counts, m, "the numbers of draws", mistakes={"Return the counts first.": total / m})
    expect(means, total / m, "the means", mistakes={"Return means, not sums.": total})
