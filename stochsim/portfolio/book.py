"""A portfolio of European options: its columns, checked (chapter 15)."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from stochsim.core import Array, checks
from stochsim.portfolio import cells
from stochsim.portfolio.cells import Places
from stochsim.portfolio.deltas import expected_payoffs
from stochsim.portfolio.risk_problem import PortfolioProblem
from stochsim.portfolio.sheet import Sheet, sheet_of
from stochsim.portfolio.terms import KINDS

_TYPES = {"call": 1.0, "c": 1.0, "put": -1.0, "p": -1.0}
_METHODS = {name: code for code, name in enumerate(KINDS)} | {"": KINDS.index("exact")}
_MOST_VOL, _MOST_YEARS = 3, 100
_SPREADSHEET_ERRORS = "#n/a", "#ref!", "#value!", "#name?"


def _check_ranges(numbers: Mapping[str, Array], places: Places) -> None:
    def require(name: str, fine: np.ndarray, problem: str) -> None:
        if not fine.all():
            value = numbers[name][index := int(fine.argmin())]
            places.refuse(index, name, problem.format(value, 100 * value, value / 100))

    percent = "{0:g} would be {1:g}% a year. For {0:g}%, write {2:g} or {0:g}%"
    for name in ("spot", "strike", "maturity"):
        require(name, numbers[name] > 0, "{:g} is not positive")
    require("vol", numbers["vol"] >= 0, "{:g} is negative")
    require("vol", numbers["vol"] <= _MOST_VOL, percent)
    require("drift", np.abs(numbers["drift"]) <= 1, percent)
    require(
        "maturity", numbers["maturity"] <= _MOST_YEARS, "{:g} is too long: give years from today"
    )


def check_market(rate: float, loading: float) -> tuple[float, float]:
    if abs(rate := checks.real("rate", rate)) > 1:
        raise ValueError(f"rate must lie between -1 and 1, got {rate:g} (write 5% as 0.05)")
    if abs(loading := checks.real("loading", loading)) > 1:
        raise ValueError(f"loading must lie between -1 and 1, got {loading:g}")
    return rate, loading


class Portfolio:
    """Options on assets that follow geometric Brownian motions with one common factor.

    ``columns`` is a dict or a DataFrame with the columns of :func:`read_csv`. A single value stands
    for a whole column. Errors count rows from 1, and ``len`` counts options.

    Attributes
    ----------
    assets, spot, drift, vol
        Each asset's name, price today, real-world drift and volatility, in order of appearance.
    asset, sign, strike, maturity, quantity, method
        For each option: its asset's index, 1 for a call or −1 for a put, its terms, and its kind
        of term (0 for formula, 1 for exact, 2 for milstein).
    rate, loading
        The interest rate, and each asset's correlation with the common factor.

    Examples
    --------
    >>> Portfolio({"asset": "A", "spot": 100, "drift": 0.1, "vol": "20%", "strike": 100,
    ...            "type": ["call", "put"], "maturity": 1, "quantity": [1, -2]})
    Portfolio of 2 options on 1 asset
    """

    def __init__(self, columns: Any, *, rate: float = 0.05, loading: float = 0.2) -> None:
        self.rate, self.loading = check_market(rate, loading)
        sheet = columns if isinstance(columns, Sheet) else sheet_of(columns)
        columns, places, decimal, default_decimal = sheet
        self._places = places
        self.sign = self._coded("type", columns["type"][0], _TYPES, "call or put")
        methods = columns["method"][0] if "method" in columns else [""] * len(places.rows)
        self.method = self._coded("method", methods, _METHODS, "formula, exact or milstein")
        self.method = self.method.astype(np.int64)
        numeric = {name: columns[name] for name in cells.NUMERIC}
        numbers = cells.numbers(numeric, places, decimal, default_decimal)
        _check_ranges(numbers, places)
        self.strike, self.maturity = numbers["strike"], numbers["maturity"]
        self.quantity = numbers["quantity"]
        first = self._name_assets(columns["asset"][0])
        self.spot, self.drift, self.vol = (
            self._per_asset(name, numbers[name], first) for name in ("spot", "drift", "vol")
        )

    def _coded(self, name: str, column: Any, codes: Mapping[str, float], wanted: str) -> Array:
        values = np.array(cells.labels(column, lambda text: codes.get(text.casefold(), np.nan)))
        if np.isnan(values).any():
            index = int(np.isnan(values).argmax())
            text = cells.tidy(column[index])[:40]
            hint = "" if text else ". Remove the row if it holds totals"
            self._places.refuse(index, name, f"{text!r} is not {wanted}{hint}")
        return values

    def _name_assets(self, column: Any) -> np.ndarray:
        """Number the assets, ignoring case, and return the index of each one's first option."""
        known: dict[str, int] = {}
        indices = cells.labels(column, lambda text: known.setdefault(text.casefold(), len(known)))
        self.asset = np.array(indices, dtype=np.int64)
        first = np.unique(self.asset, return_index=True)[1]
        if "" in known:
            self._places.refuse(first[known[""]], "asset", "the name is empty")
        for error in _SPREADSHEET_ERRORS:
            if error in known:
                self._places.refuse(first[known[error]], "asset", f"{error.upper()} is no name")
        self.assets = tuple(cells.tidy(column[index]) for index in first)
        return first

    def _per_asset(self, name: str, values: Array, first: np.ndarray) -> Array:
        own = values[first]
        if (differs := ~np.isclose(values, own[self.asset], rtol=1e-12, atol=0)).any():
            asset = self.asset[index := int(differs.argmax())]
            self._places.refuse(
                index,
                name,
                f"{self.assets[asset][:40]!r} has {name} {values[index]:.12g} here, but "
                f"{own[asset]:.12g} in row {self._places.rows[first[asset]]}",
            )
        return own

    def __len__(self) -> int:
        return self.sign.size

    def __repr__(self) -> str:
        options, assets = (
            f"{n:,} {noun}{'s' * (n > 1)}"
            for n, noun in ((len(self), "option"), (self.spot.size, "asset"))
        )
        return f"Portfolio of {options} on {assets}"

    def _today(self) -> tuple[Array, Array]:
        """Each position's value and Delta."""
        spot, vol = self.spot[self.asset], self.vol[self.asset]
        value, slope = expected_payoffs(self.sign, spot, self.strike, vol, self.rate, self.maturity)
        size = self.quantity * np.exp(-self.rate * self.maturity)
        return size * value, size * slope

    @property
    def value(self) -> float:
        """The portfolio's value today."""
        return float(self._today()[0].sum())

    @property
    def delta(self) -> Array:
        """The derivative of the value in each asset's price."""
        return np.bincount(self.asset, self._today()[1]).astype(float)

    def problem(
        self,
        horizon: float = 0.02,
        *,
        subsample: bool | str = True,
        controls: bool | Collection[str] = True,
        budget: float | None = None,
    ) -> PortfolioProblem:
        """The loss from today to the ``horizon`` (in years), discounted, as a nested problem.

        With ``subsample``, an inner draw evaluates one random option, so its cost does not grow
        with the portfolio; without, all of them. "stratified" and "mixed" evaluate about ``budget``
        terms a draw. ``controls`` is True, False, or some of "delta", "antithetic" and "shared".

        >>> from stochsim import nested, portfolio
        >>> problem = portfolio.read_csv(portfolio.EXAMPLE).problem(horizon=0.02)
        >>> round(nested.multilevel(problem, loss=1000, rmse=0.01, rng=0).value, 1)
        0.1
        """
        horizon = checks.positive("horizon", horizon)
        if (expired := self.maturity <= horizon).any():
            index = int(expired.argmax())
            problem = f"{self.maturity[index]:g} is at or before the horizon, {horizon:g}"
            self._places.refuse(index, "maturity", problem)
        return PortfolioProblem(self, horizon, subsample, controls, budget)
