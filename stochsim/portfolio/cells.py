"""Reads the cells of a table as people type them, and says where a bad one is."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache
from numbers import Real
from typing import Any, NamedTuple, NoReturn

import numpy as np

from stochsim.core import Array, warn

NUMERIC = ("spot", "drift", "vol", "strike", "maturity", "quantity")
REQUIRED = ("asset", "spot", "drift", "vol", "type", "strike", "maturity", "quantity")

_RATES = ("drift", "vol")
_ALIASES = {"volatility": "vol", "qty": "quantity", "underlying": "asset", "option type": "type"}
_ALIASES |= {"spot price": "spot", "strike price": "strike"}
# Columns that would change the risk. They are ignored like any other, but not in silence.
_UNREAD = {"side", "direction", "buy/sell", "long/short", "b/s", "multiplier", "contract size"}
_UNREAD |= {"lot size", "dividend", "dividend yield", "barrier", "fx rate"}
_CURRENCIES = "$€£¥"
_HEADER = re.compile(r"(.*?) ?(?:[(\[] ?(?:in )?(%|years?|[$€£¥]|usd|eur|gbp) ?[)\]]|(%))?[*:]?")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a\x00"))
_SIGNS = str.maketrans("−–’", "--'", _CURRENCIES)
_NUMBER = re.compile(r"([-+]?)([0-9., ']*[0-9][.,]?)(e[-+]?[0-9]+)?(-?)")
# One mark before three digits could be either the decimal mark or a thousands separator.
_AMBIGUOUS = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_DECIMAL = (
    r"(?:{0}(?:\d{{1,2}}|\d{{4,}})(?![\d.,])|(?:(?<![\d.,])0|\d{{4}}|{1}\d{{3}}){0}\d+(?![\d.,]))"
)
_SHOWS = {m: re.compile(_DECIMAL.format(re.escape(m), re.escape(o))) for m, o in (".,", ",.")}


class PortfolioError(ValueError):
    """A fault in a portfolio's data. The message names the row and the column."""


class Places(NamedTuple):
    """Where the options came from: the file, if any, and each one's row in it."""

    source: str
    rows: np.ndarray

    def refuse(self, index: int, column: str, problem: str) -> NoReturn:
        source = f"{self.source}, " if self.source else ""
        raise PortfolioError(f"{source}row {self.rows[index]}, column {column}: {problem}")


def tidy(cell: object) -> str:
    """A cell's text without padding or invisible marks. A missing value is empty."""
    if not isinstance(cell, str):
        return "" if cell is None or str(cell) in ("nan", "<NA>") else str(cell)
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell)
    cell = " ".join(cell.translate(_INVISIBLE).split()).removeprefix("'")
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def find_columns(header: Iterable[object]) -> dict[str, list[tuple[int, bool]]]:
    """For each of our columns, the positions that claim it, and whether each is in per cent."""
    named: dict[str, list[tuple[int, bool]]] = {}
    for position, cell in enumerate(header):
        match = _HEADER.fullmatch(tidy(cell).casefold().replace("_", " ").lstrip("# "))
        assert match
        named.setdefault(match[1], []).append((position, "%" in (match[2], match[3])))
    found = {name: named[name] for name in (*REQUIRED, "method") if name in named}
    return {ours: named[alias] for alias, ours in _ALIASES.items() if alias in named} | found


def check_header(header: Sequence[object], where: str) -> dict[str, tuple[int, bool]]:
    """Each column's one position, and whether it is in per cent."""
    found = find_columns(header)
    if missing := [name for name in REQUIRED if name not in found]:
        present = ", ".join(repr(tidy(cell)[:30]) for cell in header[:20])
        raise PortfolioError(f"{where}column {', '.join(missing)} is missing; found {present}")
    for name, claims in found.items():
        if len(claims) > 1:
            raise PortfolioError(f"{where}column {name} appears {len(claims)} times; keep one")
        if claims[0][1] and name in NUMERIC and name not in _RATES:
            raise PortfolioError(f"{where}column {name} cannot be a percentage")
    names = (tidy(cell).casefold().replace("_", " ") for cell in header)
    if unread := [name for name in names if name in _UNREAD]:
        warn(
            f"{where}column {', '.join(unread)} is ignored. Options are plain and European, with "
            "no dividend, and quantity must be the number of units, negative if short."
        )
    return {name: claims[0] for name, claims in found.items()}


def labels(cells: Iterable[Any], read: Callable[[str], Any]) -> list[Any]:
    """``read`` of each cell's text, worked out once for each distinct cell."""
    seen: dict[Any, Any] = {}
    return [seen[c] if c in seen else seen.setdefault(c, read(tidy(c))) for c in cells]


def _digits(text: str, decimal: str | None, grouped: bool) -> str:
    """Digits with their separators, as Python writes them."""
    marks = [c for c in text if c in ".,"]
    if _AMBIGUOUS.fullmatch(text) and marks[0] != decimal:
        if not (decimal and grouped):
            as_decimal, whole = text.replace(",", "."), text.replace(marks[0], "")
            raise ValueError(
                f"is ambiguous: it may mean {as_decimal} or {whole}. "
                "Remove any thousands separator, or state the decimal mark"
            )
        marks = []
    point = marks[-1] if marks and marks.count(marks[-1]) == 1 else "\0"
    whole, _, fraction = text.partition(point)
    groups = re.fullmatch(r"\d*|[1-9]\d{0,2}([., '])(?:\d{2,3}\1)*\d{3}", whole)
    if not groups or not (fraction.isdigit() or not fraction):
        raise ValueError("is not a number")
    return re.sub(r"\D", "", whole) + "." + fraction


def _number(cell: object, column: str, percent: bool, decimal: str | None, grouped: bool) -> float:
    if isinstance(cell, Real) and not isinstance(cell, bool) and not math.isnan(cell):
        return float(cell) / (100 if percent else 1)
    if not (text := tidy(cell).lower()):
        raise ValueError("is empty")
    text = text.translate(_SIGNS).strip()
    if text.startswith("(") and text.endswith(")"):  # an accountant's minus
        text = "-" + text[1:-1]
    if text.endswith("%"):
        if column not in _RATES:
            raise ValueError("cannot be a percentage")
        text, percent = text[:-1], True
    match = _NUMBER.fullmatch(re.sub(r"^([-+]) +", r"\1", text.strip()))
    if not match or (match[1] and match[4]):
        raise ValueError("is not a number" + (" of years" if column == "maturity" else ""))
    # Moving the exponent, not dividing, makes 7.3% the very same number as 0.073.
    power = int((match[3] or "e0")[1:8]) - 2 * percent
    return float(f"{match[1]}{match[4]}{_digits(match[2], decimal, grouped)}e{power}")


def numbers(
    columns: Mapping[str, tuple[Any, bool]],
    places: Places,
    decimal: str | None,
    default: str | None,
) -> dict[str, Array]:
    """The numeric columns, each given with whether it is in per cent.

    Unless ``decimal`` is stated, it is the one mark that the cells show to be a decimal mark, or
    ``default`` if they show none.
    """
    texts = {
        name: "\n".join(cells) if all(isinstance(cell, str) for cell in cells) else None
        for name, (cells, _) in columns.items()
    }
    _check_currency(columns, texts, places)
    stated = decimal is not None
    if not stated:
        everything = "\n".join(filter(None, texts.values()))
        shown = [
            m for m, pattern in _SHOWS.items() if m in everything and pattern.search(everything)
        ]
        decimal = shown[0] if len(shown) == 1 else None if shown else default
    result = {}
    for name, (cells, percent) in columns.items():
        values = None if percent else _plain(cells, texts[name], decimal)
        if values is None:
            # A column with 1,234.50 in it has shown what its commas mean.
            grouped = stated or bool(re.search(r"\d[.,]\d{3}[.,]\d", texts[name] or ""))
            values, read = np.empty(len(cells)), lru_cache(2**12, typed=True)(_number)
            for index, cell in enumerate(cells):
                try:
                    values[index] = read(cell, name, percent, decimal, grouped)
                except ValueError as error:
                    places.refuse(index, name, f"{tidy(cell)[:40]!r} {error}")
        if not (finite := np.isfinite(values)).all():
            places.refuse(int(finite.argmin()), name, "the number is missing or not finite")
        if percent and name == "vol" and 0 < (most := 100 * values.max()) < 1:
            problem = f"under a % header, {most:g} would be {most:g}%. Remove the % from the header"
            places.refuse(int(values.argmax()), name, f"{problem}, or write {100 * most:g}")
        result[name] = values
    return result


def _check_currency(
    columns: Mapping[str, tuple[Any, bool]], texts: Mapping[str, str | None], places: Places
) -> None:
    seen = [
        (sign, name) for name, text in texts.items() for sign in _CURRENCIES if sign in (text or "")
    ]
    for sign, name in seen:
        if sign != seen[0][0]:
            index = next(i for i, cell in enumerate(columns[name][0]) if sign in cell)
            places.refuse(index, name, f"{sign} is mixed with {seen[0][0]}: use one currency")


def _plain(cells: Any, text: str | None, decimal: str | None) -> Array | None:
    """The usual column, read in one go; None if it needs a closer look."""
    if isinstance(cells, np.ndarray) and cells.dtype.kind in "iuf":
        return cells.astype(np.float64)
    if text is None or not re.fullmatch(rf"[-+0-9eE \n{decimal or ''}]*", text):
        return None
    try:
        return np.array([c.replace(",", ".") for c in cells] if decimal == "," else cells, float)
    except ValueError:
        return None
