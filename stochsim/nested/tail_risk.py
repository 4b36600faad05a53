"""Value at risk and expected shortfall of a nested problem (chapter 14)."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from stochsim.core import (
    BiasedEstimate,
    BudgetWarning,
    Runner,
    Seed,
    Stream,
    Workers,
    ZeroVarianceWarning,
    checks,
    warn,
)
from stochsim.multilevel.driver import MAX_COST
from stochsim.nested.inner_levels import RULES, excess_levels
from stochsim.nested.problem import Problem, check_problem
from stochsim.nested.quantile_search import OutOfBudget, Search
from stochsim.nested.tail_pilot import Figure

_SHARE_OF_SCALE, _SHARE_OF_REACH = 0.08, 0.025


@dataclass(frozen=True, kw_only=True, repr=False)
class TailEstimate(BiasedEstimate):
    """A :class:`~stochsim.BiasedEstimate` in units of loss. ``n`` counts the search's scenarios.

    Attributes
    ----------
    threshold
        The loss at which the tail was taken to start.
    """

    threshold: float


def _quantile(search: Search, tol: float) -> Figure:
    with suppress(OutOfBudget):
        search.find(tol)
    return Figure(search.x, search.stderr, search.bias)


def _shortfall(problem: Problem, tail: float, search: Search, tol: float) -> Figure:
    figure = search.pilot.shortfall
    with suppress(OutOfBudget):
        # An error δ in x adds about δ²/(2·scale), and never much more than δ.
        search.find(max(math.sqrt(tol * search.scale / 4), tol / 3))
        if search.pilot.is_constant:
            return Figure(search.x, 0.0, 0.0)
        driver = search.driver(excess_levels(problem, search.x))
        with suppress(OutOfBudget):
            search.sharpen(driver, 0.95 * tol * tail)
        excess = driver.summary()
        bias = excess.bias / tail + min(search.error**2 / (2 * search.scale), search.error)
        figure = Figure(search.x + excess.value / tail, excess.stderr / tail, bias)
    return figure


def _result(search: Search, figure: Figure, confidence: float) -> TailEstimate:
    value, stderr, bias = figure
    if search.shortfall:
        rmse = math.hypot(stderr, bias)
        warn(f"{search.shortfall}; the estimated RMSE is {rmse:.2g}.", BudgetWarning)
    elif search.pilot.is_constant:
        warn(f"every scenario gave the loss {value:.10g}, so the error is 0.", ZeroVarianceWarning)
    elif search.last:
        search.last.warn_of_faults()
    return TailEstimate(
        value=value,
        stderr=stderr,
        n=search.n,
        cost=round(search.cost, 6),
        confidence=confidence,
        converged=not search.shortfall,
        bias=bias,
        threshold=search.x,
    )


def tail_figures(
    problem: Problem,
    names: Sequence[str],
    *,
    tail: float,
    tol: float | None = None,
    inner: str = "refine",
    max_cost: float = MAX_COST,
    rng: Seed = None,
    confidence: float = 0.95,
    workers: Workers = None,
    progress: bool = False,
) -> dict[str, TailEstimate]:
    """The named figures, "value_at_risk" and then "expected_shortfall", from one search."""
    check_problem(problem)
    tail, inner = checks.probability("tail", tail), checks.choice("inner", inner, RULES)
    tol = None if tol is None else checks.positive("tol", tol)
    max_cost, stream = checks.positive("max_cost", max_cost), Stream.of(rng)
    confidence = checks.probability("confidence", confidence)
    steps: dict[str, Callable[[Search, float], Figure]]
    steps = {"value_at_risk": _quantile, "expected_shortfall": partial(_shortfall, problem, tail)}
    with Runner(workers, progress, compiled=problem.inner.compiled, unit="work") as runner:
        search = Search(problem, tail, inner, max_cost, stream, runner)
        tol = tol or max(_SHARE_OF_SCALE * search.scale, _SHARE_OF_REACH * search.pilot.reach)
        return {name: _result(search, steps[name](search, tol), confidence) for name in names}


def value_at_risk(
    problem: Problem,
    *,
    tail: float,
    tol: float | None = None,
    inner: str = "refine",
    max_cost: float = MAX_COST,
    rng: Seed = None,
    confidence: float = 0.95,
    workers: Workers = None,
    progress: bool = False,
) -> TailEstimate:
    """The loss that is exceeded with probability ``tail`` (chapter 14).

    ``tol`` is the root mean squared error in units of loss. By default it is 2.5% of the
    answer's distance from the median loss, or of the loss's standard deviation if that is more,
    and larger still in a long tail. A pilot finds the scale, a search brackets the root, and
    Newton's method ends it. Each step is a :func:`multilevel` estimate with the rule ``inner``.

    >>> from stochsim.nested import gaussian
    >>> round(value_at_risk(gaussian(), tail=0.1, tol=0.01, rng=0).value, 1)
    1.3
    """
    return tail_figures(
        problem,
        ["value_at_risk"],
        tail=tail,
        tol=tol,
        inner=inner,
        max_cost=max_cost,
        rng=rng,
        confidence=confidence,
        workers=workers,
        progress=progress,
    )["value_at_risk"]


def expected_shortfall(
    problem: Problem,
    *,
    tail: float,
    tol: float | None = None,
    inner: str = "refine",
    max_cost: float = MAX_COST,
    rng: Seed = None,
    confidence: float = 0.95,
    workers: Workers = None,
    progress: bool = False,
) -> TailEstimate:
    """The mean loss in the worst share ``tail`` of scenarios (chapter 14).

    It is x + E[(L − x)⁺]/tail at the value at risk x. That expression is least there, so a rough x
    will do. The options are those of :func:`value_at_risk`.

    >>> from stochsim.nested import gaussian
    >>> round(expected_shortfall(gaussian(), tail=0.05, tol=0.01, rng=0).value, 1)
    2.1
    """
    return tail_figures(
        problem,
        ["expected_shortfall"],
        tail=tail,
        tol=tol,
        inner=inner,
        max_cost=max_cost,
        rng=rng,
        confidence=confidence,
        workers=workers,
        progress=progress,
    )["expected_shortfall"]
