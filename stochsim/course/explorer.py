"""A slider over figures that works both in Jupyter and in a page with no kernel."""

import base64
import io
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from html import escape
from typing import Any

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

# A frame weighs about 50 kB in the page and takes about 0.15 s to draw.
_MAX_FRAMES = 25

# Inline, so that the slider also works in a notebook exported without the book's scripts.
_ON_INPUT = (
    "const box = this.closest('.explorer'), frames = box.querySelectorAll('img');"
    "frames.forEach((frame, i) => frame.hidden = i != this.value);"
    "const text = frames[this.value].dataset.value;"
    "box.querySelector('.explorer-value').textContent = text;"
    "this.setAttribute('aria-valuetext', text);"
)


@dataclass(frozen=True)
class _Frame:
    value: str
    alt: str
    png: bytes

    def html(self, *, hidden: bool = False) -> str:
        return (
            f'<img alt="{escape(self.alt)}" data-value="{escape(self.value)}"'
            f'{" hidden" if hidden else ""} style="max-width: 100%"'
            f' src="data:image/png;base64,{base64.b64encode(self.png).decode()}">'
        )


@dataclass(frozen=True, repr=False)
class Explorer:
    """Frames with two views: a widget for Jupyter, and plain HTML for the built book."""

    label: str
    frames: list[_Frame]
    start: int

    def __repr__(self) -> str:
        return f"Explorer of {self.label}: {', '.join(frame.value for frame in self.frames)}"

    def html(self) -> str:
        """Return a range input over the frames, which needs no kernel and no network."""
        value = escape(self.frames[self.start].value)
        images = "".join(f.html(hidden=i != self.start) for i, f in enumerate(self.frames))
        return (
            f'<div class="explorer"><label><span>{escape(self.label)}</span>'
            f'<input type="range" min="0" max="{len(self.frames) - 1}" value="{self.start}"'
            f' autocomplete="off" aria-valuetext="{value}" oninput="{_ON_INPUT}">'
            f'<span class="explorer-value" aria-hidden="true">{value}</span></label>{images}</div>'
        )

    def widget(self) -> Any:
        """Return the ipywidgets slider and its picture."""
        import ipywidgets  # slow to load, and the labs' checks have no use for it

        slider = ipywidgets.SelectionSlider(
            options=[(frame.value, i) for i, frame in enumerate(self.frames)],
            value=self.start,
            description=self.label,
            style={"description_width": "initial"},
            layout={"width": "36em", "max_width": "95%"},
        )
        picture = ipywidgets.HTML()
        ipywidgets.dlink((slider, "value"), (picture, "value"), lambda i: self.frames[i].html())
        return ipywidgets.VBox([slider, picture])

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        live = self.widget()._repr_mimebundle_()
        return live | {"text/plain": repr(self), "text/html": self.html()}


def explore(
    draw: Callable[[Any], Figure],
    values: Iterable[Any],
    *,
    label: str,
    alt: str,
    start: Any = None,
) -> Explorer:
    """Return a slider that shows the figure ``draw(value)`` for each of ``values``.

    Parameters
    ----------
    draw : callable
        Makes a new figure for one value, and returns it.
    values : iterable
        The slider's 2 to 25 positions: numbers or strings.
    label : str
        The name of the quantity that the slider sets, in plain text.
    alt : str
        What the figure shows, for readers who cannot see it. Each frame adds its own value and
        the titles of its axes.
    start : optional
        The value shown first; by default the first of ``values``.

    Examples
    --------
    >>> def draw(power):
    ...     fig, ax = plt.subplots()
    ...     ax.plot([x**power for x in range(5)])
    ...     return fig
    >>> explore(draw, [1, 2], label="power", alt="A power of x against x.")
    Explorer of power: 1, 2
    """
    values = list(values)
    if not 2 <= len(values) <= _MAX_FRAMES:
        raise ValueError(f"values must hold 2 to {_MAX_FRAMES} positions, not {len(values)}")
    if start is not None and start not in values:
        raise ValueError(f"start must be one of values, not {start!r}")
    if not label.strip() or not alt.strip():
        raise ValueError("label and alt must not be empty: a screen reader has nothing else")
    frames = [_draw_frame(draw, value, label, alt) for value in values]
    return Explorer(label, frames, 0 if start is None else values.index(start))


def _draw_frame(draw: Callable[[Any], Figure], value: Any, label: str, alt: str) -> _Frame:
    figure = draw(value)
    if not isinstance(figure, Figure):
        raise TypeError(f"draw must return its matplotlib figure, not {type(figure).__name__}")
    plt.close(figure)  # or the notebook would show every frame below the slider
    png = io.BytesIO()
    figure.savefig(png, format="png")
    text = f"{value:g}" if isinstance(value, float) else str(value)
    titles = [ax.get_title(side) for ax in figure.axes for side in ("left", "center")]
    description = " ".join([alt, f"Shown for {label}: {text}.", *filter(None, titles)])
    return _Frame(text, description, png.getvalue())
