"""Each part of the package imports only those below it, and only libraries that are declared."""

import ast
import importlib
import inspect
import pkgutil
import re
import sys
from collections import Counter
from configparser import ConfigParser
from graphlib import TopologicalSorter
from importlib.metadata import packages_distributions
from importlib.util import resolve_name
from pathlib import Path

import pytest

import sds_nb

LAYERS = ["checks", "method", "tables", "cohort", "analysis", "studies"]
SUBPACKAGES = {
    "method": [
        "numerics",
        "true_scores",
        "classical",
        "solvers",
        "recommended",
        "clusters",
        "thresholds",
        "inference",
    ],
    "cohort": ["layout"],
    "analysis": ["model", "presentation", "report", "cli"],
}
MODULES = {
    found.name: importlib.import_module(found.name)
    for found in pkgutil.walk_packages(sds_nb.__path__, "sds_nb.")
    if not found.ispkg and not found.name.startswith("sds_nb._")
}


def imports(module):
    """The full name of whatever a module imports, inside functions and through `require` too."""
    for node in ast.walk(ast.parse(inspect.getsource(module))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            origin = resolve_name("." * node.level + (node.module or ""), module.__package__)
            for alias in node.names:
                yield f"{origin}.{alias.name}" if f"{origin}.{alias.name}" in MODULES else origin
        elif isinstance(node, ast.Call) and getattr(node.func, "id", None) == "require":
            yield ast.literal_eval(node.args[0])


IMPORTS = sorted({(name, imported) for name, module in MODULES.items() for imported in imports(module)})


INSIDE = [(name, imported) for name, imported in IMPORTS if imported.split(".")[0] == "sds_nb"]


def layer(name):
    return LAYERS.index(name.split(".")[1])


def test_no_part_imports_one_above_it():
    assert {layer(name) for name in MODULES} == set(range(len(LAYERS)))
    assert [(a, b) for a, b in INSIDE if b not in MODULES or layer(b) > layer(a)] == []


def test_no_modules_import_each_other_in_a_circle():
    needs = {name: [b for a, b in INSIDE if a == name] for name in MODULES}
    assert set(TopologicalSorter(needs).static_order()) == set(MODULES)


def room(name):
    """The subpackage that holds a module, or the module itself if it lies directly in its part."""
    return ".".join(name.split(".")[:3])


def test_no_subpackages_import_each_other_in_a_circle():
    needs = {room(name): set() for name in MODULES}
    for a, b in INSIDE:
        needs[room(a)] |= {room(b)} - {room(a)}
    assert set(TopologicalSorter(needs).static_order()) == set(needs)


@pytest.mark.parametrize("part", SUBPACKAGES)
def test_no_subpackage_imports_one_above_it(part):
    order = [f"sds_nb.{part}.{name}" for name in SUBPACKAGES[part]]
    assert {
        room(name) for name in MODULES if name.startswith(f"sds_nb.{part}.") and name != room(name)
    } == set(order)
    between = [(a, b) for a, b in INSIDE if {room(a), room(b)} <= set(order)]
    assert [(a, b) for a, b in between if order.index(room(b)) > order.index(room(a))] == []


def test_the_internals_mirror_the_package():
    for name, module in MODULES.items():
        if found := re.search(r"nbs/6_internals/([\w/]+)/\d+_(\w+)\.ipynb", inspect.getsource(module)):
            assert name == f"sds_nb.{found[1].replace('/', '.')}.{found[2]}"


def test_no_two_classes_share_a_name():
    trees = [ast.parse(inspect.getsource(module)) for module in MODULES.values()]
    names = Counter(node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_the_method_knows_only_arrays():
    assert [(a, b) for a, b in IMPORTS if layer(a) <= LAYERS.index("method") and b.startswith("pandas")] == []


def test_each_part_says_what_belongs_there():
    packages = [found.name for found in pkgutil.walk_packages(sds_nb.__path__, "sds_nb.") if found.ispkg]
    assert [name for name in packages if not importlib.import_module(name).__doc__] == []


def test_the_libraries_imported_are_those_declared():
    settings = ConfigParser()
    settings.read(Path(__file__).parents[1] / "settings.ini", encoding="utf-8")
    extras = [text for name, text in settings["extras"].items() if name not in ("test", "dev")]
    declared = set(re.findall(r"([\w-]+)>=", " ".join([settings["package"]["requirements"], *extras])))
    libraries = {imported.split(".")[0] for _, imported in IMPORTS} - {"sds_nb", *sys.stdlib_module_names}
    distributions = packages_distributions()
    assert {distributions.get(library, [library])[0].lower() for library in libraries} == declared
