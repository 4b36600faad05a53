import math

import numpy as np
import pytest
from scipy import stats

import stochsim as ss
from tests.statistical import assert_agrees, assert_coverage

RARE = stats.norm.sf(5)


@pytest.mark.parametrize(("dim", "sign"), [(1, 1), (1, -1), (10, 1)])
def test_a_rare_event_is_found_and_estimated_to_one_per_cent(dim, sign):
    calls = []

    def f(z):
        calls.append(len(z))
        return sign * z.sum(axis=1) > 5 * math.sqrt(dim)

    result = ss.importance_sampling(f, 1e6, dim=dim, rng=0)
    assert result.value == pytest.approx(RARE, rel=0.01)
    assert result.stderr < 0.003 * RARE
    assert sum(result.shift) / math.sqrt(dim) == pytest.approx(5.1 * sign, abs=0.1)
    assert result.cost == sum(calls) > result.n


def test_a_given_shift_has_the_variance_of_the_formula():
    result = ss.importance_sampling(lambda z: z > 5, 1e6, shift=5, rng=0)
    second_moment = math.exp(25) * stats.norm.sf(10)
    assert result.stderr == pytest.approx(math.sqrt(second_moment - RARE**2) / 1e3, rel=0.01)
    assert result.ess == pytest.approx(1e6 * RARE**2 / second_moment, rel=0.02)


def test_the_intervals_cover():
    assert_coverage(lambda seed: ss.importance_sampling(lambda z: z > 5, 3000, rng=seed), RARE)
    laws = {"target": stats.expon(), "proposal": stats.expon(scale=10)}
    assert_coverage(
        lambda seed: ss.change_of_measure(lambda x: x > 10, 4000, rng=seed, **laws), math.exp(-10)
    )


def test_a_learnt_shift_does_no_harm_in_many_dimensions():
    def f(z):
        return np.maximum(z.sum(axis=1) / math.sqrt(500), 0)

    result = ss.importance_sampling(f, 20_000, dim=500, rng=0)
    assert_agrees(result, stats.norm.pdf(0))
    assert result.stderr < math.sqrt((0.5 - 1 / (2 * math.pi)) / 20_000)


@pytest.mark.parametrize("seed", range(10))
def test_a_two_sided_event_does_not_lose_a_side(seed):
    result = ss.importance_sampling(lambda z: abs(z) > 3.5, 5e5, rng=seed)
    assert_agrees(result, 2 * stats.norm.sf(3.5))


def test_warnings():
    with pytest.warns(ss.SimulationWarning, match="a few weights"):
        ss.importance_sampling(np.cos, 1e4, shift=5, rng=0)
    with pytest.warns(ss.ZeroVarianceWarning):
        assert ss.importance_sampling(lambda z: z > 1000, 100, rng=0).shift == (0,)


@pytest.mark.parametrize(
    ("h", "target", "proposal", "truth"),
    [
        (np.sqrt, stats.uniform(), stats.norm(0.5, 0.5), 2 / 3),
        (lambda k: k >= 15, stats.poisson(2), stats.poisson(15), stats.poisson(2).sf(14)),
        (
            lambda x: x.min(axis=1) > 3,
            stats.multivariate_normal([0, 0]),
            stats.multivariate_normal([3, 3]),
            stats.norm.sf(3) ** 2,
        ),
    ],
)
def test_other_laws(h, target, proposal, truth):
    result = ss.change_of_measure(h, 2**16 + 1, target=target, proposal=proposal, rng=0)
    assert_agrees(result, truth)
    assert result.stderr < 0.02 * truth


@pytest.mark.parametrize(
    ("proposal", "cause"),
    [(stats.expon(), "never draws"), (stats.poisson(1), "both discrete"), (3, "^proposal must")],
)
def test_a_bad_proposal_is_refused(proposal, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        ss.change_of_measure(np.cos, 10, target=stats.norm(), proposal=proposal)


@pytest.mark.parametrize(
    "options", [{"shift": [1, 2, 3]}, {"direction": 0}, {"direction": 1, "shift": 1}]
)
def test_a_bad_shift_is_refused(options):
    with pytest.raises(ValueError, match=f"^{next(iter(options))} "):
        ss.importance_sampling(np.cos, 10, dim=2, **options)
