"""Reads a portfolio file as spreadsheets save it. docs/portfolio-files.md gives the format."""

import codecs
import csv
import io
import os
import re
from contextlib import suppress
from itertools import islice
from operator import itemgetter
from pathlib import Path

import numpy as np

from stochsim.core import checks
from stochsim.portfolio.book import Portfolio, check_market
from stochsim.portfolio.cells import Places, PortfolioError, check_header, find_columns, tidy
from stochsim.portfolio.sheet import Sheet

MAX_ROWS = 2_000_000
MAX_BYTES = 500 * 2**20
EXAMPLE = Path(__file__).with_name("example.csv")
"""A small portfolio file."""

_DELIMITERS = ",;\t|"
_TITLE_ROWS = 100
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WORKBOOKS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def _decode(data: bytes, encoding: str | None) -> str:
    if encoding := encoding or next((e for m, e in _MARKS.items() if data.startswith(m)), None):
        return data.decode(encoding)
    if (head := data[:4096]).count(0) > len(head) / 4:  # UTF-16 without its mark
        return data.decode("utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be")
    # Only the names of assets depend on the code page, and any one keeps different names apart.
    for guess in ("utf-8", "cp1252"):
        with suppress(UnicodeDecodeError):
            return data.decode(guess)
    return data.decode("latin-1")


def _text(path: Path, encoding: str | None) -> str:
    too_large = f"{path} is over the limit of {MAX_ROWS:,} rows and {MAX_BYTES >> 20} MB"
    if path.stat().st_size > MAX_BYTES:
        raise PortfolioError(too_large)
    with path.open("rb") as file:
        data = file.read(MAX_BYTES + 1)  # a pipe has no size to ask for
    if data.startswith(_WORKBOOKS):
        raise PortfolioError(f"{path} is a workbook or an archive, not text: save the sheet as CSV")
    try:
        text = _decode(data, encoding)
    except LookupError:
        raise ValueError(f"encoding must name a text encoding, got {encoding!r}") from None
    except UnicodeDecodeError as error:
        raise PortfolioError(
            f"{path} is not valid {error.encoding} at byte {error.start}"
        ) from None
    if len(data) > MAX_BYTES or max(text.count("\n"), text.count("\r")) > MAX_ROWS + 1:
        raise PortfolioError(too_large)
    return text.rstrip("\0")


def _find_header(text: str) -> tuple[str, int]:
    """The delimiter and the index of the row that together name the most columns."""
    best, head = (1, "", 0), text[: 2**20]
    for delimiter in _DELIMITERS:
        rows = csv.reader(io.StringIO(head, newline=""), delimiter=delimiter, skipinitialspace=True)
        with suppress(csv.Error):
            for index, row in enumerate(islice(rows, _TITLE_ROWS)):
                if (score := len(find_columns(row))) > best[0]:
                    best = score, delimiter, index
    return best[1:]


def _rows(text: str, delimiter: str, path: Path) -> list[list[str]]:
    rows: list[list[str]] = []
    # A quote that is never closed would swallow the rest of the file, this last row included.
    lines = io.StringIO(f"{text}\nend", newline="")
    try:
        rows.extend(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        rows.append([])
    if rows[-1] != ["end"]:
        raise PortfolioError(f"{path}, row {len(rows)}: a quotation mark is opened and not closed")
    return rows[:-1]


def read_csv(
    path: str | os.PathLike[str],
    *,
    rate: float = 0.05,
    loading: float = 0.2,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Portfolio:
    """A portfolio from a file with one option a row (chapter 15).

    The columns are asset, spot, drift, vol, type (call or put), strike, maturity (in years),
    quantity (negative if short) and, optionally, method (formula, exact or milstein; exact by
    default). The encoding, the delimiter and the ``decimal`` mark are found from the file, and a
    number that remains ambiguous is refused. The limit is 2,000,000 rows and 500 MB. A fault raises
    a ``ValueError`` that names its row and column.

    >>> read_csv(EXAMPLE)
    Portfolio of 12 options on 3 assets
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be the path of a file, got {type(path).__name__}")
    check_market(rate, loading)
    if decimal is not None:
        checks.choice("decimal", decimal, (".", ","))
    text = _text(path := Path(path), encoding)
    delimiter, top = _find_header(text)
    if not delimiter:
        raise PortfolioError(
            f"{path}: no header in the first {_TITLE_ROWS} rows. One row must name the columns "
            "asset, spot, drift, vol, type, strike, maturity and quantity"
        )
    rows = _rows(text, delimiter, path)
    header = rows[top]
    found = check_header(header, f"{path}, row {top + 1}: ")
    width, key = max(i for i, cell in enumerate(header) if tidy(cell)) + 1, found["type"][0]
    kept, numbers = [], []
    for number, row in enumerate(rows[top + 1 :], top + 2):
        if len(row) != width or not row[key].isalpha() or row[key] == header[key]:
            if not tidy("".join(row)) or row == header or _is_comment(row):
                continue
            if len(row) > len(header) and _overflows(row, len(header), found, delimiter):
                raise PortfolioError(
                    f"{path}, row {number}: there are {len(row)} cells under {len(header)} "
                    f"columns. Does a cell hold a {delimiter!r} outside quotation marks?"
                )
            row = row + [""] * (width - len(row))
        kept.append(row)
        numbers.append(number)
    if not kept:
        raise PortfolioError(f"{path}: there are no options below the header in row {top + 1}")
    columns = {
        name: (list(map(itemgetter(i), kept)), percent) for name, (i, percent) in found.items()
    }
    places = Places(str(path), np.array(numbers))
    sheet = Sheet(columns, places, decimal, "." if delimiter == "," else None)
    return Portfolio(sheet, rate=rate, loading=loading)


def _overflows(
    row: list[str], width: int, found: dict[str, tuple[int, bool]], delimiter: str
) -> bool:
    """Whether a long row's cells have moved. Empty ones at its end do no harm by themselves."""
    # An unquoted 1,500 or 2,5 could hide its second half in a column that is not read.
    ours = {position for position, _ in found.values()}
    spare = (row[i + 1] for i in ours if i + 1 not in ours)
    is_split = delimiter == "," and any(re.fullmatch(r"[0-9.]+", cell) for cell in spare)
    return is_split or bool(tidy("".join(row[width:])))


def _is_comment(row: list[str]) -> bool:
    return row[0].startswith("#") and not tidy("".join(row[1:]))
