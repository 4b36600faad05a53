"""The library's own normals beside NumPy's, and the import time."""

import subprocess
import sys

import numpy as np
from numba import njit

from benchmarks.timing import at_most, print_table, race
from stochsim.core import Array
from stochsim.core.normals import Source, fill_normals, new_source

BLOCK, BLOCKS = 1024, 20_000


@njit
def our_normals(source: Source, out: Array) -> None:
    for _ in range(BLOCKS):
        fill_normals(source, out)


@njit
def generator_normals(rng: np.random.Generator, out: Array) -> None:
    for _ in range(BLOCKS):
        for i in range(out.size):
            out[i] = rng.standard_normal()


def main() -> None:
    rng = np.random.Generator(np.random.SFC64(0))
    source, out = new_source(rng), np.empty(BLOCK)
    times = race(
        {
            "stochsim": lambda: our_normals(source, out),
            "Generator.standard_normal on SFC64": lambda: generator_normals(rng, out),
        }
    )
    rows = ([name, f"{1e9 * seconds / (BLOCK * BLOCKS):.2f}"] for name, seconds in times.items())
    print_table(["Normals inside a kernel", "ns each"], rows)
    command = [sys.executable, "-c", "import stochsim"]
    seconds = race({"import": lambda: subprocess.run(command, check=True)}, wall=True)["import"]
    print(f"\nStarting Python and importing stochsim: {seconds:.2f} s ({at_most(seconds, 1)})")


if __name__ == "__main__":
    main()
