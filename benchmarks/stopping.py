"""Failure rates of the two stopping rules beside those of a separate, larger simulation."""

import argparse
import math
from collections.abc import Iterator
from itertools import product

from benchmarks.timing import print_table
from stochsim.core import Sampler
from stochsim.sequential import FailureRate, doubling, failure_study, one_at_a_time

LAWS: dict[str, tuple[Sampler, float]] = {
    "Pareto": (lambda rng, n: (1 - rng.random(n)) ** (-1 / 3.1), 3.1 / 2.1),
    "lognormal": (lambda rng, n: rng.lognormal(size=n), math.exp(0.5)),
    "uniform": (lambda rng, n: rng.uniform(-1, 1, n), 0.0),
}
SETTINGS = list(product((10, 50), (doubling, one_at_a_time)))
# Failure rate and mean N for each setting, from 200,000 runs (lognormal: 50,000).
REFERENCE = {
    "Pareto": [(0.084, 287), (0.140, 190), (0.059, 301), (0.103, 204)],
    "lognormal": [(0.018, 2873), (0.039, 2083), (0.013, 3144), (0.038, 2085)],
    "uniform": [(0.021, 206), (0.031, 154), (0.015, 200), (0.032, 154)],
}


def studies(law: str, runs: int) -> Iterator[tuple[str, FailureRate, float, int]]:
    """For each setting: its name, our study, and the reference rate and mean N."""
    sample, truth = LAWS[law]
    for seed, ((n0, rule), reference) in enumerate(zip(SETTINGS, REFERENCE[law], strict=True)):
        study = failure_study(
            rule, sample, truth=truth, tol=0.1, alpha=10**-1.5, n0=n0, runs=runs, rng=seed
        )
        yield f"{rule.__name__}, {n0}", study, *reference


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=20_000)
    runs = parser.parse_args().runs
    print_table(
        ["Law", "Rule, N0", "Failure rate", "Reference", "Mean N", "Reference"],
        (
            [law, name, f"{s.value:.4f} ± {s.stderr:.4f}", f"{rate:.3f}", f"{s.mean_n:.0f}", n]
            for law in LAWS
            for name, s, rate, n in studies(law, runs)
        ),
    )


if __name__ == "__main__":
    main()
