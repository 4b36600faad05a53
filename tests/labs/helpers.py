"""What the tests of every lab share."""

import contextlib
import functools
import io
from types import SimpleNamespace

import matplotlib.pyplot as plt
import nbformat

from stochsim.course import Lab
from tools import ROOT


@functools.cache
def solution(number):
    """Return what the solution notebook of a lab defines, as attributes.

    The check cells are left out, so the experiments behind ``if lab.solved(...)`` do not run.
    """
    (path,) = (ROOT / "solutions").glob(f"lab{number}_*.ipynb")
    names = {"__name__": "__main__", "display": print}
    with contextlib.redirect_stdout(io.StringIO()), plt.rc_context():
        for cell in nbformat.read(path, as_version=4).cells:
            if cell.cell_type == "code" and not cell.metadata.get("nbgrader", {}).get("grade"):
                exec(compile(cell.source, path.name, "exec"), names)
    plt.close("all")
    return SimpleNamespace(**names)


def assert_passes(number, task, *answers, seeds=(0, 1)):
    """Seed 0 is the one that students meet; another shows that the pass is not luck."""
    for seed in seeds:
        verdict = Lab(number).judge(task, *answers, seed=seed)
        assert verdict.status == "passed", f"seed {seed}: {verdict}"


def assert_fails(number, task, *answers, hint, seeds=(0, 1)):
    """The answer must be judged wrong, with a hint that contains the words ``hint``."""
    for seed in seeds:
        verdict = Lab(number).judge(task, *answers, seed=seed)
        assert verdict.status == "wrong", f"seed {seed}: {verdict}"
        assert hint.lower() in verdict.hint.lower(), f"seed {seed}: {verdict}"
