"""The public names keep working where they were released, and are documented.

After adding a name or an option, record it: `python tests/test_public_interface.py`.
"""

import ast
import copy
import doctest
import importlib
import inspect
import pkgutil
import re
import subprocess
import sys
from dataclasses import fields, is_dataclass
from functools import cached_property
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import sds_nb

PINNED = Path(__file__).with_name("public_interface.txt")
RELEASES = Path(__file__).with_name("reference")
MODULES = {
    found.name: importlib.import_module(found.name)
    for found in pkgutil.walk_packages(sds_nb.__path__, "sds_nb.")
    if not found.ispkg and not found.name.startswith("sds_nb._")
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
        for name in sorted(getattr(module, "__all__", ())):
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
            default = Shown(next(constants, getattr(default, "__name__", type(default).__name__)))
        parameters.append(parameter.replace(annotation=parameter.empty, default=default))
    return str(inspect.Signature([each for each in parameters if each.name not in ("self", "cls")]))


def describe(name, value):
    if inspect.isfunction(value):
        yield name + signature(value)
    elif inspect.isclass(value) and issubclass(value, BaseException):
        yield f"{name}: a kind of {value.__base__.__name__}"
    elif inspect.isclass(value):
        # Users get these two from functions, so their constructors are internal.
        yield name + ("" if value in (sds_nb.Fit, sds_nb.Rule) else signature(value))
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
        paths = [path for path, each in (PUBLIC | MODULES).items() if each is value]
        lines += [f"sds_nb.{name} = {path}" for path in paths]
    return lines + [line for name, value in PUBLIC.items() for line in describe(name, value)]


def arguments(line):
    """A line's arguments: the positional ones in order, and the others as a set. Each has its default."""
    text = line[line.index("(") :].replace("<factory>", "...")
    parsed = ast.parse(f"def f{text}: ...").body[0].args
    defaults = [None] * (len(parsed.args) - len(parsed.defaults)) + parsed.defaults

    def named(names, values):
        return [(name.arg, value and ast.unparse(value)) for name, value in zip(names, values, strict=True)]

    others = named(parsed.kwonlyargs, parsed.kw_defaults) + [("**", "{}")] * bool(parsed.kwarg)
    return named(parsed.args, defaults), set(others)


def still_takes(released, today):
    """Whether every call that fits the released line means the same today."""
    (old, old_named), (new, new_named) = arguments(released), arguments(today)
    optional = all(default for _, default in {*new[len(old) :], *new_named} - old_named)
    return new[: len(old)] == old and old_named <= new_named and optional


def test_what_counts_as_a_break():
    assert still_takes("f(x, *, a=1)", "f(x, y=0, *, b=2, a=1)")
    for changed in ("f(x, *, a=2)", "f(x)", "f(y, *, a=1)", "f(x, y, *, a=1)", "f(x, *, a=1, b)"):
        assert not still_takes("f(x, *, a=1)", changed)


@pytest.mark.parametrize("release", sorted(RELEASES.glob("interface_*.txt")), ids=lambda path: path.stem)
def test_every_released_line_works_from_its_path(release):
    today = {line.split("(")[0]: line for line in interface()}
    for line in release.read_text(encoding="utf-8").splitlines():
        assert line.split("(")[0] in today, f"Gone: {line}"
        assert "(" not in line or still_takes(line, today[line.split("(")[0]]), f"Changed: {line}"


@pytest.mark.slow
def test_every_released_module_is_an_attribute_of_the_package():
    lines = "".join(path.read_text(encoding="utf-8") for path in RELEASES.glob("interface_*.txt"))
    modules = sorted(set(re.findall(r"(?m)^sds_nb\.\w+\.\w+(?=\.\w)", lines)))
    subprocess.run([sys.executable, "-c", f"import sds_nb; {', '.join(modules)}"], check=True)


def test_todays_interface_is_recorded():
    pinned = set(PINNED.read_text(encoding="utf-8").splitlines())
    assert pinned == set(interface()), "Record it with: python tests/test_public_interface.py"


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


CALLABLES = {
    f"{value.__module__}.{value.__qualname__}": value
    for value in PUBLIC.values()
    if (inspect.isfunction(value) or inspect.isclass(value)) and value.__name__ != "__init__"
}
EXAMPLES = {
    test.name: test
    for module in MODULES.values()
    for test in doctest.DocTestFinder().find(module)
    if test.examples
}


def names_made_by(name):
    """Run an example, after the one that it goes on from: its class's, or the one that it names."""
    example = EXAMPLES[name]
    earlier = name.rpartition(".")[0]
    if named := re.search(r"of `(\w+)`'s example", example.docstring):
        (earlier,) = (each for each in EXAMPLES if each.endswith(f".{named[1]}"))
    given = {"np": np, "pd": pd, "sds": sds_nb} | example.globs
    test, report = copy.copy(example), []
    test.globs = given | (names_made_by(earlier) if earlier in EXAMPLES else {})
    outcome = doctest.DocTestRunner(verbose=False).run(test, out=report.append, clear_globs=False)
    assert not outcome.failed, "".join(report)
    return {each: value for each, value in test.globs.items() if value is not given.get(each)}


@pytest.mark.parametrize("name", EXAMPLES)
def test_docstring_example(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names_made_by(name)
    plt.close("all")


def test_every_public_function_class_and_method_has_an_example():
    assert len(CALLABLES) > 150 and sorted(CALLABLES.keys() - EXAMPLES.keys()) == []


def test_every_argument_is_described_and_not_merely_listed():
    bare = {}
    for name, value in CALLABLES.items():
        text = inspect.getdoc(value)
        bare[name] = re.findall(r"(?m)^(\w[\w, ]*) : .*$(?!\n    )", text)
        if inspect.isfunction(value) and not documented_parameters(value):
            arguments = set(inspect.signature(value).parameters) - {"self", "cls"}
            bare[name] += [each for each in arguments if f"`{each}`" not in text]
    assert {name: arguments for name, arguments in bare.items() if arguments} == {}


def test_no_docstring_leans_on_the_papers_numbers():
    pointer = re.compile(r"paper's \(\d|Section S?\d|Theorem \d")
    assert [name for name, value in CALLABLES.items() if pointer.search(inspect.getdoc(value))] == []


if __name__ == "__main__":
    PINNED.write_text("\n".join(interface()) + "\n", encoding="utf-8")
