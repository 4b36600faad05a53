"""The down-and-out call of lab 3 at B = 4.5: speed on one core, threads, and peak memory."""

import math
import subprocess
import sys
from functools import partial

import numpy as np
from numba import njit

from benchmarks.timing import at_least, print_table, race
from stochsim.finance import GBM, Barrier, price

SPOT, STRIKE, BARRIER, STEPS = 5.0, 10.0, 4.5, 1000
MODEL = GBM(spot=SPOT, rate=0.5, vol=0.3)
OPTION = Barrier("call", "down-and-out", strike=STRIKE, barrier=BARRIER, maturity=2, steps=STEPS)
DRIFT, SD = MODEL.log_return(OPTION.maturity / STEPS)
FLOOR = math.log(BARRIER / SPOT)


@njit
def scalar_loop(rng: np.random.Generator, n: int) -> float:
    total = 0.0
    for _ in range(n):
        x = lowest = 0.0
        for _ in range(STEPS):
            x += DRIFT + SD * rng.standard_normal()
            lowest = min(lowest, x)
        if lowest >= FLOOR:
            total += max(SPOT * math.exp(x) - STRIKE, 0.0)
    return total / n


def chunked_numpy(rng: np.random.Generator, n: int, chunk: int = 100) -> float:
    total = 0.0
    for _ in range(n // chunk):
        x = np.cumsum(DRIFT + SD * rng.standard_normal((chunk, STEPS)), axis=1)
        total += np.sum(np.maximum(SPOT * np.exp(x[:, -1]) - STRIKE, 0) * (x.min(axis=1) >= FLOOR))
    return total / n


def ours(n: int, method: str = "plain", workers: int = 1) -> float:
    return price(OPTION, MODEL, n, method=method, discount=False, rng=0, workers=workers).value


def peak_megabytes(n: int) -> float:
    """The peak resident memory of a new process that steps through ``n`` paths. Linux only."""
    program = f"from benchmarks.barrier import ours; ours({n}, workers=2)\n"
    program += "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    return int(subprocess.check_output([sys.executable, "-c", program])) / 1024


def main() -> None:
    n, many = 50_000, 2_000_000
    rng = np.random.default_rng(0)
    contenders = {
        "scalar numba loop": (partial(scalar_loop, rng, n), n),
        "chunked NumPy": (partial(chunked_numpy, rng, n), n),
        "stepping": (partial(ours, n), n),
        "skip": (partial(ours, many, "skip"), many),
    }
    seconds = race({name: run for name, (run, _) in contenders.items()})
    ns = {name: 1e9 * seconds[name] / paths for name, (_, paths) in contenders.items()}
    print_table(
        ["One core", "ns a path", "Answer (exact: 3.561)"],
        ([name, f"{ns[name]:,.0f}", f"{run():.3f}"] for name, (run, _) in contenders.items()),
    )
    threads = race({str(k): partial(ours, 8 * n, workers=k) for k in (1, 2)}, wall=True)
    ratios = [
        ("stepping over the scalar loop", ns["scalar numba loop"] / ns["stepping"], 1.7),
        ("stepping over chunked NumPy", ns["chunked NumPy"] / ns["stepping"], 6),
        ("skip over the scalar loop", ns["scalar numba loop"] / ns["skip"], 40),
        ("2 threads over 1", threads["1"] / threads["2"], 1.7),
    ]
    print_table(
        ["Speed", "Ratio", "Target"],
        ([name, f"{ratio:.2f}", at_least(ratio, target)] for name, ratio, target in ratios),
    )
    print_table(
        ["Paths", "Peak memory (MB)"],
        ([f"{paths:,}", f"{peak_megabytes(paths):.1f}"] for paths in (10**5, 10**7)),
    )


if __name__ == "__main__":
    main()
