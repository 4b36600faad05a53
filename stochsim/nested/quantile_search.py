"""Finds the loss x at which η(x) = P(L ≥ x) equals a given tail (chapter 14)."""

import math
from dataclasses import replace
from itertools import count

from stochsim.core import Runner, Stream
from stochsim.multilevel.driver import Driver, MultilevelEstimate
from stochsim.multilevel.levels import Levels
from stochsim.nested.inner_levels import levels
from stochsim.nested.problem import Problem
from stochsim.nested.tail_pilot import run_pilot

_CLEAR = 2.0  # errors between an estimate and the tail that settle on which side it lies
_MOST_STEPS, _MOST_NEWTON_STEPS = 100, 12


class OutOfBudget(Exception):
    """A cap ended an evaluation. The search keeps its best point so far."""


def _logit(p: float) -> float:
    return math.log(p / (1 - p))


class Search:
    """The best point ``x`` so far, with its ``stderr`` and ``bias``.

    ``scale`` is the distance over which the odds of the tail change by a factor e. So an error of
    one per cent in the tail probability is one per cent of ``scale`` in x.
    """

    def __init__(
        self,
        problem: Problem,
        tail: float,
        inner: str,
        max_cost: float,
        stream: Stream,
        runner: Runner,
    ) -> None:
        self._problem, self._tail, self._inner, self._max_cost = problem, tail, inner, max_cost
        self._streams, self._runner = map(stream.child, count()), runner
        self._over_budget = f"max_cost={max_cost:.3g} was reached"
        self._unit = tail * (1 - tail)
        self._scale_error = 0.5  # relative
        # The most noise that the finest inner means may have, and the least that is worth having.
        self._most_blur, self._least_blur = math.inf, 0.0
        self.pilot = pilot = run_pilot(problem, tail, max_cost, self._streams, runner)
        self.x, self.stderr, self.bias = pilot.quantile
        self.scale, self.n, self.cost, self.shortfall = pilot.scale, pilot.n, pilot.cost, ""
        self.last: Driver | None = None

    def driver(self, hierarchy: Levels, **bounds: int) -> Driver:
        """A multilevel estimate that draws on what is left of the budget."""
        if self.cost >= self._max_cost:
            self.shortfall = self._over_budget
            raise OutOfBudget
        n0 = int(min(max(10 / self._unit, hierarchy.least), 1e6))
        stream, left = next(self._streams), self._max_cost - self.cost
        self.last = Driver(hierarchy, stream, self._runner, max_cost=left, n0=n0, **bounds)
        self._counted, self._is_sharp = (0, 0.0), False
        return self.last

    def sharpen(self, driver: Driver, rmse: float) -> MultilevelEstimate:
        """Refine the latest driver, and count what that took."""
        driver.refine(rmse)
        result = driver.summary()
        self.n += result.n - self._counted[0]
        self.cost += result.cost - self._counted[1]
        self._counted = result.n, result.cost
        if driver.shortfall and not driver.is_out_of_budget and self._is_sharp:
            # However slowly η settles, so little noise cannot move the root by more than this.
            return replace(result, bias=min(result.bias, 2 * self._least_blur * self._slope))
        if driver.shortfall:
            self.shortfall = self._over_budget if driver.is_out_of_budget else driver.shortfall
            raise OutOfBudget
        return result

    def _at(self, x: float) -> Driver:
        hierarchy = levels(self._problem, loss=x, inner=self._inner)
        low, high = (
            hierarchy.level_for(self.pilot.sigma / blur)
            for blur in (self._most_blur, self._least_blur)
        )
        # The pilot may have missed rare draws, so its σ never bars the cheap levels.
        top = min(max(high, hierarchy.level_for(2**8)), hierarchy.max_level)
        driver = self.driver(hierarchy, min_level=low, max_level=top)
        self._is_sharp = high <= top
        return driver

    @property
    def _slope(self) -> float:
        return self._unit / self.scale

    def _side(self, tol: float, finest: float) -> int:
        """1 if the root is above x, −1 if below, and 0 if x is within ``tol`` of it.

        It is also 0 if the side is unclear at an accuracy of ``finest`` times the tail.
        """
        driver, share = self._at(self.x), 1.0
        while True:
            eta = self.sharpen(driver, share * self._unit)
            if abs(excess := eta.value - self._tail) > _CLEAR * share * self._unit:
                return 1 if excess > 0 else -1
            if share < 1 / 3:
                self.stderr = math.hypot(excess, eta.stderr) / self._slope
                self.bias = eta.bias / self._slope
                if self.error <= tol or share == finest:
                    return 0
            share = max(share / 2, finest)

    @property
    def error(self) -> float:
        return math.hypot(self.stderr, self.bias)

    def _approach(self, tol: float, finest: float) -> None:
        """Step towards the root, until it is bracketed to ``tol`` or its side is unclear."""
        step, previous, bracketed = self.scale, 0, False
        for _ in range(_MOST_STEPS):
            if not (side := self._side(tol, finest)):
                return
            bracketed |= side == -previous
            if previous:
                step = step / 2 if side != previous else step * (1 if bracketed else 2)
            self.x, previous = self.x + side * step, side
            self.stderr, self.bias = step, 0.0
            # Noise only widens the pilot's scale; a bracket this narrow shows by how much. Coarse
            # levels would all blur so steep a tail alike, and show no bias.
            if 2 * step < self.scale:
                self.scale, self._most_blur = 2 * step, step / 2
            if bracketed and step < tol:
                return
        self.shortfall = f"no root was found in {_MOST_STEPS} steps"
        raise OutOfBudget

    def _measure_scale(self, tol: float) -> bool:
        """Set ``scale`` from η on both sides of x. False if η is too steep or flat to have one."""
        h, share = 0.6 * self.scale, min(max(1.3 * tol / self.scale, 0.06), 0.12)
        too_wide = math.inf
        for _ in range(12):
            left, right = (self.sharpen(self._at(self.x + d), share * self._unit) for d in (-h, h))
            a, b = (
                min(max(p.value, self._tail / 20), 1 - (1 - self._tail) / 20) for p in (left, right)
            )
            # Beside a cliff, no wider pair is to be had.
            if (0.6 if too_wide == math.inf else 0.25) < (fall := _logit(a) - _logit(b)) < 2.4:
                noise = math.hypot(left.stderr / (a * (1 - a)), right.stderr / (b * (1 - b)))
                self.scale, self._scale_error = 2 * h / fall, noise / fall
                step = self.scale * ((_logit(a) + _logit(b)) / 2 - _logit(self._tail))
                self.x += step
                self.stderr = math.hypot(self.scale * noise / 2, self._scale_error * step)
                biases = left.bias / (a * (1 - a)), right.bias / (b * (1 - b))
                # The second term allows for the curvature between the points, as in a heavy tail.
                self.bias = self.scale * math.hypot(sum(biases) / 2, 0.1 * fall**2)
                return True
            if fall >= 2.4 and h < tol / 2:
                break
            too_wide = h if fall >= 2.4 else too_wide
            h = min(h * min(max(1.2 / max(fall, 0.1), 0.3), 3), math.sqrt(h * too_wide))
        return False

    def _newton(self, tol: float) -> bool:
        """Newton's method, until x is worth ``tol``. False if η is too crooked for it."""
        slope = self._slope
        for _ in range(_MOST_NEWTON_STEPS):
            if self.error <= 1.05 * tol:
                return True
            goal = self.error / 4  # no more in one step, lest the slope's error matter
            eta = self.sharpen(
                self._at(self.x), slope * (tol if goal < tol else max(goal, 3 * tol))
            )
            step = (eta.value - self._tail) / slope
            stderr = math.hypot(eta.stderr / slope, self._scale_error * step, step**2 / self.scale)
            if stderr > self.error:
                self.stderr = max(self.stderr, min(abs(step), self.scale))
                break
            self.x, self.stderr, self.bias = self.x + step, stderr, eta.bias / slope
        return False

    def find(self, tol: float) -> None:
        """Bring the root mean squared error of x down to ``tol``."""
        self._least_blur = tol / 4
        if self.pilot.is_constant:
            self.stderr = 0.0
        elif self.shortfall:
            raise OutOfBudget
        elif not self.last or self.error > tol:
            self._approach(tol, finest=1 / 6)
            if self.error > tol and not (self._measure_scale(tol) and self._newton(tol)):
                self.scale = min(self.scale, self.pilot.scale)
                self._approach(tol, finest=0)  # slower, but it needs no slope
