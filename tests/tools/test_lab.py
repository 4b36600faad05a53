from tools.lab import copy_missing


def test_a_students_work_is_never_overwritten(tmp_path):
    exercises, work = tmp_path / "exercises", tmp_path / "my labs"
    exercises.mkdir()
    (exercises / "lab1.ipynb").write_text("stub")
    assert copy_missing(exercises, work) == ["lab1.ipynb"]
    (work / "lab1.ipynb").write_text("two hours of work")
    (exercises / "lab1.ipynb").write_text("a newer stub")
    (exercises / "lab2.ipynb").write_text("another stub")
    assert copy_missing(exercises, work) == ["lab2.ipynb"]
    assert (work / "lab1.ipynb").read_text() == "two hours of work"
    assert (work / "lab2.ipynb").read_text() == "another stub"
