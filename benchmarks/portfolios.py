"""The test portfolios of Giles and Haji-Ali (2022): work against size, and the gains."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.timing import at_most, print_table
from stochsim import nested, portfolio

SEEDS = 3


def threshold(problem: portfolio.PortfolioProblem, tail: float, n: int) -> float:
    return float(
        np.quantile(problem.loss(problem.draw_scenarios(np.random.default_rng(0), n)), 1 - tail)
    )


def measure(
    problem: nested.Problem, seeds: int = SEEDS, **options: Any
) -> tuple[float, float, float]:
    """The mean estimate, work and CPU time."""
    start = time.process_time()
    results = [nested.multilevel(problem, rng=seed, **options) for seed in range(seeds)]
    value, work = np.mean([(result.value, result.cost) for result in results], axis=0)
    return value, work, (time.process_time() - start) / seeds


def size_rows() -> Iterator[list[object]]:
    measured = []
    portfolio.random(100, rng=0).problem()  # compiles
    for size in (1000, 10_000, 100_000):
        book, start = portfolio.random(size, rng=0), time.process_time()
        problem = book.problem()
        setup = time.process_time() - start
        options: dict[str, Any] = {
            "loss": threshold(problem, 0.035, 10_000),
            "rmse": 0.007,
            "workers": 1,
        }
        measure(problem, 1, **options | {"rmse": 0.1})  # compiles
        value, work, seconds = measure(problem, **options)
        measured.append((work, seconds))
        yield [f"{size:,}", f"{1e3 * setup:.0f}", f"{value:.3f}", f"{work:.2e}", f"{seconds:.1f}"]
    spread = np.max(measured, axis=0) / np.min(measured, axis=0)
    yield ["largest over least", "", "", *(f"{r:.2f} ({at_most(r, 2)})" for r in spread)]


def gain_rows() -> Iterator[list[object]]:
    plain = portfolio.random(1000, spread=3, rng=1)
    mix = {"formula": 0.3, "exact": 0.5, "milstein": 0.2}
    stepped = portfolio.random(1000, spread=3, methods=mix, rng=1)
    loss, fixed = threshold(plain.problem(), 0.01, 200_000), {"inner": "fixed", "growth": 4}
    changes: list[tuple[str, float, portfolio.PortfolioProblem, dict[str, Any], str]] = [
        ("no subsampling", 0.005, plain.problem(subsample=False), {}, "over 10"),
        ("no Delta or antithetic control", 0.005, plain.problem(controls="shared"), {}, "about 40"),
        ("20% Milstein terms", 0.005, stepped.problem(), {}, ""),
        ("fixed 4^ℓ draws", 0.005, plain.problem(), fixed, "2 to 7"),
        ("fixed 4^ℓ draws", 0.001, plain.problem(), fixed, "2 to 7"),
    ]
    base = {rmse: measure(plain.problem(), loss=loss, rmse=rmse)[1] for rmse in (0.005, 0.001)}
    for change, rmse, problem, rule, published in changes:
        value, work, _ = measure(problem, loss=loss, rmse=rmse, **rule)
        yield [change, rmse, f"{value:.4f}", f"{work:.1e}", f"{work / base[rmse]:.1f}", published]


def main() -> None:
    print_table(["Options", "Set-up (ms)", "Estimate of 0.035", "Work", "Time (s)"], size_rows())
    print_table(["Change", "RMSE", "Estimate of 0.01", "Work", "Factor", "Published"], gain_rows())


if __name__ == "__main__":
    main()
