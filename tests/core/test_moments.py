from fractions import Fraction
from functools import reduce
from operator import add

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from stochsim.core import CoMoments, Moments

samples = st.lists(st.integers(-1000, 1000), min_size=0, max_size=20)


@given(st.lists(samples, min_size=1, max_size=5).filter(any))
def test_merging_any_split_gives_the_exact_sums(parts):
    merged = reduce(add, map(Moments.of, parts))
    whole = [x for part in parts for x in part]
    mean = Fraction(sum(whole), len(whole))
    assert merged.n == len(whole)
    assert merged.mean == pytest.approx(mean, abs=1e-10)
    for power, found in enumerate((merged.m2, merged.m3, merged.m4), start=2):
        size = float(sum(abs(x - mean) ** power for x in whole))
        exact = float(sum((x - mean) ** power for x in whole))
        assert abs(found - exact) <= 1e-10 * size


def test_a_mean_of_1e9_does_not_drown_a_spread_of_1():
    x = 1e9 + np.random.default_rng(0).standard_normal(100_000)
    merged = reduce(add, map(Moments.of, np.array_split(x, 37)))
    small = x - 1e9  # exact
    assert merged.mean - 1e9 == pytest.approx(small.mean(), abs=1e-6)
    assert merged.variance == pytest.approx(small.var(ddof=1), rel=1e-7)
    assert merged.kurtosis == pytest.approx(stats.kurtosis(small, fisher=False), rel=1e-6)


@given(st.floats(-1e12, 1e12), st.integers(2, 300))
def test_a_constant_sample_has_exactly_no_variance(value, n):
    merged = Moments.of(np.full(n, value)) + Moments.of(np.full(7, value))
    assert (merged.mean, merged.variance, merged.kurtosis) == (value, 0, 0)


def test_one_draw_says_nothing_about_the_error():
    assert Moments.of([3.0]).stderr == np.inf


def test_the_sample_is_left_unchanged():
    x = np.arange(6.0).reshape(6, 1)
    Moments.of(x), CoMoments.of(x)
    assert x.ravel().tolist() == [0, 1, 2, 3, 4, 5]


def test_merged_covariance_matches_numpy():
    x = np.random.default_rng(1).standard_normal((1000, 3)) @ [[1, 2, 0], [0, 1, 3], [0, 0, 1]]
    merged = reduce(add, map(CoMoments.of, np.split(x + 1e9, [1, 400])))
    np.testing.assert_allclose(merged.covariance, np.cov(x.T), atol=1e-6)
    np.testing.assert_allclose(merged.mean - 1e9, x.mean(axis=0), atol=1e-6)
