"""The rules of docs/writing.md that a program can check."""

import re

import pytest

from tools import ROOT, book, notebooks

CHAPTERS = sorted(ROOT.glob("book/*.ipynb"))


def each(paths):
    return pytest.mark.parametrize("path", paths, ids=lambda path: path.stem)


def text(path, kind):
    return "\n\n".join(c.source for c in notebooks.read(path).cells if c.cell_type == kind)


def figure_cells(path):
    return [
        cell
        for cell in notebooks.read(path).cells
        for output in cell.get("outputs", [])
        if output.get("data", {}).get("text/plain", "").startswith("<Figure")
    ]


def test_the_table_of_contents_lists_every_page():
    _, toc = book.settings()
    entries = [chapter for part in toc["parts"] for chapter in part["chapters"]]
    entries += [section for chapter in entries for section in chapter.get("sections", [])]
    pages = {
        f"{folder}/{path.stem}"
        for folder in ("book", "exercises", "solutions")
        for path in (ROOT / folder).iterdir()
        if path.suffix in (".md", ".ipynb")
    }
    assert pages == {toc["root"], *(entry["file"] for entry in entries)}


@each(notebooks.sources())
def test_stored_as_refresh_leaves_it(path):
    """nbval compares nothing in a cell that was stored unexecuted."""
    notebook = notebooks.read(path)
    assert notebook == notebooks.stored_form(notebook), "run: python run.py refresh"
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    for cell in code:
        assert "nbval" not in f"{cell.source} {cell.metadata}".lower(), "a cell escapes nbval"
        for output in cell.outputs:
            assert output.output_type != "error" and output.get("name") != "stderr", output


@each(notebooks.sources())
def test_every_figure_is_described(path):
    for cell in figure_cells(path):
        options = cell.metadata.get("mystnb", {})
        assert len(options.get("image", {}).get("alt", "")) >= 20, cell.source
        assert sum("data" in output for output in cell.outputs) == 1, cell.source
        if path in CHAPTERS:
            assert options.get("figure", {}).keys() == {"name", "caption"}, cell.source


@each(CHAPTERS)
def test_a_chapter_has_its_parts(path):
    prose, code = text(path, "markdown"), text(path, "code")
    assert prose.startswith(f"(ch-{path.stem[:2]})=\n# ")
    assert re.search(r"\{prf:(theorem|proposition)\}", prose) and "{prf:proof}" in prose
    assert re.search(r"\{prf:(definition|algorithm)\}", prose)
    assert re.search(r"\bnp\.", code) and re.search(r"\bss\.|from stochsim(?!\.course)", code)
    assert len(figure_cells(path)) >= 2
    assert "explore(" in code
    assert len(re.findall(r"\{dropdown\} Answer", prose)) >= prose.count("} Quick check") >= 2
    for section in ("Summary", "Exercises", "Further reading"):
        assert f"\n## {section}\n" in prose + "\n"
    assert "{cite" in prose.partition("## Further reading")[2]
    assert "../solutions/" not in prose, "a build may leave the solutions out"


@each(CHAPTERS)
def test_a_chapter_has_six_solved_exercises(path):
    prose = text(path, "markdown")
    exercises = re.findall(r"\{exercise(?:-start)?\} *(\w*).*\n:label: (\S+)", prose)
    solved = re.findall(r"\{solution(?:-start)?\} (\S+)\n(?::label: .*\n)?:class: dropdown", prose)
    assert len(exercises) >= 6
    assert {kind for kind, _ in exercises} == {"Pen", "Computer"}
    assert solved == [label for _, label in exercises]
