"""Portfolios of options, as nested problems whose cost does not grow with their size."""

from stochsim.portfolio.book import Portfolio
from stochsim.portfolio.cells import PortfolioError
from stochsim.portfolio.generator import random
from stochsim.portfolio.reader import EXAMPLE, read_csv
from stochsim.portfolio.risk_problem import PortfolioProblem

__all__ = [
    "EXAMPLE",
    "Portfolio",
    "PortfolioError",
    "PortfolioProblem",
    "random",
    "read_csv",
]
