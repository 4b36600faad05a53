"""Small tables that print as aligned text and show as HTML in a notebook."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np


@dataclass(frozen=True, repr=False)
class Table:
    """Rows of text, of which the first is the header."""

    rows: list[list[str]]

    def __repr__(self) -> str:
        widths = [max(map(len, column)) for column in zip(*self.rows, strict=True)]
        return "\n".join(
            "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
            for row in self.rows
        )

    def _repr_html_(self) -> str:
        head = "".join(f'<th scope="col">{escape(text)}</th>' for text in self.rows[0])
        body = "".join(
            "<tr>" + "".join(f"<td>{escape(text)}</td>" for text in row) + "</tr>"
            for row in self.rows[1:]
        )
        return f'<table class="results"><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>'


def table(
    header: Sequence[str],
    rows: Iterable[Iterable[Any]],
    *,
    formats: Mapping[str, str] | None = None,
) -> Table:
    """Return a table of results, to end a cell with.

    ``formats`` maps a column's name to the format of its numbers. Other floats get four
    significant digits, and anything else, an ``Estimate`` say, appears as ``str`` gives it.

    Examples
    --------
    >>> table(["method", "gain"], [("plain", 1.0), ("pairs", 2.345)], formats={"gain": ".1f"})
    method  gain
    plain    1.0
    pairs    2.3
    """
    formats = formats or {}
    if unknown := formats.keys() - set(header):
        raise ValueError(f"formats names columns that are not in header: {sorted(unknown)}")
    lines = [list(header)]
    for row in map(list, rows):
        if len(row) != len(header):
            raise ValueError(f"rows must have {len(header)} entries like header, not {len(row)}")
        lines.append([_text(x, formats.get(name)) for name, x in zip(header, row, strict=True)])
    return Table(lines)


def _text(entry: Any, spec: str | None) -> str:
    if isinstance(entry, float | np.floating):
        return format(entry, spec or ".4g")
    if isinstance(entry, int | np.integer) and spec:
        return format(entry, spec)
    return str(entry)
