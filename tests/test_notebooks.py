"""Every notebook runs from top to bottom, doc-tests included."""

import subprocess
import sys
from pathlib import Path

import pytest

NOTEBOOKS = sorted((Path(__file__).parents[1] / "nbs").glob("*.ipynb"))


@pytest.mark.parametrize("notebook", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook_runs(notebook):
    # One process each: parallel nbdev-test hangs at exit once joblib has started workers.
    command = [Path(sys.executable).with_name("nbdev-test"), notebook, "--n-workers", "0"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "Success" in done.stdout
