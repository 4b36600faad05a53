import math

import numpy as np
import pytest

import stochsim as ss
from tests.statistical import assert_coverage


def uniform(rng, n):
    return rng.random(n)


def height(x):
    return np.sqrt(1 - x**2)


def test_error_and_coverage():
    exact = math.sqrt(2 / 3 - math.pi**2 / 16) / 1e3
    assert ss.conditional(uniform, height, 1e6, rng=0).stderr == pytest.approx(exact, rel=0.004)
    assert_coverage(lambda seed: ss.conditional(uniform, height, 500, rng=seed), math.pi / 4)


def test_bad_output_is_blamed_on_its_source():
    with pytest.raises(ValueError, match="expectation must return shape"):
        ss.conditional(uniform, np.mean, 10)
    with pytest.raises(ValueError, match="sample contains NaN"):
        ss.conditional(lambda rng, n: np.full(n, np.nan), lambda x: x > 0, 10)
