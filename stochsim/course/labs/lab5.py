"""Checks of lab 5. Only ``shifted`` is statistical; the others never fail a correct answer."""

from collections.abc import Callable

import numpy as np
from scipy import stats

from stochsim.core import Array
from stochsim.course.checks import expect, law_agrees, numbers, require
from stochsim.variance.shift import best_shift


def _log_ratio(x: Array, theta: float) -> Array:
    return stats.norm.logpdf(x) - stats.norm.logpdf(x, theta)


def check_log_weight(log_weight: Callable, rng: np.random.Generator) -> None:
    for theta in (1.5, -60.0):
        x = rng.normal(theta, 1, 5)
        right, found = _log_ratio(x, theta), log_weight(x.copy(), theta)
        require(
            found is None or np.isfinite(found).all(),
            "A density underflows at a large shift. Simplify the logarithm by hand.",
        )
        mistakes = {
            "Upside down: the weight is target over proposal.": -right,
            "x is already shifted. Check the sign of θ²/2.": right - theta**2,
            "Return the logarithm of the weight.": np.exp(right),
        }
        expect(found, right, "the log weights", mistakes=mistakes)


def check_shifted(shifted: Callable, rng: np.random.Generator) -> None:
    """One comparison of laws: a correct answer fails with probability at most 1e-6."""
    n, theta, calls = 5000, 2.0, []

    def watched(x: Array) -> Array:
        calls.append(np.array(x).ravel())
        return np.maximum(x - 1, 0)

    found = numbers(shifted(watched, theta, n, rng), (n,), "the n weighted draws")
    require(sum(map(len, calls)) == n, "Evaluate f once at each of the n points.")
    x = np.concatenate(calls)
    require(law_agrees(x, stats.norm(theta).cdf), "Evaluate f at draws from N(theta, 1).")
    y, logs = np.maximum(x - 1, 0), _log_ratio(x, theta)
    mistakes = {
        "The draws are not weighted.": np.sort(y),
        "Multiply by the weight, not by its logarithm.": np.sort(y * logs),
        "Take the weight at the shifted point, where f is evaluated.": np.sort(
            y * np.exp(logs + theta**2)
        ),
    }
    expect(np.sort(found), np.sort(y * np.exp(logs)), "the weighted draws", mistakes=mistakes)


def check_effective_size(effective_size: Callable, rng: np.random.Generator) -> None:
    """With k values of one size and the rest zero, the answer is k."""
    y = rng.permutation(np.repeat([0, 0.25, -0.25], [13, 5, 2]))
    mistakes = {
        "Take absolute values in the numerator.": 9 / 7,
        "Return a count, not a share.": 0.35,
    }
    expect(effective_size(y), 7, "the effective sample size", mistakes=mistakes)
    hint = "Counting the hits ignores how unequal they are."
    expect(effective_size(np.array([3.0, 1.0])), 1.6, "the size for (3, 1)", mistakes={hint: 2})


def check_learn(learn: Callable, rng: np.random.Generator) -> None:
    """Any minimiser that gets within 0.005 passes."""
    for sign in (1, -1):
        z = rng.standard_normal(4000)
        values = np.maximum(np.exp(sign * z) - 2, 0)
        hits, logs = z[values > 0, None], np.log(values[values > 0])
        right = best_shift(hits, 2 * logs)[0]
        mistakes = {
            "The second moment has f squared.": best_shift(hits, logs)[0],
            "The sign is wrong: the exponent is −θz.": -right,
        }
        expect(learn(z.copy(), values.copy()), right, "the shift", mistakes=mistakes, atol=0.005)
