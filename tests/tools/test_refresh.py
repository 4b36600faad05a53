"""A notebook goes through refresh and then nbval, with the project's own settings."""

import os
import shutil
import subprocess
import sys

from nbformat.v4 import new_code_cell, new_notebook

from tools import ROOT, notebooks


def python(*arguments, cwd):
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    return subprocess.run(
        [sys.executable, "-m", *arguments], cwd=cwd, env=environment, capture_output=True, text=True
    )


def test_nbval_passes_a_refreshed_notebook_and_fails_a_wrong_number(tmp_path):
    sources = [
        "import matplotlib.pyplot as plt\nfrom stochsim.course import explore, table",
        "plt.plot([1, 2])\nplt.show()",
        "explore(lambda v: plt.subplots()[0], [1, 2], label='v', alt='Empty axes.')",
        "print(1.25 * 3)",
        "table(['x'], [[1.25 * 3]])",
    ]
    right, wrong = tmp_path / "right.ipynb", tmp_path / "wrong.ipynb"
    notebooks.write(new_notebook(cells=[new_code_cell(source) for source in sources]), right)
    assert python("tools.refresh", right.name, cwd=tmp_path).returncode == 0
    stored = right.read_text(encoding="utf-8")
    assert "<Figure" in stored and "image/png" not in stored and "base64" not in stored
    assert stored.count("3.75") == 2
    wrong.write_text(stored.replace("3.75", "3.76"), encoding="utf-8")

    shutil.copy(ROOT / "conftest.py", tmp_path)
    result = python("pytest", "--nbval", "-q", "--tb=no", cwd=tmp_path)
    assert result.returncode == 1
    assert "2 failed, 8 passed" in result.stdout
    assert "wrong.ipynb::Cell 3" in result.stdout and "wrong.ipynb::Cell 4" in result.stdout


def test_a_notebook_that_fails_is_left_as_it_was(tmp_path):
    path = tmp_path / "broken.ipynb"
    notebooks.write(new_notebook(cells=[new_code_cell("1 / 0")]), path)
    before = path.read_bytes()
    result = python("tools.refresh", path.name, cwd=tmp_path)
    assert result.returncode == 1 and "ZeroDivisionError" in result.stderr
    assert path.read_bytes() == before
