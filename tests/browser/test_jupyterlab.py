"""JupyterLab as ``run.py lab`` starts it, on loopback, in a copy of the project's notebooks."""

import json
import os
import shutil
import subprocess
import sys
import time

import pytest
from playwright.sync_api import expect

from stochsim.course import Lab
from tools import ROOT

# JupyterLab would otherwise leave the cells that are out of view out of the page.
SETTINGS = {"windowingMode": "none"}


@pytest.fixture(scope="module")
def server(browser, tmp_path_factory):
    """Yield the server's record: its address and its token."""
    root = tmp_path_factory.mktemp("a course")
    for folder in ("book", "exercises", "tools"):
        shutil.copytree(ROOT / folder, root / folder)
    settings = root / "config/lab/user-settings/@jupyterlab/notebook-extension"
    settings.mkdir(parents=True)
    (settings / "tracker.jupyterlab-settings").write_text(json.dumps(SETTINGS))
    folders = {f"JUPYTER_{name.upper()}_DIR": str(root / name) for name in ("config", "runtime")}
    options = [
        "--no-browser",
        "--allow-root",
        "--ip=127.0.0.1",
        "--port=0",
        "--expose-app-in-browser",
    ]
    with subprocess.Popen(
        [sys.executable, "-m", "tools.lab", *options],
        cwd=root,
        env=os.environ | folders | {"JUPYTER_DATA_DIR": str(root / "data")},
        stdin=subprocess.DEVNULL,
    ) as process:
        try:
            deadline = time.monotonic() + 180
            # The server writes this file just after its record.
            while not list(root.glob("runtime/jpserver-*-open.html")):
                assert process.poll() is None and time.monotonic() < deadline
                time.sleep(0.2)
            yield json.loads(next(root.glob("runtime/jpserver-*.json")).read_text())
        finally:
            process.terminate()


def run_all(page, server, notebook):
    page.route(lambda url: not url.startswith(server["url"]), lambda route: route.abort())
    page.goto(f"{server['url']}lab/tree/{notebook}?reset&token={server['token']}")
    page.wait_for_function(
        "window.jupyterapp?.shell.currentWidget?.sessionContext?.kernelDisplayStatus == 'idle'"
    )
    page.get_by_role("menuitem", name="Run", exact=True).click()
    page.locator(".lm-Menu [data-command='runmenu:run-all']").click()


def test_a_lab_runs_and_says_which_tasks_are_open(page, server):
    run_all(page, server, "my-labs/lab1_products.ipynb")
    summary = page.locator(".jp-OutputArea-output", has_text="coding tasks passed")
    expect(summary).to_contain_text(f"Still open: {', '.join(Lab(1).tasks)}.", timeout=120_000)
    expect(page.locator("[data-mime-type='application/vnd.jupyter.stderr']")).to_have_count(0)


def test_a_live_explorer_responds(page, server):
    run_all(page, server, "book/01_monte_carlo.ipynb")
    explorer = page.locator(".widget-vbox").first
    picture, slider = explorer.locator("img"), explorer.get_by_role("slider")
    before = picture.get_attribute("src")
    slider.press("End" if float(slider.get_attribute("aria-valuenow")) == 0 else "Home")
    expect(picture).not_to_have_attribute("src", before, timeout=120_000)
