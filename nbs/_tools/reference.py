"""The site's reference: a page for each public object, written when the site is built."""

import importlib
import inspect
import pkgutil
import re
from functools import cache
from itertools import groupby
from pathlib import Path
from types import ModuleType
from typing import Any

import sds_nb

OPENING = """Reference
=========

Each public name has a page. Most work needs only the first two sections, after ``import sds_nb as sds``.
These names keep working from one release to the next. **A name that is not listed here is internal**,
even if it has no leading underscore, and may change.

Every example runs as a test. It takes for granted ``import numpy as np, pandas as pd, sds_nb as sds``
and the names in its own module. A method's example goes on from that of its class.
"""


@cache
def modules() -> list[ModuleType]:
    return [importlib.import_module(each.name) for each in pkgutil.walk_packages(sds_nb.__path__, "sds_nb.")]


@cache
def public() -> dict[str, Any]:
    """Each public object once, by its shortest path: the package's first, then its plots, then the rest."""
    found = {f"sds_nb.{name}": getattr(sds_nb, name) for name in sds_nb.__all__ if name != "plots"}
    found = dict(sorted(found.items(), key=lambda item: (inspect.isclass(item[1]), item[0])))
    for module in [sds_nb.plots, *modules()]:
        for name in getattr(module, "__all__", ()):
            value = getattr(module, name)
            if not any(value is each for each in found.values()):
                found[f"{module.__name__}.{name}"] = value
    return found


def page_of(path: str) -> str:
    """A page's name. A class is marked, as some systems take mcid and MCID for one file."""
    return f"{path}.class" if inspect.isclass(public()[path]) else path


@cache
def home(path: str) -> ModuleType:
    """The module that defines an object, which may be public under another path."""
    value, name = public()[path], path.rpartition(".")[2]
    if inspect.isfunction(value) or inspect.isclass(value):
        return inspect.getmodule(value)
    holders = (module for module in modules() if vars(module).get(name) is value)
    return next(module for module in holders if re.search(rf"(?m)^{name}\b.*=", inspect.getsource(module)))


@cache
def notebook_of(path: str) -> str:
    """The notebook that defines an object, which is also its source."""
    return re.search(r"nbs/([\w/]+)\.ipynb", inspect.getsource(home(path)))[1]


def defined_in(notebook: str) -> dict[str, str]:
    """The pages of the objects that a notebook defines."""
    return {path: page_of(path) for path in public() if notebook_of(path) == notebook}


def directive(path: str) -> str:
    value = public()[path]
    if inspect.isfunction(value):
        return f".. autofunction:: {path}"
    if not inspect.isclass(value):
        return f".. autodata:: {home(path).__name__}.{path.rpartition('.')[2]}\n   :no-value:"
    if issubclass(value, BaseException):
        return f".. autoexception:: {path}\n   :show-inheritance:"
    # Users get these from functions: their constructors are internal.
    heading = f".. autoclass:: {path}{'()' if value in (sds_nb.Fit, sds_nb.Rule) else ''}"
    return f"{heading}\n   :members:\n   :inherited-members:\n   :special-members: __call__"


def write_pages(folder: Path) -> None:
    folder.mkdir(exist_ok=True)
    index = [OPENING]
    for module, paths in groupby(public(), key=lambda path: path.rpartition(".")[0]):
        title = "sds_nb.plots" if module == sds_nb.plots.__name__ else module
        index.append(f"{title}\n{'-' * len(title)}\n\n.. toctree::\n   :titlesonly:\n")
        for path in paths:
            name = path.rpartition(".")[2]
            source = f"From ``{title}``. Defined and explained in :doc:`/{notebook_of(path)}`."
            page = f"{name}\n{'=' * len(name)}\n\n{source}\n\n{directive(path)}\n"
            (folder / f"{page_of(path)}.rst").write_text(page, encoding="utf-8")
            index.append(f"   {page_of(path)}")
        index.append("")
    (folder / "index.rst").write_text("\n".join(index), encoding="utf-8")
