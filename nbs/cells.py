"""What a reader sees of a notebook. The site and the README share these rules."""

from collections.abc import Iterator
from typing import Any

Cell = dict[str, Any]


def shown_cells(notebook: dict[str, Any]) -> Iterator[Cell]:
    """The cells without their `#|` lines. `#| hide` drops a cell, and `#| echo: false` its code."""
    for cell in notebook["cells"]:
        lines = "".join(cell["source"]).splitlines()
        directives = {"".join(line[2:].split()) for line in lines if line.startswith("#|")}
        source = "\n".join(line for line in lines if not line.startswith("#|")).strip("\n")
        if source and "hide" not in directives:
            tags = ["remove-input"] if "echo:false" in directives else []
            yield cell | {"source": source, "metadata": {"tags": tags}}
