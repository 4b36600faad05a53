"""The test portfolios of Giles and Haji-Ali (2022): work against size, and each technique's gain."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.timing import at_most, print_table
from stochsim import nested, portfolio

SEEDS = 3


def threshold(problem: portfolio.PortfolioProblem, tail: float, n: int) -> float:
    return float(np.quantile(problem.loss(problem.outer(np.random.default_rng(0), n)), 1 - tail))


def measure(problem: nested.Problem, seeds: int = SEEDS, **options: Any) -> tuple[float, float, float]:
    """The mean estimate, work and CPU time."""
    start = time.process_time()
    results = [nested.multilevel(problem, rng=seed, **options) for seed in range(seeds)]
    value, work = np.mean([(result.value, result.cost) for result in results], axis=0)
    return value, work, (time.process_time() - start) / seeds


def size_rows() -> Iterator[list[object]]:
    measured = []
    for size in (1000, 10_000, 100_000):
        book, start = portfolio.random(size, rng=0), time.process_time()
        problem = book.problem()
        setup = time.process_time() - start
        options = {"loss": threshold(problem, 0.035, 10_000), "rmse": 0.007, "workers": 1}
        measure(problem, 1, **options | {"rmse": 0.1})  # compiles
        value, work, seconds = measure(problem, **options)
        measured.append((work, seconds))
        yield [f"{size:,}", f"{1e3 * setup:.0f}", f"{value:.3f}", f"{work:.2e}", f"{seconds:.1f}"]
    spread = np.max(measured, axis=0) / np.min(measured, axis=0)
    yield ["largest over least", "", "", *(f"{r:.2f} ({at_most(r, 2)})" for r in spread)]


def gain_rows() -> Iterator[list[object]]:
    changes: dict[str, tuple[dict[str, Any], dict[str, Any], str]] = {
        "subsampling": ({"subsample": False}, {}, "over 10"),
        "Delta and antithetic controls": ({"controls": "shared"}, {}, "about 40"),
        "adaptivity (fixed 4^ℓ)": ({}, {"inner": "fixed", "growth": 4}, "2 to 7"),
    }
    books = {
        "no Milstein": portfolio.random(1000, spread=3, rng=1),
        "20% Milstein": portfolio.random(
            1000, spread=3, rng=1, methods={"formula": 0.3, "exact": 0.5, "milstein": 0.2}
        ),
    }
    for name, book in books.items():
        options = {"loss": threshold(book.problem(), 0.01, 100_000), "rmse": 0.005}
        value, base, _ = measure(book.problem(), **options)
        yield [name, "nothing", f"{value:.3f}", f"{base:.1e}", "", ""]
        for change, (terms, rule, published) in changes.items():
            value, work, _ = measure(book.problem(**terms), 1, **options, **rule)
            yield [name, change, f"{value:.3f}", f"{work:.1e}", f"{work / base:.1f}", published]


def main() -> None:
    print_table(["Options", "Set-up (ms)", "Estimate of 0.035", "Work", "Time (s)"], size_rows())
    print_table(["Book", "Switched off", "Estimate of 0.01", "Work", "Factor", "Published"], gain_rows())


if __name__ == "__main__":
    main()
