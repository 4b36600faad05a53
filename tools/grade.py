"""Mark students' notebooks with nbgrader. This runs the students' code with your permissions."""

import argparse
import csv
import sys
import tempfile
from pathlib import Path

from nbclient.exceptions import DeadKernelError
from nbformat import NotebookNode
from nbgrader.preprocessors import Execute, LimitOutput
from nbgrader.utils import determine_grade, is_grade, is_solution, setenv

from stochsim.course.lab import GRADING_VARIABLE, Verdict
from tools import ROOT, notebooks, submissions

COLUMNS = [
    "student",
    "lab",
    "code_marks",
    "code_out_of",
    "written_attempted",
    "written_out_of",
    "not_passed",
    "problems",
    "file",
]


def execute(notebook: NotebookNode, timeout: int) -> list[str]:
    """Run the notebook in place, in an empty folder, and return what cut it short."""
    problems = []
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder,
        setenv(**{GRADING_VARIABLE: "autograde"}),
    ):
        executor = Execute(timeout=timeout, shutdown_kernel="immediate", record_timing=False)
        try:
            executor.preprocess(notebook, {"metadata": {"path": folder}})
        except DeadKernelError:
            problems.append("the kernel died, so later checks did not run")
    for number, cell in enumerate(notebook.cells, start=1):
        if any(output.get("ename") == "CellTimeoutError" for output in cell.get("outputs", [])):
            name = cell.metadata.get("nbgrader", {}).get("grade_id", number)
            problems.append(f"cell {name} timed out after {timeout} s")
    LimitOutput().preprocess(notebook, {})
    return problems


def score(notebook: NotebookNode) -> dict[str, str]:
    """Return the marks for the code, and what the written answers could still earn."""
    code = code_total = attempted = written_total = 0.0
    not_passed = []
    for cell in filter(is_grade, notebook.cells):
        earned, points = determine_grade(cell)
        if is_solution(cell):
            written_total += points
            attempted += points if earned is None and cell.source.strip() else 0
            continue
        code_total += points
        task = cell.metadata.nbgrader.grade_id.removeprefix("check_")
        printed = "".join(output.get("text", "") for output in cell.outputs)
        # nbgrader gives full marks to any cell without an error, even one that never ran.
        if earned and str(Verdict(task, "passed")) in printed.splitlines():
            code += earned
        else:
            not_passed.append(task)
    return {
        "code_marks": f"{code:g}",
        "code_out_of": f"{code_total:g}",
        "written_attempted": f"{attempted:g}",
        "written_out_of": f"{written_total:g}",
        "not_passed": " ".join(not_passed),
    }


def grade(path: Path, marked: Path, timeout: int) -> dict[str, str]:
    """Return one submission's columns, and write its executed copy to ``marked``."""
    cells = submissions.read_cells(path)
    lab = submissions.find_lab(path, cells, ROOT / "exercises")
    notebook, problems = submissions.restore(cells, notebooks.read(lab))
    problems += execute(notebook, timeout)
    marked.parent.mkdir(parents=True, exist_ok=True)
    notebooks.write(notebook, marked)
    return {"lab": lab.stem, **score(notebook), "problems": "; ".join(problems)}


def as_text(entry: str) -> str:
    """Keep a spreadsheet from reading a student's file name as a formula."""
    return f"'{entry}" if entry.lstrip().startswith(("=", "+", "-", "@")) else entry


def grade_folder(folder: Path, files: list[Path], out: Path, timeout: int) -> None:
    """Write marks.csv a row at a time, so that an interruption keeps the marks so far."""
    # Excel needs the byte-order mark to read accented names.
    with (out / "marks.csv").open("x", newline="", encoding="utf-8-sig", errors="replace") as file:
        writer = csv.DictWriter(file, COLUMNS, quoting=csv.QUOTE_ALL)
        writer.writeheader()
        for name in files:
            row = {"student": name.parts[0] if name.parent.name else name.stem}
            try:
                row |= grade(folder / name, out / "notebooks" / name, timeout)
            except submissions.Unreadable as problem:
                row["problems"] = str(problem)
            except Exception as error:  # one submission must not cost the others their marks
                row["problems"] = f"grading failed: {error!r}"
            row["file"] = name.as_posix()
            writer.writerow({column: as_text(entry) for column, entry in row.items()})
            file.flush()
            marks = f"{row['code_marks']}/{row['code_out_of']}" if "lab" in row else "no mark"
            print(f"{row['file']!r}: {marks}  {row['problems']}".rstrip(), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python run.py grade", description=__doc__)
    parser.add_argument("folder", type=Path, help="holds STUDENT.ipynb or STUDENT/ANY.ipynb")
    parser.add_argument("--out", type=Path, default=Path("grades"), help="default: grades")
    parser.add_argument("--timeout", type=int, default=120, help="seconds a cell; default: 120")
    args = parser.parse_args()
    folder, out = args.folder.resolve(), args.out.resolve()
    names = [path.relative_to(folder) for path in sorted(folder.rglob("*")) if path.is_file()]
    files = [name for name in names if not any(p.startswith((".", "__")) for p in name.parts)]
    if not files:
        parser.error(f"{folder} is not a folder with submissions in it")
    if args.timeout < 1:
        parser.error("--timeout must be at least 1")
    if out.is_relative_to(folder):
        parser.error("--out must lie outside the folder of submissions, which is never altered")
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        parser.error(f"{out} is not empty and may hold marks: choose another with --out")
    out.mkdir(parents=True, exist_ok=True)
    try:
        grade_folder(folder, files, out, args.timeout)
    except KeyboardInterrupt:
        sys.exit(f"Interrupted. The marks so far are in {out / 'marks.csv'}")
    print(f"The marks are in {out / 'marks.csv'}")


if __name__ == "__main__":
    main()
