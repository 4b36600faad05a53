"""Options on a geometric Brownian motion: simulated prices, and formulas to check them by."""

from stochsim.finance.formulas import closed_form
from stochsim.finance.models import GBM, paths
from stochsim.finance.options import Barrier, Digital, European, Straddle
from stochsim.finance.pricing import price

__all__ = ["GBM", "Barrier", "Digital", "European", "Straddle", "closed_form", "paths", "price"]
