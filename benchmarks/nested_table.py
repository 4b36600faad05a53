"""Table 1 of Broadie, Du and Moallemi (2011), and what a shift and strata add to it."""

import argparse
from collections.abc import Callable, Iterator
from typing import Any

from benchmarks.timing import at_most, print_table
from stochsim import nested

BUDGET = 4e6
PROBLEMS = {"Gaussian": nested.gaussian(), "put": nested.put()}
METHODS = ("rule of thumb", "best uniform", "adaptive, σ̂", "adaptive", "best sequential")
# The published MSE and n of each method.
PUBLISHED = {
    ("Gaussian", 0.1): ((2.9e-4, 3.0e-5, 9.7e-6, 8.6e-6, 8.2e-6), (4499, 14968, 12802, 12395)),
    ("Gaussian", 0.01): ((2.8e-5, 3.3e-6, 7.0e-7, 7.2e-7, 4.6e-7), (5089, 16177, 16118, 30860)),
    ("Gaussian", 0.001): ((1.2e-6, 2.5e-7, 3.5e-8, 3.8e-8, 2.5e-8), (7788, 30798, 30628, 56686)),
    ("put", 0.1): ((5.1e-4, 4.2e-5, 2.0e-5, 1.4e-5, 8.7e-6), (5095, 6671, 7325, 12395)),
    ("put", 0.01): ((9.5e-5, 5.0e-6, 1.4e-6, 1.1e-6, 6.9e-7), (3143, 10085, 9992, 19558)),
    ("put", 0.001): ((8.2e-6, 4.8e-7, 1.3e-7, 9.2e-8, 4.7e-8), (2570, 14884, 14384, 26508)),
}


def measure(
    case: tuple[str, float], trials: int, seed: int, estimator: Callable[..., Any], **options: Any
) -> nested.Study:
    problem = PROBLEMS[case[0]]
    loss = problem.quantile(case[1])
    return nested.study(
        estimator, problem, trials=trials, rng=seed, loss=loss, budget=BUDGET, **options
    )


def table_rows(trials: int) -> Iterator[list[object]]:
    for row, (case, (published, sizes)) in enumerate(PUBLISHED.items()):
        runs: list[tuple[Callable[..., Any], dict[str, Any]]] = [
            (nested.uniform, {}),
            (nested.uniform, {"n": sizes[0]}),
            (nested.adaptive, {"sigma": "estimated"}),
            (nested.adaptive, {}),
            (nested.sequential, {"n": sizes[3]}),
        ]
        for column, (estimator, options) in enumerate(runs):
            study = measure(case, trials, 5 * row + column, estimator, **options)
            mse, theirs = study.mse, published[column]
            # Their 1000 trials have about our relative error, and they round to two digits.
            relative = mse.stderr / mse.value * (trials / 1000) ** 0.5
            rounding = 10.0 ** int(f"{theirs:e}".partition("e")[2]) / 10 / 12**0.5
            error = (mse.stderr**2 + (relative * theirs) ** 2 + rounding**2) ** 0.5
            n = f"{study.sizes.mean():.0f}"
            if estimator is nested.adaptive:
                n += f" ({study.sizes.mean() / sizes[column - 1] - 1:+.0%})"
            ours = f"{mse.value:.2e} ± {mse.stderr / mse.value:.0%}"
            gap = f"{(mse.value - theirs) / error:+.1f}"
            yield [f"{case[0]} {100 * case[1]:g}%", METHODS[column], ours, f"{theirs:.1e}", gap, n]


def improved_rows(trials: int) -> Iterator[list[object]]:
    tuned = {"n": 2000, "shift": -PROBLEMS["Gaussian"].quantile(0.01)}
    untuned = {"shift": "auto", "sigma": "estimated"}
    runs: list[tuple[str, Callable[..., Any], dict[str, Any], float]] = [
        ("Gaussian", nested.sequential, tuned, 1 / 15),
        ("Gaussian", nested.adaptive, untuned, 1 / 4),
        ("put", nested.adaptive, untuned, 1 / 4),
    ]
    for seed, (name, estimator, options, target) in enumerate(runs, 100):
        mse = measure((name, 0.01), trials, seed, estimator, stratify=True, **options).mse
        ratio = mse.value / min(PUBLISHED[name, 0.01][0])
        ours = f"{mse.value:.2e} ± {mse.stderr / mse.value:.0%}"
        yield [name, estimator.__name__, ours, f"{ratio:.3f}", at_most(ratio, round(target, 4))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=1000)
    trials = parser.parse_args().trials
    header = ["1% problem", "With shift and strata", "MSE", "Over the best published", "Target"]
    print_table(header, improved_rows(trials))
    header = ["Problem", "Method", "MSE", "Published", "Gap in errors", "n (against published)"]
    print_table(header, table_rows(trials))


if __name__ == "__main__":
    main()
