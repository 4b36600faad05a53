import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from stochsim.finance import GBM, Asian, European, closed_form, price
from stochsim.finance.bridge import Bridge, PrincipalComponents
from tests.statistical import assert_agrees, assert_coverage

MODEL = GBM(spot=100, rate=0.05, vol=0.3, dividend=0.02)
METHODS = ["plain", "antithetic", "control", "importance", "conditional", "quasi"]


def by_quadrature(option):
    """A product midpoint rule over the two random fixings; good to 1e-4."""
    z = np.linspace(-8, 8, 2001)
    weight = stats.norm.pdf(z) * (z[1] - z[0])
    (m1, s1), (m2, s2) = map(MODEL.log_return, np.diff(option.fixings))
    first = (m1 + s1 * z)[:, None]
    second = first + m2 + s2 * z
    if option.average == "geometric":
        average = np.exp((first + second) / 3)
    else:
        average = (1 + np.exp(first) + np.exp(second)) / 3
    return math.exp(-MODEL.rate * option.maturity) * weight @ option.payoff(100 * average) @ weight


@pytest.mark.parametrize("average", ["arithmetic", "geometric"])
@pytest.mark.parametrize(("kind", "strike"), [("call", 100), ("put", 100), ("call", 60)])
def test_every_method_with_a_fixing_at_time_0(kind, strike, average):
    """At the strike of 60 the conditional option's strike is often negative."""
    option = Asian(kind, strike=strike, fixings=[0, 0.3, 1.5], average=average)
    truth = by_quadrature(option)
    for method in METHODS:
        assert_agrees(price(option, MODEL, 400_000, method=method, rng=0), truth, bias=1e-4)
    if average == "geometric":
        assert closed_form(option, MODEL) == pytest.approx(truth, abs=1e-4)


@pytest.mark.parametrize("method", ["control", "conditional"])
def test_the_interval_covers(method):
    option = Asian("call", strike=100, fixings=[0, 0.3, 1.5])
    assert_coverage(
        lambda s: price(option, MODEL, 4000, method=method, rng=s), by_quadrature(option)
    )


def test_the_geometric_control_cuts_the_variance_500_times():
    option = Asian("call", strike=100, fixings=np.arange(1, 13) / 12)
    model = GBM(spot=100, rate=0.05, vol=0.2)
    plain, control = (price(option, model, 1e5, method=m, rng=0) for m in ("plain", "control"))
    assert (plain.stderr / control.stderr) ** 2 >= 500


def test_one_fixing_is_a_european_option():
    option = Asian("put", strike=90, fixings=[2], average="geometric")
    truth = closed_form(European("put", strike=90, maturity=2), MODEL)
    assert closed_form(option, MODEL) == pytest.approx(truth)
    assert_agrees(price(option, MODEL, 2**14, method="quasi", rng=0), truth)
    with pytest.raises(ValueError, match="no closed form"):
        closed_form(replace(option, average="arithmetic"), MODEL)


@pytest.mark.parametrize("fixings", [[], [1, 0.5], [1, 1], [-1, 1], [0], [1, np.nan], 12, [[1, 2]]])
def test_bad_fixings_are_refused_by_name(fixings):
    with pytest.raises(ValueError, match=r"^fixings "):
        Asian("call", strike=100, fixings=fixings)


@given(st.lists(st.floats(0.01, 2), min_size=1, max_size=20))
def test_the_bridge_is_a_rotation_whose_first_normal_sets_the_end(gaps):
    rotation = Bridge(np.cumsum(gaps))(np.eye(len(gaps)))
    np.testing.assert_allclose(rotation @ rotation.T, np.eye(len(gaps)), atol=1e-10)
    np.testing.assert_allclose(rotation[1:] @ np.sqrt(gaps), 0, atol=1e-10)


@given(st.lists(st.floats(0.01, 2), min_size=1, max_size=20))
def test_principal_components_are_a_rotation_onto_the_covariances_eigenvectors(gaps):
    times = np.cumsum(gaps)
    paths = np.cumsum(PrincipalComponents(times)(np.eye(len(gaps))) * np.sqrt(gaps), axis=1)
    variances = np.linalg.eigvalsh(np.minimum.outer(times, times))[::-1]
    np.testing.assert_allclose(paths.T @ paths, np.minimum.outer(times, times), atol=1e-9)
    np.testing.assert_allclose(paths @ paths.T, np.diag(variances), atol=1e-9)
