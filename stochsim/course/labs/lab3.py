"""Checks of lab 3. Only ``antithetic`` is statistical; the others never fail a correct answer."""

from collections.abc import Callable

import numpy as np
from scipy import stats

from stochsim.core import Array
from stochsim.course.checks import expect, law_agrees, numbers, require


def check_simulate(simulate: Callable, rng: np.random.Generator) -> None:
    spot, rate, vol, maturity, steps = 7.0, 0.3, 0.4, 3.0, 5
    z, dt = rng.standard_normal((4, steps)), maturity / steps
    what = "the prices, with S0 as the first column"
    prices = numbers(simulate(z.copy(), spot, rate, vol, maturity), (4, steps + 1), what)
    expect(prices[:, 0], np.full(4, spot), "the first column")
    require((prices > 0).all(), "A price is not positive. Step the logarithm of the price.")
    drift, noise = (rate - vol**2 / 2) * dt, vol * np.sqrt(dt) * z
    mistakes = {
        "The drift of the log price is r − σ²/2, not r.": rate * dt + noise,
        "A Brownian step has standard deviation √Δ, not Δ.": drift + vol * dt * z,
        "Add up the steps along each path.": np.diff(drift + noise, prepend=0),
    }
    expect(np.diff(np.log(prices)), drift + noise, "a step of the log price", mistakes=mistakes)


def check_payoff(payoff: Callable, rng: np.random.Generator) -> None:
    paths = np.array([[5, 6, 9], [5, 3, 8], [5, 6, 5], [3, 6, 10], [5, 4, 13], [5, 9, 3.0]])
    mistakes = {
        "The barrier is tested only at maturity. Test it on every date.": [2, 1, 0, 3, 6, 0],
        "The barrier is tested at time 0 too.": [2, 0, 0, 3, 6, 0],
        "A price exactly on the barrier survives: use ≥.": [2, 0, 0, 0, 0, 0],
        "A call never pays less than 0.": [2, 0, -2, 0, 6, 0],
        "Take the minimum of each path (axis=1), not of the whole array.": [0] * 6,
    }
    expect(payoff(paths, 7.0, 4.0), [2, 0, 0, 0, 6, 0], "the payoffs", mistakes=mistakes)


def check_antithetic(antithetic: Callable, rng: np.random.Generator) -> None:
    """Watches what the integrand is given, in any order and any batches.

    Three comparisons of laws: a correct answer fails with probability at most 3e-6.
    """
    n, calls = 3000, []

    def integrand(z: Array) -> Array:
        return np.exp(z.sum(axis=1) / 3)

    def watched(z: Array) -> Array:
        require(np.ndim(z) == 2 and z.shape[1] == 3, "Give f one row a path, with m columns.")
        calls.append(np.array(z))
        return integrand(z)

    value, stderr = numbers(antithetic(watched, n, 3, rng), (2,), "(estimate, standard error)")
    require(sum(map(len, calls)) == 2 * n, "n counts pairs, so f must see 2n paths in all.")
    z = np.concatenate(calls)
    z = z[np.argsort(z[:, 0])]  # now row i mirrors row 2n − 1 − i
    require(np.allclose(z, -z[::-1]), "The second path of a pair must use −z, with the same z.")
    require(np.unique(z, axis=0).shape == z.shape, "Some paths repeat. Draw new z for each batch.")
    for x in (z[:n, 0], z[:n, 1], z[:n].sum(axis=1) / np.sqrt(3)):
        require(law_agrees(np.abs(x), stats.halfnorm.cdf), "Use independent standard normals.")
    y = integrand(z)
    pairs = (y + y[::-1])[:n] / 2
    expect(value, y.mean(), "the estimate", mistakes={"Average each pair.": 2 * y.mean()})
    mistakes = {
        "This error is taken over single paths. Take it over the pair averages.": stats.sem(y),
        "There are n independent pair averages, not 2n.": stats.sem(pairs) / np.sqrt(2),
    }
    expect(stderr, stats.sem(pairs), "the standard error", mistakes=mistakes, rtol=1e-3)


def check_gain(gain: Callable, rng: np.random.Generator) -> None:
    """Both arrays hold the same values, so all the usual estimates of ρ agree."""
    z = rng.standard_normal(5000)
    z = np.append(z, -z)
    for y, mirrored in [(np.exp(z / 2), np.exp(-z / 2)), (z + z**2, z**2 - z)]:
        rho = stats.pearsonr(y, mirrored).statistic
        mistakes = {
            "A pair costs two evaluations. Compare with 2n plain draws.": 2 / (1 + rho),
            "Upside down: put the plain variance on top.": 1 + rho,
            "The gain compares variances, not standard errors.": (1 + rho) ** -0.5,
        }
        expect(gain(y, mirrored), 1 / (1 + rho), "the gain", mistakes=mistakes, rtol=2e-3)


def check_survival(survival: Callable, rng: np.random.Generator) -> None:
    """The chance of a touch comes from the reflection principle, as a ratio of densities."""
    barrier, vol, dt = 4.0, 0.5, 0.3
    x = rng.uniform(0.05, 0.5, (5, 4))
    step = stats.norm(0, vol * np.sqrt(dt))
    touch = step.pdf(x[:, 1:] + x[:, :-1]) / step.pdf(np.diff(x))
    mistakes = {
        "Multiply the chances of not touching, 1 − p.": touch.prod(axis=1),
        "This is the chance of a touch somewhere.": 1 - (1 - touch).prod(axis=1),
        "The exponent has a factor 2.": (1 - np.sqrt(touch)).prod(axis=1),
    }
    found = survival(barrier * np.exp(x), barrier, vol, dt)
    expect(found, (1 - touch).prod(axis=1), "the chances of survival", mistakes=mistakes)
    below = numbers(survival(np.array([[5, 3, 3.5, 6.0]]), barrier, vol, dt), (1,), "one chance")
    require(below[0] == 0, "A path that is below the barrier on a date has no chance of survival.")
