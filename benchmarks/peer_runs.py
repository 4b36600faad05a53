"""The peers' side of ``benchmarks.peers``. It runs in their environment, without stochsim."""

import json
import math
from collections.abc import Callable
from importlib.metadata import version
from typing import Any

import numpy as np
import qmcpy
import QuantLib as ql
from financepy.market.curves.flat_discount_curve import FlatDiscountCurve
from financepy.models.black_scholes import BlackScholes
from financepy.products.equity.equity_barrier_option import EquityBarrierOption
from financepy.utils.date import Date
from financepy.utils.global_types import BarrierTypes

from benchmarks.peer_timing import (
    ASIAN_ERROR,
    HESTON_ERROR,
    Answer,
    doubled_until,
    scaled_to,
    timed,
)

TODAY, DAYS = ql.Date(1, 1, 2030), ql.Actual360()
ql.Settings.instance().evaluationDate = TODAY


def curve(rate: float) -> Any:
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, DAYS))


def gbm(spot: float, rate: float, vol: float) -> Any:
    surface = ql.BlackVolTermStructureHandle(
        ql.BlackConstantVol(TODAY, ql.NullCalendar(), vol, DAYS)
    )
    return ql.BlackScholesProcess(ql.QuoteHandle(ql.SimpleQuote(spot)), curve(rate), surface)


def contract(strike: float, years: int) -> tuple[Any, Any]:
    return ql.PlainVanillaPayoff(ql.Option.Call, strike), ql.EuropeanExercise(TODAY + 360 * years)


def by_quantlib(option: Any, engine: Callable[..., Any], process: Any, **options: Any) -> Answer:
    option.setPricingEngine(engine(process, "pseudorandom", seed=1, **options))
    return option.NPV(), option.errorEstimate()


def quantlib_barrier(n: int) -> Answer:
    option = ql.BarrierOption(ql.Barrier.DownOut, 4.5, 0, *contract(10, 2))
    options = {"timeSteps": 1000, "isBiased": True, "requiredSamples": n}
    return by_quantlib(option, ql.MCBarrierEngine, gbm(5, 0.5, 0.3), **options)


def financepy_barrier(n: int) -> Answer:
    today = Date(1, 1, 2030)
    option = EquityBarrierOption(
        today.add_days(730), 10.0, BarrierTypes.DOWN_AND_OUT_CALL, 4.5, 500
    )
    market = FlatDiscountCurve(today, 0.5), FlatDiscountCurve(today, 0.0), BlackScholes(0.3)
    # It reports no error, so it is given the payoff's standard deviation, about 2.
    return option.value_mc(today, 5.0, *market, 500, n, 1), 2 / math.sqrt(n)


def quantlib_asian(n: int) -> Answer:
    dates = [TODAY + 30 * month for month in range(1, 13)]
    option = ql.DiscreteAveragingAsianOption(ql.Average.Arithmetic, 0, 0, dates, *contract(100, 1))
    options = {"controlVariate": True, "requiredSamples": n}
    return by_quantlib(option, ql.MCDiscreteArithmeticAPEngine, gbm(100, 0.05, 0.2), **options)


def qmcpy_asian(n: int) -> Answer:
    points = qmcpy.DigitalNetB2(12, replications=16, seed=1)
    market = {"volatility": 0.2, "start_price": 100, "strike_price": 100, "interest_rate": 0.05}
    option = qmcpy.FinancialOption(points, "ASIAN", asian_mean_quadrature_rule="RIGHT", **market)
    means = option.f(points(n // 16)).mean(axis=-1)
    return float(means.mean()), float(np.std(means, ddof=1)) / 4


def quantlib_heston(n: int) -> Answer:
    spot = ql.QuoteHandle(ql.SimpleQuote(100))
    process = ql.HestonProcess(curve(0.01), curve(0.02), spot, 0.04, 4, 0.25, 1, -0.5)
    options = {"timeSteps": 64, "antitheticVariate": True, "requiredSamples": n}
    return by_quantlib(
        ql.VanillaOption(*contract(100, 1)), ql.MCEuropeanHestonEngine, process, **options
    )


def main() -> None:
    results = {
        "barrier": {
            "QuantLib": timed(quantlib_barrier, 10_000),
            "FinancePy": timed(financepy_barrier, 10_000),
        },
        "asian": {
            "QuantLib, control": scaled_to(ASIAN_ERROR, timed(quantlib_asian, 300_000)),
            "QMCPy, Sobol": doubled_until(ASIAN_ERROR, qmcpy_asian),
        },
        "heston": {"QuantLib, antithetic": scaled_to(HESTON_ERROR, timed(quantlib_heston, 30_000))},
        "versions": {name: version(name) for name in ("QuantLib", "financepy", "qmcpy")},
    }
    print(json.dumps(results))


if __name__ == "__main__":
    main()
