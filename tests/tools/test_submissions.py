import pytest
from hypothesis import given
from hypothesis import strategies as st
from nbformat.v4 import new_code_cell, new_notebook

from tools.submissions import Cell, Unreadable, find_lab, read_cells, restore


def named(name, *, grade=False, solution=False):
    metadata = {"nbgrader": {"grade_id": name, "grade": grade, "solution": solution}}
    return new_code_cell(name, metadata=metadata)


LAB = new_notebook(
    cells=[
        named("setup"),
        named("a", solution=True),
        named("check_a", grade=True),
        named("b", solution=True),
        named("check_b", grade=True),
    ]
)
NAMES = [cell.source for cell in LAB.cells]


def sources(*cells):
    """A cell is the name of an untouched one, or a pair (name, source)."""
    pairs = [(cell, cell) if isinstance(cell, str) else cell for cell in cells]
    notebook, _ = restore([Cell(True, source, name) for name, source in pairs], LAB)
    return [cell.source for cell in notebook.cells]


def test_an_answer_retyped_in_a_new_cell_lies_between_its_stub_and_its_check():
    assert sources("setup", (None, "mine"), "b", "check_b") == [*NAMES[:2], "mine", *NAMES[2:]]


def test_a_notebook_that_lost_its_metadata_is_checked_at_its_end():
    assert sources((None, "mine")) == ["setup", "a", "b", "mine", "check_a", "check_b"]


def test_a_duplicated_stub_does_not_undo_the_answer_above_it():
    assert sources("setup", ("a", "mine"), "a", *NAMES[2:]) == ["setup", "mine", *NAMES[2:]]


@given(st.lists(st.tuples(st.sampled_from([*NAMES, None, "unknown"]), st.sampled_from("abxy"))))
def test_every_named_cell_comes_back_once_and_no_check_is_altered(pairs):
    notebook, _ = restore([Cell(True, source, name) for name, source in pairs], LAB)
    found = [(c.metadata.nbgrader.grade_id, c.source) for c in notebook.cells if c.metadata]
    assert sorted(name for name, _ in found) == sorted(NAMES)
    assert all(source == name for name, source in found if name not in ("a", "b"))


@pytest.mark.parametrize(
    "content", [b"", b"\xff\xd8\xff", b"[]", b'{"cells": [1]}', b'{"cells": [']
)
def test_a_file_that_is_no_notebook(tmp_path, content):
    (tmp_path / "x.ipynb").write_bytes(content)
    with pytest.raises(Unreadable, match="not a notebook"):
        read_cells(tmp_path / "x.ipynb")


def test_a_lab_is_known_by_its_code_before_its_name(tmp_path):
    for name in ("lab1_x.ipynb", "lab2_y.ipynb"):
        (tmp_path / name).touch()
    handed_in = tmp_path / "Lab 1 final.ipynb"
    assert find_lab(handed_in, [Cell(True, "lab = Lab(2)", None)], tmp_path).stem == "lab2_y"
    assert find_lab(handed_in, [], tmp_path).stem == "lab1_x"
    with pytest.raises(Unreadable, match="not one of the labs"):
        find_lab(tmp_path / "essay.ipynb", [], tmp_path)
