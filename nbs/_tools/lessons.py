"""Fold the lessons' solutions and number their equations, or write a student's copy without solutions."""

import argparse
import itertools
import json
import re
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from cells import FOLDED, SOLUTION, Cell, directives_of, with_short_docstrings

BOOK = Path(__file__).resolve().parents[1]
Notebook = dict[str, Any]

EXERCISE = re.compile(r"(?m)^\*\*(\d+)\.\*\*")
NEW_TOPIC = re.compile(r"#|\*\*\d+\.\*\*")
OPEN_SOLUTION = re.compile(r"(?im)^#+ (worked )?(solutions?|answers)\W*$|^[*_]+(solution|answer)[ \d.:]*[*_]")
FOLD_ANSWERS = '#| hide\nimport runpy\n\nrunpy.run_path("../_tools/answers.py");'
INTERNAL_LINK = re.compile(r"\[([^\]]+)\]\((?:[^)]*6_internals/[^)]*|[^)]*(?:CONTRIBUTING|CHANGELOG)\.md)\)")
DISPLAYED = re.compile(r"(?s)\$\$(.+?)\$\$")
OUR_TAG = re.compile(r"\s*\\tag\{(\d+\.\d+\.\d+)\}")


def text_of(cell: Cell) -> str:
    return "".join(cell["source"])


def with_text(cell: Cell, text: str) -> Cell:
    return cell | {"source": text.strip("\n").splitlines(keepends=True)}


def code_cell(name: str, code: str) -> Cell:
    blank = {"cell_type": "code", "execution_count": None, "id": name, "metadata": {}, "outputs": []}
    return with_text(blank, code)


def fold_solutions(cells: list[Cell]) -> Iterator[Cell]:
    """Fold all from `*Solution.*` to the next exercise or heading. What is folded already stays so."""
    inside = False
    for cell in cells:
        text = text_of(cell)
        if cell["cell_type"] == "code":
            code = text.removeprefix("#| solution\n")
            yield with_text(cell, f"#| solution\n{code}" if inside else code) | {
                "metadata": FOLDED if inside else {}
            }
            continue
        question, marker, answer = text.partition("*Solution.*")
        if marker and question.strip():
            yield with_text(cell, question)
            cell = cell | {"id": cell["id"] + "s"}
        inside = bool(marker) or text.startswith(SOLUTION) or (inside and not NEW_TOPIC.match(text))
        if inside and not text.startswith(SOLUTION):
            summary = f"{SOLUTION}{'' if marker else ', continued'}</summary>"
            cell = with_text(cell, f"{summary}\n\n{(answer or text).strip()}\n\n</details>")
        yield cell


def number_equations(cells: list[Cell], lesson: str) -> list[Cell]:
    """Tag each displayed equation of lesson 1.2 as (1.2.1), (1.2.2), ... References to them follow."""
    counter, renumbered = itertools.count(1), {}

    def tagged(found: re.Match[str]) -> str:
        number = f"{lesson}.{next(counter)}"
        if old := OUR_TAG.search(found[1]):
            renumbered[f"({old[1]})"] = f"({number})"
        return f"$${OUR_TAG.sub('', found[1]).rstrip()} \\tag{{{number}}}$$"

    def referred(found: re.Match[str]) -> str:
        return renumbered.get(found[0], found[0])

    prose = [k for k, cell in enumerate(cells) if cell["cell_type"] == "markdown"]
    texts = {k: text_of(cells[k]) for k in prose}
    texts |= {k: DISPLAYED.sub(tagged, text) for k, text in texts.items() if not text.startswith(SOLUTION)}
    texts = {k: re.sub(r"\(\d+\.\d+\.\d+\)", referred, text) for k, text in texts.items()}
    return [with_text(cell, texts[k]) if k in texts else cell for k, cell in enumerate(cells)]


def with_answers_folded(cells: list[Cell]) -> list[Cell]:
    """Before the first solution that has code, a cell that makes Jupyter fold what solutions print."""
    if not any(cell["metadata"] == FOLDED for cell in cells):
        return cells
    first = next(
        k
        for k, cell in enumerate(cells)
        if EXERCISE.search(text_of(cell)) or text_of(cell).startswith(SOLUTION)
    )
    return [*cells[:first], code_cell("answers", FOLD_ANSWERS), *cells[first:]]


def tidied(notebook: Notebook, path: Path) -> Notebook:
    cells = [cell for cell in notebook["cells"] if cell["id"] != "answers"]
    cells = with_answers_folded(list(fold_solutions(cells)))
    return notebook | {"cells": number_equations(cells, f"{path.parent.name[0]}.{int(path.name[:2])}")}


def faults(notebook: Notebook) -> Iterator[str]:
    """What would make a reader of a tidy lesson lose an exercise, or see a solution unasked."""
    asked, solved = [], set()
    for text in (text_of(cell) for cell in notebook["cells"] if cell["cell_type"] == "markdown"):
        if text.startswith(SOLUTION):
            solved.update(asked[-1:])
            yield from (f"exercise {number} is inside a solution" for number in EXERCISE.findall(text))
        else:
            asked += map(int, EXERCISE.findall(text))
            if OPEN_SOLUTION.search(text):
                yield "a solution is not folded: start it with *Solution.*"
    if asked != list(range(1, len(asked) + 1)):
        yield f"the exercises are numbered {asked}"
    yield from (f"exercise {number} has no folded solution" for number in asked if number not in solved)


def for_students(notebook: Notebook) -> Notebook:
    """A reading edition. Each solution gives way to an empty cell, and the machinery is left out."""
    cells: list[Cell] = []
    for cell in notebook["cells"]:
        text, directives = text_of(cell), directives_of(cell)
        # A slider is hidden only because the site cannot run it.
        hidden = "hide" in directives and "eval:false" not in directives
        if text.startswith(f"{SOLUTION}</summary>"):
            cells.append(code_cell(cell["id"], "# Your answer"))
        elif cell["cell_type"] == "markdown" and not text.startswith(SOLUTION):
            cells.append(with_text(cell, INTERNAL_LINK.sub(r"\1", text)))
        elif cell["cell_type"] == "code" and not hidden and "solution" not in directives:
            code = with_short_docstrings(re.sub(r"(?m)^#\|.*\n?", "", text))
            cells += [with_text(cell, code)] if code.strip() else []
    return notebook | {"cells": cells}


def copy_for_students(copy: Path) -> None:
    shutil.copytree(
        BOOK,
        copy,
        ignore=shutil.ignore_patterns(
            "_*", ".*", "6_internals", "my_steps", "reference", "changelog.md", "contributing.md"
        ),
    )
    for path, notebook in lessons(copy):
        write(path, tidied(notebook, path))
    for path in copy.rglob("*.ipynb"):
        write(path, for_students(json.loads(path.read_bytes())))


def lessons(book: Path) -> Iterator[tuple[Path, Notebook]]:
    for path in sorted(book.glob("[1-57]_*/*.ipynb")):
        yield path, json.loads(path.read_bytes())


def write(path: Path, notebook: Notebook) -> None:
    path.write_bytes((json.dumps(notebook, indent=1, ensure_ascii=False, sort_keys=True) + "\n").encode())


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    either = parser.add_mutually_exclusive_group().add_argument
    either("--check", action="store_true", help="write nothing, and fail if a lesson is not tidy")
    either("--student-copy", type=Path, metavar="FOLDER", help="copy the book to a new folder")
    given = parser.parse_args(argv)
    if (copy := given.student_copy) is not None:
        if copy.exists() or copy.resolve().is_relative_to(BOOK):
            parser.error(f"{copy} must be a new folder, outside the book")
        copy_for_students(copy)
        return
    stale = {path: tidy for path, notebook in lessons(BOOK) if (tidy := tidied(notebook, path)) != notebook}
    if given.check and stale:
        names = ", ".join(path.name for path in stale)
        raise SystemExit(f"Not tidy: {names}. Run `python nbs/_tools/lessons.py` and commit the result.")
    for path, notebook in stale.items():
        write(path, notebook)
    if found := [f"{path.name}: {fault}" for path, notebook in lessons(BOOK) for fault in faults(notebook)]:
        raise SystemExit("\n".join(found))


if __name__ == "__main__":
    main()
