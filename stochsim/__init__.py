"""Monte Carlo estimators with honest error bars.

The subpackages load on first use, so that importing the package is quick and compiles nothing.
"""

from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

from stochsim.core import BudgetWarning, Estimate, Moments, SimulationWarning, ZeroVarianceWarning

__version__ = "1.0.0"

__all__ = [
    "BudgetWarning",
    "Estimate",
    "Moments",
    "SimulationWarning",
    "ZeroVarianceWarning",
]

_SUBPACKAGES = ("finance", "multilevel", "nested", "portfolio", "sequential")

if not TYPE_CHECKING:

    def __getattr__(name: str) -> ModuleType:
        if name in _SUBPACKAGES:
            return import_module(f"stochsim.{name}")
        raise AttributeError(f"module 'stochsim' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *_SUBPACKAGES})
