import importlib.util
import sys
import warnings

import pytest

from stochsim.course import Lab
from stochsim.course.lab import GRADING_VARIABLE

CHECKS = """
from stochsim.course.checks import expect

def check_double(double, rng):
    x = rng.random()
    expect(double(x), 2 * x, "the result", mistakes={"That is half.": x / 2})

def check_other(f, g, rng):
    expect(f() + g(), 3, "the sum")
"""


@pytest.fixture
def lab(monkeypatch):
    name = "stochsim.course.labs.lab0"
    module = importlib.util.module_from_spec(importlib.util.spec_from_loader(name, None))
    exec(CHECKS, vars(module))
    monkeypatch.setitem(sys.modules, name, module)
    return Lab(0)


def stub(x):
    raise NotImplementedError()


def test_verdicts_and_summary(lab, capsys):
    lab.check("double", stub)
    lab.check("double", lambda x: x / 2)
    lab.summary()
    lab.check("other", lambda: 1, lambda: 2)
    lab.summary()
    assert capsys.readouterr().out.splitlines() == [
        "Task double: open. Replace `raise NotImplementedError()` by your code.",
        "Task double: wrong. That is half.",
        "0 of 2 coding tasks passed.",
        "Still open: other.",
        "Still wrong: double.",
        "Task other: passed.",
        "1 of 2 coding tasks passed.",
        "Still wrong: double.",
    ]


def test_solved_follows_the_latest_check(lab):
    assert not lab.solved("double")
    lab.check("double", lambda x: x + x)
    assert lab.solved("double")
    assert not lab.solved("double", "other")
    lab.check("double", lambda x: x)
    assert not lab.solved("double")


@pytest.mark.parametrize("answer", [stub, lambda x: x, lambda x: 1 / 0, None])
def test_under_nbgrader_only_a_pass_does_not_raise(lab, monkeypatch, answer):
    monkeypatch.setenv(GRADING_VARIABLE, "autograde")
    lab.check("double", lambda x: 2 * x)
    with pytest.raises(AssertionError, match="Task double"):
        lab.check("double", answer)


def test_a_students_prints_and_warnings_do_not_reach_the_cell(lab, capsys):
    def noisy(x):
        print("x is", x)
        print("x is", x, file=sys.stderr)
        warnings.warn("overflow", RuntimeWarning, stacklevel=1)
        return 2 * x

    lab.check("double", noisy)
    assert tuple(capsys.readouterr()) == ("Task double: passed.\n", "")


def test_an_exception_is_traced_to_the_students_function(lab):
    cell = {"__name__": "__main__"}
    exec("def double(x): return factor * x", cell)
    assert "double raised NameError" in lab.judge("double", cell["double"]).hint


def test_a_check_draws_the_same_numbers_every_time(lab):
    seen = []
    for seed in (0, 0, 1):
        lab.judge("double", seen.append, seed=seed)
    assert seen[0] == seen[1] != seen[2]


def test_unknown_names_are_refused(lab):
    with pytest.raises(ValueError, match="no lab 99"):
        Lab(99)
    with pytest.raises(ValueError, match="double, other"):
        lab.check("triple", stub)
    with pytest.raises(ValueError, match="double, other"):
        lab.solved("triple")
