import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import stochsim as ss
from tests.statistical import assert_agrees, assert_coverage


def smooth(z):
    return np.cos(z.sum(axis=1) / 2)  # its mean is exp(−dim/8)


@pytest.mark.parametrize("estimator", [ss.stratified, ss.quasi])
def test_value_error_and_workers(estimator):
    result = estimator(smooth, 2**18, dim=3, rng=0)
    assert_agrees(result, math.exp(-3 / 8))
    assert 0 < result.stderr < ss.antithetic(smooth, 2**18, dim=3, rng=0).stderr
    assert result == estimator(smooth, 2**18, dim=3, rng=0, workers=2)


def test_strata_cover_also_for_an_indicator():
    assert_coverage(lambda s: ss.stratified(smooth, 2000, dim=3, rng=s), math.exp(-3 / 8))
    assert_coverage(lambda s: ss.stratified(lambda z: z > 1, 2000, rng=s), stats.norm.sf(1))


def test_strata_across_a_direction_leave_the_variance_within_them():
    def f(z):
        return special.ndtr((3 * z[:, 0] - 4 * z[:, 1]) / 5)  # uniform along the direction

    result = ss.stratified(f, 1e5, dim=2, strata=10, direction=[3, -4], rng=0)
    assert result.stderr == pytest.approx(math.sqrt(1 / 1200 / 1e5), rel=0.03)


def test_every_replicate_is_a_whole_net_across_chunks_and_jobs():
    seen = []

    def f(z):
        seen.append(special.ndtr(z[:, 0]))
        return z[:, 0]

    f.chunk = 5
    ss.quasi(f, 512, replicates=2, rng=0)
    nets = np.sort(np.concatenate(seen).reshape(2, 256))
    assert (np.floor(256 * nets) == np.arange(256)).all()
    assert not np.isin(nets[0], nets[1]).any()


@given(st.integers(4, 3000))
def test_rounding_is_open(n):
    for result in (ss.quasi(np.exp, n, replicates=4, rng=0), ss.stratified(np.exp, n, rng=0)):
        assert n <= result.cost == result.n * result.points < 2 * n
        assert ("rounded up" in repr(result)) == (result.cost != n)


def test_refusals():
    with pytest.raises(ValueError, match=r"^replicates must"):
        ss.quasi(np.exp, 64, replicates=1)
    with pytest.raises(ValueError, match="twice strata"):
        ss.stratified(np.exp, 64, strata=64)
