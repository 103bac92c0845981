"""The public names stay as they are, are documented, and depend on each other in one direction.

After adding a name or an option, record it: `python tests/test_public_interface.py`.
"""

import ast
import doctest
import importlib
import inspect
import pkgutil
import re
import sys
from configparser import ConfigParser
from dataclasses import fields, is_dataclass
from functools import cached_property
from importlib.metadata import packages_distributions
from importlib.util import resolve_name
from pathlib import Path

import pytest

import sds_nb

PINNED = Path(__file__).with_name("public_interface.txt")
MODULES = {
    found.name: importlib.import_module(found.name)
    for found in pkgutil.walk_packages(sds_nb.__path__, "sds_nb.")
    if not found.ispkg and found.name != "sds_nb._modidx"
}


def is_ours(value):
    return getattr(value, "__module__", "").startswith("sds_nb")


def members(cls):
    """The public methods and properties that this package gives a class, inherited ones included."""
    found = {}
    for base in filter(is_ours, reversed(cls.__mro__)):
        for name, member in vars(base).items():
            member = getattr(member, "__func__", member)
            wanted = isinstance(member, property | cached_property) or (
                inspect.isfunction(member) and is_ours(member)
            )
            if wanted and (not name.startswith("_") or name == "__call__"):
                found[name] = member
    return sorted(found.items())


def public():
    """Every public name of the modules, with the members of each class."""
    for module in MODULES.values():
        for name in sorted(module.__all__):
            value = getattr(module, name)
            yield f"{module.__name__}.{name}", value
            if inspect.isclass(value):
                yield from ((f"{module.__name__}.{name}.{key}", member) for key, member in members(value))


PUBLIC = dict(public())


class Shown(str):
    __repr__ = str.__str__


def signature(function):
    """Names, kinds and defaults. Annotations are left out: libraries' versions print them differently."""
    parameters = []
    for parameter in inspect.signature(function).parameters.values():
        default = parameter.default
        if is_dataclass(default) or inspect.isfunction(default):
            constants = (name.rpartition(".")[2] for name, value in PUBLIC.items() if value is default)
            default = Shown(next(constants, getattr(default, "__name__", repr(default))))
        parameters.append(parameter.replace(annotation=parameter.empty, default=default))
    return str(inspect.Signature([each for each in parameters if each.name not in ("self", "cls")]))


def describe(name, value):
    if inspect.isfunction(value):
        yield name + signature(value)
    elif inspect.isclass(value) and issubclass(value, BaseException):
        yield f"{name}: a kind of {value.__base__.__name__}"
    elif inspect.isclass(value):
        # A constructor that comes from a private base, as Fit's does, is internal.
        yield name + (signature(value) if "__init__" in vars(value) else "")
        if is_dataclass(value):
            yield from (f"{name}.{field.name}" for field in fields(value) if not field.name.startswith("_"))
    elif isinstance(value, dict):
        yield from (f"{name}[{key!r}]" for key in value)
    else:
        yield name


def interface():
    lines = ["# The public interface. To record an addition: python tests/test_public_interface.py"]
    for name in sorted(sds_nb.__all__):
        value = getattr(sds_nb, name)
        home = value.__name__ if inspect.ismodule(value) else f"{value.__module__}.{value.__name__}"
        lines.append(f"sds_nb.{name} = {home}")
    return lines + [line for name, value in PUBLIC.items() for line in describe(name, value)]


def test_names_and_signatures_are_as_pinned():
    pinned, today = set(PINNED.read_text(encoding="utf-8").splitlines()), set(interface())
    assert not pinned - today, "Gone or changed. Calls that work today must keep working."
    assert not today - pinned, "New. Record it with: python tests/test_public_interface.py"


def has_docstring(name, value):
    if not callable(value) and not isinstance(value, property | cached_property):
        return True
    # A dataclass without a docstring is given its signature as one.
    return bool(value.__doc__) and not value.__doc__.startswith(name.rpartition(".")[2] + "(")


def test_everything_public_has_a_docstring():
    assert [name for name, value in PUBLIC.items() if not has_docstring(name, value)] == []


def documented_parameters(function):
    section = re.search(r"(?ms)^Parameters\n-+\n(.*?)(?=^[\w ]+\n-+$|\Z)", inspect.getdoc(function) or "")
    headings = re.findall(r"(?m)^[^\s:][^:\n]*", section[1]) if section else []
    return set(re.findall(r"\w+", " ".join(headings)))


def test_docstrings_name_every_parameter():
    """Functions list their parameters. A method may have one line, but a list that it gives is complete."""
    wrong = {}
    for name, value in PUBLIC.items():
        if inspect.isfunction(value):
            actual, documented = set(inspect.signature(value).parameters), documented_parameters(value)
            if documented or not actual & {"self", "cls"}:
                wrong[name] = sorted((actual - {"self", "cls"}) ^ documented)
    assert {name: parameters for name, parameters in wrong.items() if parameters} == {}


EXAMPLES = [
    test for module in MODULES.values() for test in doctest.DocTestFinder().find(module) if test.examples
]


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_docstring_example(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    report = []
    outcome = doctest.DocTestRunner(verbose=False).run(example, out=report.append)
    assert not outcome.failed, "".join(report)


def test_the_main_functions_have_examples():
    main = [sds_nb.fit, sds_nb.fit_table, sds_nb.mcid, sds_nb.Design, sds_nb.IMCIDClassifier]
    assert {f"{each.__module__}.{each.__name__}" for each in main} <= {example.name for example in EXAMPLES}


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


def notebook_of(name):
    return re.search(r"nbs/(\w+)\.ipynb", inspect.getsource(MODULES[name]))[1]


def test_modules_import_only_from_earlier_notebooks():
    inside = [(name, imported) for name, imported in IMPORTS if imported.split(".")[0] == "sds_nb"]
    assert inside
    assert [(a, b) for a, b in inside if b not in MODULES or notebook_of(b) >= notebook_of(a)] == []


def test_the_method_knows_only_arrays():
    barred = ("sds_nb.analysis", "sds_nb.studies", "pandas")
    assert [(a, b) for a, b in IMPORTS if a.startswith("sds_nb.method.") and b.startswith(barred)] == []


def test_the_libraries_imported_are_those_declared():
    settings = ConfigParser()
    settings.read(Path(__file__).parents[1] / "settings.ini", encoding="utf-8")
    extras = [text for name, text in settings["extras"].items() if name not in ("test", "dev")]
    declared = set(re.findall(r"([\w-]+)>=", " ".join([settings["package"]["requirements"], *extras])))
    libraries = {imported.split(".")[0] for _, imported in IMPORTS} - {"sds_nb", *sys.stdlib_module_names}
    distributions = packages_distributions()
    assert {distributions.get(library, [library])[0].lower() for library in libraries} == declared


if __name__ == "__main__":
    PINNED.write_text("\n".join(interface()) + "\n", encoding="utf-8")
