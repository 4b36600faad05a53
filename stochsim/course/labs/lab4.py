"""Checks of lab 4. None leaves anything to chance, so a correct answer never fails."""

from collections.abc import Callable

import numpy as np
from scipy import stats

from stochsim.course.checks import expect, numbers
from stochsim.finance import GBM, European, closed_form

PAIR = "the pair (estimate, standard error)"


def _call(forward: float, strike: float, sd: float) -> float:
    if strike <= 0:
        return forward - strike
    option = European("call", strike=strike, maturity=1)
    return closed_form(option, GBM(spot=forward, rate=0, vol=sd))


def check_controlled(controlled: Callable, rng: np.random.Generator) -> None:
    """The error may use any of the usual divisors, which differ by under 1% here."""
    x = rng.exponential(size=2000)
    y, mean = 3 * x + rng.standard_normal(x.size), x.mean() + 0.02
    line = stats.linregress(x, y)
    value, stderr = numbers(controlled(y.copy(), x.copy(), mean), (2,), PAIR)
    mistakes = {
        "The correction has the wrong sign: add β·(mean − x).": y.mean() - line.slope * 0.02,
        "β is Cov(x, y) over the variance of x, not of y.": (
            y.mean() + stats.linregress(y, x).slope * 0.02
        ),
        "Nothing was corrected. Use the control's exact mean, not its sample mean.": y.mean(),
        "β is not the correlation: it is Cov(x, y)/Var(x).": y.mean() + line.rvalue * 0.02,
        "Fit β from the draws; it is not 1.": y.mean() + 0.02,
    }
    right = line.intercept + line.slope * mean
    expect(value, right, "the estimate", mistakes=mistakes, rtol=3e-5)
    hint = "This is the error of plain y. Take it from the corrected draws."
    error = stats.sem(y - line.slope * x)
    expect(stderr, error, "the standard error", mistakes={hint: stats.sem(y)}, rtol=0.01)


def check_several(several: Callable, rng: np.random.Generator) -> None:
    """Once the part of y that is not linear is orthogonal to the controls, the answer is plain."""
    x = rng.standard_normal((500, 2)) @ [[1, 0.8], [0, 0.6]] + [1, 2]
    basis = np.linalg.qr(np.column_stack([np.ones(500), x, rng.standard_normal(500)]))[0]
    y, means = 7 + x @ [2, -5] + 10 * basis[:, 3], x.mean(axis=0) + np.array([0.02, -0.01])
    right = 7 + means @ [2, -5]
    alone = np.array([stats.linregress(column, y).slope for column in x.T])
    gap = means - x.mean(axis=0)
    mistakes = {
        "Fit the controls together, not one at a time.": y.mean() + alone @ gap,
        "Centre the controls, or give the fit an intercept.": (
            y.mean() + np.linalg.lstsq(x, y)[0] @ gap
        ),
        "Without an intercept, the mean of y leaks into β. Centre y and x first.": (
            y.mean() + np.linalg.lstsq(x - means, y)[0] @ gap
        ),
    }
    value, stderr = numbers(several(y.copy(), x.copy(), means), (2,), PAIR)
    expect(value, right, "the estimate", mistakes=mistakes, rtol=0, atol=5e-4)
    expect(stderr, 10 / 500, "the standard error", rtol=0.01)
    redundant = np.column_stack([x, x[:, 0], np.zeros(500)])
    try:
        value, _ = numbers(several(y, redundant, np.append(means, [means[0], 0])), (2,), PAIR)
    except np.linalg.LinAlgError:
        value = 0.0
    hint = "Repeated or constant controls make the matrix singular. Use np.linalg.lstsq."
    expect(value, right, "the estimate", mistakes={hint: 0.0}, rtol=0, atol=5e-4)


def check_black(black: Callable, rng: np.random.Generator) -> None:
    forward, strike = rng.uniform(80, 120, (2, 5))
    right = [_call(f, k, 0.3) for f, k in zip(forward, strike, strict=True)]
    squared = [_call(f, k, 0.3**0.5) for f, k in zip(forward, strike, strict=True)]
    hint = "s is the standard deviation of log S, not its variance."
    expect(black(forward, strike, 0.3), right, "the call values", mistakes={hint: squared})
    found = np.nan_to_num(black(forward[:2], np.array([-30.0, 0.0]), 0.3))
    hint = "With a negative strike the call always pays: its value is F − K."
    slips = {
        hint: [0, forward[1]],
        f"{hint} So it does with a strike of 0.": [0, 0],
        f"{hint} That is more than F, so do not clip the strike.": forward[:2],
    }
    expect(found, forward[:2] + np.array([30, 0]), "strikes of −30 and 0", mistakes=slips)


def check_given_two(given_two: Callable, rng: np.random.Generator) -> None:
    first, second = rng.uniform(70, 130, (2, 4))
    first[0], strike, rate, vol, dt = 290, 100, 0.1, 0.3, 0.5

    def value(growth: float, sd: float = vol * dt**0.5) -> np.ndarray:
        pairs = zip(first, second, strict=True)
        return np.array([_call(b * growth, 3 * strike - a - b, sd) for a, b in pairs]) / 3

    right = value(np.exp(rate * dt))
    mistakes = {
        "The payoff is a third of that call.": 3 * right,
        "Given S2, the mean of S3 is S2·exp(r·dt).": value(1),
        "Over one step, log S has the standard deviation vol·√dt.": value(np.exp(rate * dt), vol),
        "The variance of a step is vol²·dt, so its standard deviation has √dt.": value(
            np.exp(rate * dt), vol * dt
        ),
        "F is the mean of S3, so it has no −vol²/2.": value(np.exp((rate - vol**2 / 2) * dt)),
        "Return the expected payoff, without discounting.": right * np.exp(-rate * dt),
    }
    found = given_two(first.copy(), second.copy(), strike, rate, vol, dt)
    expect(found, right, "the conditional payoffs", mistakes=mistakes)
