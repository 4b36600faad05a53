"""The time of the nested estimators beside uniform sampling, on one core, and their memory."""

import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from benchmarks.timing import at_most, print_table, race
from stochsim import nested

GAUSSIAN, PUT = nested.gaussian(), nested.put()
NUMPY = nested.Problem(
    lambda rng, n: rng.standard_normal(n),
    lambda rng, x, m: 5 * rng.standard_normal((len(x), m)) - x[:, None],
    lambda x: np.full(len(x), 5.0),
)
# Each 1% problem, its threshold and the published best n for `sequential` at k = 4e6.
CASES = {
    "Gaussian": (GAUSSIAN, GAUSSIAN.quantile(0.01), 30_860),
    "put": (PUT, PUT.quantile(0.01), 19_558),
    "Gaussian in NumPy": (NUMPY, GAUSSIAN.quantile(0.01), 30_860),
}


def contenders(case: str, budget: float) -> dict[str, Callable[[], object]]:
    problem, loss, n = CASES[case]
    common: dict[str, Any] = {"loss": loss, "budget": budget, "workers": 1}
    common["rng"] = np.random.default_rng(0)
    return {
        "uniform": partial(nested.uniform, problem, **common),
        "sequential": partial(nested.sequential, problem, n=n, **common),
        "adaptive": partial(nested.adaptive, problem, **common),
        "adaptive, estimated σ": partial(nested.adaptive, problem, sigma="estimated", **common),
    }


def five_times(run: Callable[[], object]) -> None:
    """Runs differ in their number of scenarios, so the fastest alone would flatter."""
    for _ in range(5):
        run()


def peak_megabytes(run: Callable[[], object]) -> float:
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def main() -> None:
    rows = []
    for case in CASES:
        times = race({name: partial(five_times, f) for name, f in contenders(case, 4e6).items()})
        base = times.pop("uniform")
        targets = (10, 10, 10) if "NumPy" in case else (2, 4, 4)
        ratios = [time / base for time in times.values()]
        cells = [f"{r:.2f} ({at_most(r, t)})" for r, t in zip(ratios, targets, strict=True)]
        rows.append([case, f"{200 * base:.1f}", *cells])
    print_table(["k = 4e6", "uniform (ms)", *times], rows)

    rows = []
    for budget in (4e6, 1.2e7, 4e7):
        runs = contenders("Gaussian", budget)
        times = race({name: partial(five_times, f) for name, f in runs.items()}, repeats=2)
        paces = [f"{2e8 * time / budget:.2f}" for time in times.values()]
        rows.append([f"{budget:.1e}", *paces, f"{peak_megabytes(runs['sequential']):.1f}"])
    print_table(["k (Gaussian), ns a draw", *times, "sequential's arrays (MB)"], rows)


if __name__ == "__main__":
    main()
