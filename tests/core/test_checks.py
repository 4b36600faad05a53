import numpy as np
import pytest

from stochsim.core import checks


@pytest.mark.parametrize("n", [1e6, 10**6, np.int32(10**6), np.float32(1e6), np.array(1e6)])
def test_whole_numbers_of_any_type_are_counts(n):
    assert type(checks.count("n", n)) is int
    assert checks.count("n", n) == 1_000_000


@pytest.mark.parametrize("n", [2.5, 0, -3, np.nan, np.inf, 1e30, 10**400, True, "10", None, [3]])
def test_other_counts_are_refused_by_name(n):
    with pytest.raises((TypeError, ValueError), match=r"^paths must"):
        checks.count("paths", n)


def test_a_percentage_is_recognised():
    with pytest.raises(ValueError, match=r"confidence .* write 0\.95"):
        checks.probability("confidence", 95)


@pytest.mark.parametrize("result", [[1, 0], [[1], [0]], np.array([True, False])])
def test_lists_columns_and_booleans_are_results(result):
    values = checks.output("f", result, 2)
    assert values.dtype == float and values.tolist() == [1, 0]


@pytest.mark.parametrize(
    ("result", "cause"),
    [
        ([1, np.nan], "NaN"),
        ([1, -np.inf], "infinity"),
        (1.0, r"returned shape \(\)"),
        ([[1, 2]], r"returned shape \(1, 2\)"),
        (None, "return statement"),
        ([1j, 2], "real numbers"),
        (["1", "2"], "real numbers"),
        ([[1], [1, 2]], "real numbers"),
        (np.ma.array([1, 2], mask=[0, 1]), "masked"),
    ],
)
def test_a_bad_result_is_refused_with_its_cause(result, cause):
    with pytest.raises(ValueError, match=f"payoff .*{cause}"):
        checks.output("payoff", result, 2)
