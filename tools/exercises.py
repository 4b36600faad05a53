"""Makes the student copy of a lab from its solution."""

import copy

from nbformat import NotebookNode
from nbgrader.preprocessors import ClearHiddenTests, ClearSolutions, ComputeChecksums, LockCells


def student_copy(solution: NotebookNode) -> NotebookNode:
    """Return the lab with stubs in place of the answers, and with no outputs."""
    notebook = copy.deepcopy(solution)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs, cell.execution_count = [], None
    for step in (LockCells(), ClearSolutions(), ClearHiddenTests(), ComputeChecksums()):
        notebook, _ = step.preprocess(notebook, {})
    return notebook
