"""Rules that choose the sample size to meet a tolerance, and a study of how often they fail."""

from stochsim.sequential.guarantee import GuaranteedEstimate, guaranteed
from stochsim.sequential.rules import doubling, one_at_a_time
from stochsim.sequential.study import FailureRate, failure_study

__all__ = [
    "FailureRate",
    "GuaranteedEstimate",
    "doubling",
    "failure_study",
    "guaranteed",
    "one_at_a_time",
]
