"""Settings for every pytest run: the tests, the doctests and nbval."""

import matplotlib
from hypothesis import HealthCheck, settings

from tools.notebooks import UNSTORED_OUTPUTS

# The same examples on every run; and no clock, since a first call may compile a kernel.
settings.register_profile(
    "stochsim",
    derandomize=True,
    deadline=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("stochsim")

matplotlib.use("agg")


def pytest_collectstart(collector):
    """Keep nbval to the outputs that the notebooks store: their text."""
    if hasattr(collector, "skip_compare"):
        collector.skip_compare += (*UNSTORED_OUTPUTS, "stderr")
