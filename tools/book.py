"""Build the book, or some of its pages, as HTML."""

import argparse
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

import yaml

from tools import ROOT

Settings = dict[str, Any]


def settings() -> tuple[Settings, Settings]:
    """Return the book's configuration and its table of contents."""
    config, toc = (
        yaml.safe_load((ROOT / name).read_text(encoding="utf-8"))
        for name in ("_config.yml", "_toc.yml")
    )
    return config, toc


def without_solutions(config: Settings, toc: Settings) -> None:
    """Hide solutions/ from Sphinx, so that it reaches no page, download or search index."""
    config["sphinx"]["config"]["include_patterns"].remove("solutions/*")
    for part in toc["parts"]:
        for chapter in part["chapters"]:
            if chapter["file"].startswith("exercises/"):
                del chapter["sections"]


def only_pages(config: Settings, toc: Settings, pages: list[str], folder: Path) -> None:
    """Cut the book down to ``pages``, whose links to the rest of it then cannot be checked."""
    pages = list(dict.fromkeys(["book/bibliography.md", *pages]))
    root, *rest = (page.rpartition(".")[0] for page in pages)
    toc.update(root=root, parts=[{"caption": "Preview", "numbered": 2, "chapters": []}])
    toc["parts"][0]["chapters"] += [{"file": name} for name in rest]
    if not rest:
        del toc["parts"]
    config["execute"].update(execute_notebooks="cache", cache=str(folder / "cache"))
    sphinx = config["sphinx"]["config"]
    sphinx["include_patterns"] = pages
    sphinx["suppress_warnings"] += ["myst.xref_missing", "ref.doc"]
    sphinx["nitpick_ignore_regex"] += [["std:ref", r"ch-\d+"], ["py:.*", r"stochsim\..*"]]


def build(config: Settings, toc: Settings, folder: Path) -> int:
    """Build into ``folder/_build/html``, with warnings as errors; return the exit status."""
    output = folder / "_build"
    # Pages of an earlier build must not linger: they may be solutions.
    for stale in ("html", ".doctrees", "jupyter_execute"):
        if (output / stale).exists():
            shutil.rmtree(output / stale)
    output.mkdir(parents=True, exist_ok=True)
    command = [sys.executable, "-c", "from jupyter_book.cli.main import main; main()", "build"]
    command += [str(ROOT), "--path-output", str(folder), "-W", "-n", "--keep-going", "--all"]
    for name, content in (("config", config), ("toc", toc)):
        path = output / f"_{name}.yml"
        path.write_text(yaml.safe_dump(content), encoding="utf-8")
        command += [f"--{name}", str(path)]
    if config["execute"]["execute_notebooks"] != "force":
        command.append("-q")  # only the full build is long enough to need a report of progress
    return subprocess.run(command, cwd=ROOT).returncode


def main() -> None:
    parser = argparse.ArgumentParser(prog="python run.py build", description=__doc__)
    parser.add_argument("pages", nargs="*", type=Path, help="default: the whole book")
    parser.add_argument("--no-solutions", action="store_true", help="leave out the labs' solutions")
    parser.add_argument("--out", type=Path, help="build into OUT/_build/html")
    args = parser.parse_args()
    paths = [page.resolve() for page in args.pages]
    for path in paths:
        if not (path.is_file() and path.is_relative_to(ROOT)):
            parser.error(f"{path} is not a page of the book")
    if paths and args.no_solutions:
        parser.error("--no-solutions applies to the whole book, so name no pages")
    pages = [path.relative_to(ROOT).as_posix() for path in paths]
    folder = (args.out or (ROOT / "_build" / "preview" if pages else ROOT)).resolve()

    config, toc = settings()
    if pages:
        only_pages(config, toc, pages, folder)
    elif args.no_solutions or not (ROOT / "solutions").is_dir():  # a student's copy has none
        without_solutions(config, toc)
    if build(config, toc, folder):
        sys.exit("The build failed: see the warnings above.")
    for page in pages or ["index"]:
        print("Open", (folder / "_build" / "html" / page).with_suffix(".html").as_uri())


if __name__ == "__main__":
    main()
