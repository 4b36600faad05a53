"""How every benchmark measures and reports."""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence


def race(
    contenders: Mapping[str, Callable[[], object]], *, repeats: int = 5, wall: bool = False
) -> dict[str, float]:
    """The best time in seconds of each contender, after one call that compiles and warms it.

    They take turns, so that a slow spell of the machine falls on all alike. The clock is the
    process's CPU time, which suits one core; pass ``wall=True`` to measure threads.
    """
    clock = time.perf_counter if wall else time.process_time
    for run in contenders.values():
        run()
    best = dict.fromkeys(contenders, float("inf"))
    for _ in range(repeats):
        for name, run in contenders.items():
            start = clock()
            run()
            best[name] = min(best[name], clock() - start)
    return best


def at_least(measured: float, target: float) -> str:
    """The verdict on a ratio that should reach ``target``."""
    return f"≥ {target:g}: {'met' if measured >= target else 'MISSED'}"


def at_most(measured: float, target: float) -> str:
    """The verdict on a ratio that should not pass ``target``."""
    return f"≤ {target:g}: {'met' if measured <= target else 'MISSED'}"


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, each row as soon as it is ready."""
    print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
