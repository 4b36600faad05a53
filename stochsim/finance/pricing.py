"""Prices by simulation: picks the payoff's sampler and the estimator for a method."""

import math
from typing import Any

from stochsim.basic import antithetic, average_pairs, monte_carlo
from stochsim.core import Estimate, Seed, Workers, checks
from stochsim.finance import payoffs
from stochsim.finance.models import GBM, check_model
from stochsim.finance.options import Barrier, Option, check_option


def price(
    option: Option,
    model: GBM,
    n: float,
    *,
    method: str = "plain",
    discount: bool = True,
    rng: Seed = None,
    confidence: float = 0.95,
    workers: Workers = None,
    progress: bool = False,
) -> Estimate:
    """The price from ``n`` paths, or the expected payoff if ``discount`` is False.

    Every method is unbiased, and ``cost`` counts paths.

    "plain"
        Independent paths (chapter 1).
    "antithetic"
        ``n`` pairs of mirrored paths (chapter 4).
    "skip"
        For barriers: the law of "plain", without visiting every date (chapter 5). A continuous
        barrier needs no dates, so there the two are the same.

    >>> option = Barrier("call", "down-and-out", strike=10, barrier=4.5, maturity=2, steps=1000)
    >>> model = GBM(spot=5, rate=0.5, vol=0.3)
    >>> round(price(option, model, 1e6, method="skip", discount=False, rng=0).value, 1)
    3.6
    """
    check_option(option)
    check_model(model)
    offered = ["plain", "antithetic", *(["skip"] if isinstance(option, Barrier) else [])]
    checks.choice(f"method for a {type(option).__name__} option", method, offered)
    factor = math.exp(-model.rate * option.maturity) if checks.flag("discount", discount) else 1.0
    run: dict[str, Any] = dict(rng=rng, confidence=confidence, workers=workers, progress=progress)

    f: payoffs.FinalPayoff | payoffs.ContinuousBarrier
    if not isinstance(option, Barrier):
        f = payoffs.FinalPayoff(option, model, factor)
    elif option.steps is None:
        f = payoffs.ContinuousBarrier(option, model, factor)
    elif method == "skip":
        return monte_carlo(payoffs.SkippedBarrier(option, model, factor, option.steps), n, **run)
    else:
        stepped = payoffs.SteppedBarrier(option, model, factor, option.steps)
        if method == "antithetic":
            return average_pairs(stepped.pairs, n, chunk=stepped.chunk, compiled=True, **run)
        return monte_carlo(stepped, n, **run)

    if method == "antithetic":
        return antithetic(f, n, dim=f.dim, **run)
    return monte_carlo(payoffs.NormalSampler(f), n, **run)
