"""The style, tables and explorers, short of a browser."""

import matplotlib.pyplot as plt
import pytest
from bs4 import BeautifulSoup

from stochsim.course import explore, panels, table, use_style

MARKUP = '"><script>alert(1)</script>'


def draw(value):
    fig, ax = plt.subplots(figsize=(1, 1))
    ax.set(title=f"at {value}", xticks=[], yticks=[])
    return fig


def test_figures_are_opaque_and_keep_their_width():
    with plt.rc_context():
        use_style()
        one, (three, axes) = plt.figure(), panels(3)
    plt.close("all")
    assert one.get_facecolor() == (1, 1, 1, 1)
    assert one.get_figwidth() == three.get_figwidth() == 5.6
    assert len(axes) == 3


def test_both_views_of_an_explorer_show_the_same_frames():
    explorer = explore(draw, [0.1, 0.1 + 0.2, 1.0], label="b", alt="A box.", start=1.0)
    assert repr(explorer) == "Explorer of b: 0.1, 0.3, 1"
    assert not plt.get_fignums()
    frames = BeautifulSoup(explorer.html(), "html.parser").select("img")
    assert [frame.has_attr("hidden") for frame in frames] == [True, True, False]
    assert frames[0]["alt"] == "A box. Shown for b: 0.1. at 0.1"
    slider, picture = explorer.widget().children
    assert frames[2]["src"] in picture.value
    slider.index = 0
    assert frames[0]["src"] in picture.value and frames[2]["src"] not in picture.value


def test_text_stays_text():
    for html in (
        explore(draw, [MARKUP, "b"], label=MARKUP, alt=MARKUP).html(),
        table([MARKUP], [[MARKUP]])._repr_html_(),
    ):
        page = BeautifulSoup(html, "html.parser")
        assert not page.select("script")
        assert page.get_text() == 2 * MARKUP


@pytest.mark.parametrize(
    ("change", "name"),
    [({"values": [1]}, "values"), ({"start": 7}, "start"), ({"alt": ""}, "alt")],
)
def test_explore_refuses(change, name):
    with pytest.raises(ValueError, match=name):
        explore(draw, **({"values": [1, 2], "label": "b", "alt": "A box."} | change))


def test_draw_must_return_its_figure():
    with pytest.raises(TypeError, match="draw must return"):
        explore(lambda value: None, [1, 2], label="b", alt="A box.")


def test_table_formats_numbers_only():
    rows = [(1000, 1 / 3), ("none", "—")]
    assert table(["n", "p"], rows, formats={"n": ","}).rows[1:] == [
        ["1,000", "0.3333"],
        ["none", "—"],
    ]
    with pytest.raises(ValueError, match="2 entries"):
        table(["n", "p"], [(1,)])
    with pytest.raises(ValueError, match="'q'"):
        table(["n", "p"], rows, formats={"q": "g"})
