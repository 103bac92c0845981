"""Every notebook runs from top to bottom, doc-tests included."""

import re
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
import pytest

FOLDER = Path(__file__).parents[1] / "nbs"
NOTEBOOKS = sorted(path for path in FOLDER.rglob("*.ipynb") if ".ipynb_checkpoints" not in path.parts)
LESSONS = [path for path in NOTEBOOKS if path.parent.name in ("1_method", "2_theory", "3_recommended")]


def draws(notebook):
    return '"image/png"' in notebook.read_text(encoding="utf-8")


def each(notebooks):
    cases = [
        pytest.param(path, id=f"{path.parent.name}/{path.stem}", marks=pytest.mark.slow) for path in notebooks
    ]
    return pytest.mark.parametrize("notebook", cases)


def cells(notebook):
    return nbformat.read(notebook, 4).cells


def outputs_in_a_kernel(notebook):
    client = nbclient.NotebookClient(nbformat.read(notebook, 4), timeout=600)
    # To mirror a slider's output, nbclient writes to the socket on which it awaits the cell's reply. Now and
    # then it so misses the reply's arrival, and sits out the whole timeout. We need no mirror.
    client.comm_open_handlers.clear()
    return [
        output for cell in client.execute(cwd=notebook.parent).cells for output in cell.get("outputs", [])
    ]


@each(LESSONS)
def test_lesson_runs_in_a_clean_jupyter_kernel(notebook, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    outputs = outputs_in_a_kernel(notebook)
    assert draws(notebook) == any("image/png" in output.get("data", {}) for output in outputs)
    assert not [output["text"] for output in outputs if output.get("name") == "stderr"]


@each([path for path in NOTEBOOKS if path not in LESSONS])
def test_notebook_runs(notebook):
    # One process each: parallel nbdev-test hangs at exit once joblib has started workers.
    command = [Path(sys.executable).with_name("nbdev-test"), notebook, "--n-workers", "0"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "Success" in done.stdout


@pytest.fixture(scope="module")
def reading_edition(tmp_path_factory):
    copy = tmp_path_factory.mktemp("students") / "book"
    subprocess.run([sys.executable, FOLDER / "_tools" / "lessons.py", "--student-copy", copy], check=True)
    return copy


@each([path for path in LESSONS if path.parent.name == "1_method"])
def test_the_students_copy_runs(notebook, reading_edition):
    outputs = outputs_in_a_kernel(reading_edition / notebook.relative_to(FOLDER))
    assert outputs and not [output for output in outputs if output["output_type"] == "error"]


def test_every_figure_says_what_it_shows():
    bare = [
        (path.name, cell.id)
        for path in NOTEBOOKS
        for cell in cells(path)
        if any("image/png" in output.get("data", {}) for output in cell.get("outputs", []))
        and not re.search(r"(?m)^#\| fig-alt: .{20}", cell.source)
    ]
    assert bare == []


def test_no_numbered_equation_has_a_line_break():
    """Sphinx wraps such an equation in `split`, where MathJax refuses a tag. A matrix can use `\\cr`."""
    prose = [cell.source for path in NOTEBOOKS for cell in cells(path) if cell.cell_type == "markdown"]
    equations = [each for text in prose for each in re.findall(r"(?s)\$\$(.+?)\$\$", text)]
    assert equations and [each for each in equations if r"\tag" in each and r"\\" in each] == []


def test_every_figure_has_the_books_style():
    unstyled = [path for path in filter(draws, NOTEBOOKS) if "sds_nb.book" not in path.read_text("utf-8")]
    assert unstyled == []


def test_every_lesson_of_the_method_has_a_figure():
    assert [path for path in LESSONS if path.parent.name != "2_theory" and not draws(path)] == []


def test_numbers_start_again_in_each_folder_and_skip_nothing():
    for folder in {path.parent for path in NOTEBOOKS} - {FOLDER}:
        numbers = [path.name.split("_")[0] for path in NOTEBOOKS if path.parent == folder]
        assert numbers == [f"{number:02}" for number in range(len(numbers))], folder


def test_a_link_that_names_a_lesson_leads_to_that_number():
    links = [
        (path.name, int(part), int(number), (path.parent / target).resolve())
        for path in NOTEBOOKS
        for part, number, target in re.findall(
            r"\[[Ll]esson (\d)\.(\d+)\]\(([^)#]+)", path.read_text("utf-8")
        )
    ]
    assert links
    for name, part, number, target in links:
        assert target.exists() and (int(target.parent.name[0]), int(target.name[:2])) == (part, number), name
