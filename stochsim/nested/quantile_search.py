"""Finds the loss x at which η(x) = P(L ≥ x) equals a given tail (chapter 14)."""

import math
from itertools import count

import numpy as np

from stochsim.core import Runner, Stream
from stochsim.multilevel.driver import Driver, MultilevelEstimate
from stochsim.multilevel.levels import Levels
from stochsim.nested.allocation import Allocation
from stochsim.nested.inner_levels import N0, levels
from stochsim.nested.problem import Problem
from stochsim.nested.tally import SQUARES, SUM

_PILOT_HITS = 40
_MOST_PILOT_DRAWS = 2**13
_CLEAR = 2.0  # errors between an estimate and the tail that settle on which side it lies
_MOST_STEPS = 100


class OutOfBudget(Exception):
    """A cap ended an evaluation. The search keeps its best point so far."""


def _logit(p: float) -> float:
    return math.log(p / (1 - p))


class Search:
    """The best point ``x`` so far, with its ``stderr`` and ``bias``.

    ``scale`` is the distance over which the odds of the tail change by a factor e. So an error of
    one per cent in the tail probability is one per cent of ``scale`` in x. ``reach`` is the
    distance of x from the median loss.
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
        self.n, self.cost, self.shortfall = 0, 0.0, ""
        self.last: Driver | None = None
        self._pilot()

    def _pilot(self) -> None:
        """A first x and scale, from plain nested means with enough draws to tell them apart."""
        n, problem = min(math.ceil(_PILOT_HITS / self._unit), 2**22), self._problem
        scenarios, m = problem.draw_scenarios(next(self._streams).generator(), n), N0
        centre = 0.0
        while True:
            pilot = Allocation(problem, centre, None, next(self._streams), self._runner)
            self._runner.expect(n * m)
            pilot.add(scenarios, m)
            self.cost += pilot.cost * problem.inner.work
            means = pilot.tally[SUM] / m
            noise = float(np.mean(pilot.tally[SQUARES] / m - means**2)) / m
            means += centre
            if (
                noise <= means.var() / 4
                or m >= _MOST_PILOT_DRAWS
                or 16 * self.cost > self._max_cost
            ):
                break
            m, centre = 4 * m, float(means.mean())
        tails = [1 / (1 + math.exp(step - _logit(self._tail))) for step in (-1, 0, 1)]
        low, self.x, high = np.quantile(means, 1 - np.array(tails)).tolist()
        self.reach = abs(self.x - float(np.median(means)))
        self.is_constant = means.min() == means.max()
        self.scale = (high - low) / 2 or float(means.std())
        self.n, self.stderr, self.bias = n, self.scale, math.sqrt(max(noise, 0))

    def driver(self, hierarchy: Levels) -> Driver:
        """A multilevel estimate that draws on what is left of the budget."""
        if self.cost >= self._max_cost:
            self.shortfall = self._over_budget
            raise OutOfBudget
        n0 = int(min(max(10 / self._unit, hierarchy.least), 1e6))
        stream, left = next(self._streams), self._max_cost - self.cost
        self.last = Driver(hierarchy, stream, self._runner, max_cost=left, n0=n0)
        self._counted = 0, 0.0
        return self.last

    def sharpen(self, driver: Driver, rmse: float) -> MultilevelEstimate:
        """Refine the latest driver, and count what that took."""
        driver.refine(rmse)
        result = driver.summary()
        self.n += result.n - self._counted[0]
        self.cost += result.cost - self._counted[1]
        self._counted = result.n, result.cost
        if driver.shortfall:
            self.shortfall = self._over_budget if driver.is_out_of_budget else driver.shortfall
            raise OutOfBudget
        return result

    def _at(self, x: float) -> Driver:
        return self.driver(levels(self._problem, loss=x, inner=self._inner))

    def _side(self, tol: float) -> int:
        """1 if the root is above x, −1 if below, and 0 if too close to tell cheaply."""
        driver = self._at(self.x)
        for share in (1, 1 / 2, 1 / 4, 1 / 6):
            eta = self.sharpen(driver, share * self._unit)
            if abs(excess := eta.value - self._tail) > _CLEAR * share * self._unit:
                return 1 if excess > 0 else -1
            if share < 1 / 3:
                self.stderr = self.scale * math.hypot(excess, eta.stderr) / self._unit
                self.bias = self.scale * eta.bias / self._unit
                if self.error <= tol:
                    break
        return 0

    @property
    def error(self) -> float:
        return math.hypot(self.stderr, self.bias)

    def _approach(self, tol: float) -> bool:
        """Step towards the root until η is near the tail. False if x is good enough already."""
        step, previous, bracketed = self.scale, 0, False
        for _ in range(_MOST_STEPS):
            if not (side := self._side(tol)):
                return self.error > tol
            bracketed |= side == -previous
            if previous:
                step = step / 2 if side != previous else step * (1 if bracketed else 2)
            self.x, previous = self.x + side * step, side
            # Noise only widens the pilot's scale; a bracket this narrow shows by how much.
            self.stderr, self.bias, self.scale = step, 0.0, min(self.scale, 2 * step)
            if bracketed and step < tol:
                return False
        self.shortfall = f"no root was found in {_MOST_STEPS} steps"
        raise OutOfBudget

    def _measure_scale(self, tol: float) -> bool:
        """Set ``scale`` from η on both sides of x. False if η is too steep or flat to have one."""
        h, share = 0.6 * self.scale, min(max(1.3 * tol / self.scale, 0.06), 0.12)
        for _ in range(12):
            left, right = (self.sharpen(self._at(self.x + d), share * self._unit) for d in (-h, h))
            a, b = (
                min(max(p.value, self._tail / 20), 1 - (1 - self._tail) / 20) for p in (left, right)
            )
            if 0.6 < (fall := _logit(a) - _logit(b)) < 2.4:
                noise = math.hypot(left.stderr / (a * (1 - a)), right.stderr / (b * (1 - b)))
                self.scale, self._scale_error = 2 * h / fall, noise / fall
                step = self.scale * ((_logit(a) + _logit(b)) / 2 - _logit(self._tail))
                self.x += step
                self.stderr = math.hypot(self.scale * noise / 2, self._scale_error * step)
                biases = left.bias / (a * (1 - a)), right.bias / (b * (1 - b))
                # The second term allows for the curvature between the points, as in a normal tail.
                self.bias = self.scale * math.hypot(sum(biases) / 2, 0.02 * fall**2)
                return True
            if fall >= 2.4 and h < tol / 2:
                self.stderr, self.bias = h, 0.0
                return False
            h *= min(max(1.2 / max(fall, 0.1), 0.3), 3)
        self.shortfall = "the tail probability has no steady slope near the answer"
        raise OutOfBudget

    def _newton(self, tol: float) -> None:
        """One step of Newton's method, from an estimate of η that is worth ``tol`` in x."""
        slope = self._unit / self.scale
        eta = self.sharpen(self._at(self.x), tol * slope)
        step = (eta.value - self._tail) / slope
        self.x, self.bias = self.x + step, eta.bias / slope
        self.stderr = math.hypot(eta.stderr / slope, self._scale_error * step)

    def find(self, tol: float) -> None:
        """Bring the root mean squared error of x down to ``tol``."""
        if self.is_constant:
            self.stderr = 0.0
        elif self.shortfall:
            raise OutOfBudget
        elif self.last and self.error <= tol:
            return
        elif self._approach(tol) and self._measure_scale(tol):
            while self.error > 1.05 * tol:
                goal = self.error / 4  # no more in one step, lest the slope's error matter
                self._newton(tol if goal < tol else max(goal, 3 * tol))
