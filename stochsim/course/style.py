"""The one plot style of the book and the labs."""

from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

_PANEL_HEIGHT = 2.5  # inches


def use_style() -> None:
    """Draw all later figures in the book's style.

    The colours ``"C0"`` to ``"C7"`` are blue, vermilion, green, purple, orange, sky blue, black
    and grey, which colour-blind readers can tell apart.
    """
    # The notebook backend sets its own figure size and colours when it loads, so load it first.
    plt.switch_backend(plt.get_backend())
    plt.style.use(Path(__file__).with_name("book.mplstyle"))


def panels(count: int, *, sharex: bool = False, sharey: bool = False) -> tuple[Figure, Any]:
    """Return a figure and its ``count`` axes, stacked so that they stay legible on a phone."""
    size = plt.rcParams["figure.figsize"][0], _PANEL_HEIGHT * count
    return plt.subplots(count, 1, figsize=size, sharex=sharex, sharey=sharey)
