"""Every notebook runs from top to bottom, doc-tests included."""

import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
import pytest

FOLDER = Path(__file__).parents[1] / "nbs"
NOTEBOOKS = sorted(FOLDER.glob("*.ipynb"))
LESSONS = [path for path in NOTEBOOKS if path.name.startswith("0")]


def each(notebooks):
    return pytest.mark.parametrize("notebook", notebooks, ids=lambda path: path.stem)


@each(LESSONS)
def test_lesson_runs_in_a_clean_jupyter_kernel(notebook, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    client = nbclient.NotebookClient(nbformat.read(notebook, 4), timeout=600)
    outputs = [output for cell in client.execute(cwd=FOLDER).cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not [output["text"] for output in outputs if output.get("name") == "stderr"]


@each([path for path in NOTEBOOKS if path not in LESSONS])
def test_notebook_runs(notebook):
    # One process each: parallel nbdev-test hangs at exit once joblib has started workers.
    command = [Path(sys.executable).with_name("nbdev-test"), notebook, "--n-workers", "0"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "Success" in done.stdout


def test_the_readme_links_to_every_notebook():
    readme = (FOLDER.parent / "README.md").read_text(encoding="utf-8")
    assert [path.name for path in NOTEBOOKS if f"(nbs/{path.name})" not in readme] == ["index.ipynb"]
