import pytest
from scipy import stats

import stochsim as ss
from benchmarks.stopping import LAWS, studies
from stochsim.sequential import doubling, failure_study, guaranteed
from tests.statistical import assert_agrees

UNIFORM = LAWS["uniform"][0]


@pytest.mark.parametrize("law", LAWS)
def test_failure_rates_match_a_separate_simulation(law):
    for _, study, rate, mean_n in studies(law, 3000):
        assert_agrees(study, rate, 0.001)
        # N has a long tail under the two skewed laws.
        assert study.mean_n == pytest.approx(mean_n, rel=0.02 if law == "uniform" else 0.15)


def test_no_failures_still_leave_an_interval():
    study = failure_study(guaranteed, UNIFORM, truth=0, tol=0.1, n0=1024, rng=0)
    assert (study.n, study.value) == (400, 0) and study.stderr > 0
    assert study.ci == pytest.approx(tuple(stats.binomtest(0, 400).proportion_ci()))


def test_the_interval_is_the_exact_binomial_one_on_any_workers():
    options = {"truth": 0, "tol": 0.1, "alpha": 0.3, "n0": 10, "runs": 200, "rng": 0}
    study = failure_study(doubling, UNIFORM, **options)
    assert study == failure_study(doubling, UNIFORM, workers=2, **options)
    assert study.ci == pytest.approx(tuple(stats.binomtest(study.failures, 200).proportion_ci()))


def test_the_runs_warnings_come_once():
    with pytest.warns(ss.BudgetWarning, match="40 warnings in 40 runs") as caught:
        failure_study(doubling, UNIFORM, truth=0, tol=1e-3, n0=9, max_n=50, runs=40, workers=2)
    assert len(caught) == 1
