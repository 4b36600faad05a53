import math

import pytest

import stochsim as ss


def estimate(stderr, cost):
    return ss.Estimate(value=1, stderr=stderr, n=10, cost=cost)


def test_the_gain_counts_cost():
    result = ss.compare(estimate(2, 100), {"<b>": estimate(1, 800)}, exact=estimate(0, 10))
    assert result.gains == {"#1": 1, "<b>": 0.5, "exact": math.inf}
    assert "&lt;b&gt;" in result._repr_html_() and "<b>" in repr(result)


def test_refusals():
    with pytest.raises(ValueError, match="at least one"):
        ss.compare()
    with pytest.raises(TypeError, match="exact must be an Estimate"):
        ss.compare(exact=1.0)
    with pytest.raises(ValueError, match="two estimates are named"):
        ss.compare({"a": estimate(1, 1)}, a=estimate(1, 1))
