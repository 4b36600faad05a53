"""A portfolio's loss at a horizon, as a nested problem (chapter 15)."""

import math
from collections.abc import Collection
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtr

from stochsim.core import Array, Runner, Workers, checks
from stochsim.core.jit import kernel
from stochsim.finance.payoffs import normals
from stochsim.nested.problem import Problem
from stochsim.portfolio import subsampling
from stochsim.portfolio.deltas import expected_payoffs, milstein_slopes
from stochsim.portfolio.draws import ASSET, COLUMNS, SIZE, Book, PortfolioInner, asset_prices
from stochsim.portfolio.terms import DELTA, FAR, KINDS, LEFT, SIGN, STRIKE, VALUE, WORK, Market

if TYPE_CHECKING:
    from stochsim.portfolio.book import Portfolio

CONTROLS = ("delta", "antithetic", "shared")

_FAR = 2.5  # standard deviations out of the money
_LARGE_MOVE = 4.0  # standard deviations, up to the horizon


def _controls(controls: bool | Collection[str]) -> list[bool]:
    if isinstance(controls, str):
        controls = [controls]
    if not isinstance(controls, Collection):
        return [checks.flag("controls", controls)] * len(CONTROLS)
    chosen = {checks.choice("each of controls", name, CONTROLS) for name in controls}
    return [name in chosen for name in CONTROLS]


def _plan(
    subsample: bool | str, budget: float | None, size: Array, kind: np.ndarray
) -> subsampling.Plan:
    work = WORK[kind]
    if not isinstance(subsample, str):
        if budget is not None:
            raise ValueError('budget is for subsample="stratified" or "mixed"')
        if checks.flag("subsample", subsample):
            return subsampling.random(size, work)
        return subsampling.full_sum(work)
    checks.choice("subsample, if not True or False,", subsample, ("stratified", "mixed"))
    if budget is None:
        raise ValueError(f'subsample="{subsample}" needs a budget: the work of one draw, in terms')
    if subsample == "stratified":
        return subsampling.stratified(size, work, checks.count("budget", budget))
    return subsampling.mixed(
        size, work, checks.count("budget", budget), kind != KINDS.index("formula")
    )


def _net_positions(p: "Portfolio") -> tuple[np.ndarray, Array]:
    """One row of each option that is held, sorted by kind, and the option's total quantity.

    Trades that offset each other add nothing to the loss, but sampled apart they would add noise.
    """
    keys = np.array([p.maturity, p.strike, p.sign, p.asset, p.method])
    order = np.lexsort(keys)
    starts = np.flatnonzero(np.r_[True, np.diff(keys[:, order]).any(axis=0)])
    net = np.add.reduceat(p.quantity[order], starts)
    net[np.abs(net) < 1e-13 * np.add.reduceat(np.abs(p.quantity[order]), starts)] = 0  # rounding
    held = np.flatnonzero(net) if net.any() else np.arange(1)
    return order[starts[held]], net[held]


def _distances(
    sign: Array, spot: Array, strike: Array, vol: Array, rate: float, time: Array, horizon: float
) -> tuple[Array, Array]:
    """Standard deviations out of the money, and the chance of paying after a large move."""
    gap = sign * (np.log(strike / spot) - (rate - vol**2 / 2) * time) / (vol + 1e-100)
    nearer = (gap - _LARGE_MOVE * math.sqrt(horizon)) / np.sqrt(time - horizon)
    return gap / np.sqrt(time), ndtr(-nearer)


@kernel
def _exact_losses(book: Book, rate: float, prices: Array) -> Array:
    table, out = book.table.T.copy(), np.empty(len(prices))
    asset = table[ASSET].astype(np.int64)
    vol = book.vol[asset]
    for i in range(out.size):
        later = expected_payoffs(
            table[SIGN], prices[i][asset], table[STRIKE], vol, rate, table[LEFT]
        )
        out[i] = np.sum(table[SIZE] * (table[VALUE] - later[0]))
    return out


class PortfolioProblem(Problem):
    """A scenario is the assets' prices at the horizon, in the order of the portfolio's ``assets``.

    It is driven by the common factor's normal, and then by one for each asset.
    """

    def __init__(
        self,
        portfolio: "Portfolio",
        horizon: float,
        subsample: bool | str,
        controls: bool | Collection[str],
        budget: float | None,
    ) -> None:
        p, market = portfolio, Market(portfolio.rate, horizon, *_controls(controls))
        held, quantity = _net_positions(p)
        asset, kind, maturity = p.asset[held], p.method[held], p.maturity[held]
        option = p.sign[held], p.spot[asset], p.strike[held], p.vol[asset]
        size = quantity * np.exp(-p.rate * maturity)
        value, slope = expected_payoffs(*option, p.rate, maturity)
        if (stepped := kind == KINDS.index("milstein")).any():
            parts = (column[stepped] for column in option)
            slope[stepped] = milstein_slopes(*parts, p.rate, horizon, maturity[stepped] - horizon)
            self.moments = 3.0
        slope *= market.delta
        table = np.zeros((held.size, COLUMNS))
        columns = [SIGN, STRIKE, LEFT, VALUE, DELTA, ASSET, SIZE]
        table.T[columns] = option[0], option[2], maturity - horizon, value, slope, asset, size
        distance, chance = _distances(*option, p.rate, maturity, horizon)
        # A long Milstein step is a parabola, whose other arm could pay where weights are huge.
        is_long = stepped & (option[3] ** 2 * maturity > 0.25)
        table[:, FAR] = is_far = (distance > _FAR) & market.shared & ~is_long
        firsts = np.searchsorted(kind, [1, 2]).tolist()
        delta = np.bincount(asset, size * slope, p.spot.size).astype(float)
        self._book, self._rate = Book(table, firsts[0], firsts[1], p.spot, p.vol, delta), p.rate
        # A term's spread goes with the money at stake. The floor is for assets that only drift.
        spread = np.abs(size) * option[1] * np.maximum(option[3], 0.01) + 1e-300
        spread[is_far] *= np.clip(10 * chance[is_far], 1e-6, 1)
        plan = _plan(subsample, budget, spread, kind)
        super().__init__(self._outer, PortfolioInner(self._book, plan, market))
        self._trend, self._sd = (p.drift - p.vol**2 / 2) * horizon, p.vol * math.sqrt(horizon)
        self._loading, self.dim, self.scenario = p.loading, p.spot.size + 1, self._prices

    @property
    def positions(self) -> int:
        """The number of different options held, once trades in the same one are netted."""
        return len(self._book.table)

    def _prices(self, z: Array) -> Array:
        noise = self._loading * z[:, :1] + math.sqrt(1 - self._loading**2) * z[:, 1:]
        return self._book.spot * np.exp(self._trend + self._sd * noise)

    def _outer(self, rng: np.random.Generator, n: int) -> Array:
        return self._prices(normals(rng, n, self.dim))

    def loss(self, scenarios: Array, *, workers: Workers = None) -> Array:
        """The exact loss in each scenario, by Black and Scholes's formula for every option.

        Plain Monte Carlo on ``loss(outer(rng, n))`` is an independent check on nested estimates.
        """
        book, rate = self._book, self._rate
        prices = asset_prices(checks.array("scenarios", scenarios), book.spot.size)
        height = max(2**22 // self.positions, 1)
        jobs = ((prices[i : i + height],) for i in range(0, max(len(prices), 1), height))
        with Runner(workers, compiled=True) as runner:
            return np.concatenate(list(runner.map(lambda x: _exact_losses(book, rate, x), jobs)))
