"""What every package keeps to: views for results, typed and documented calls, and private things private."""

import ast
import inspect
import re
import sys
from collections import defaultdict
from pathlib import Path
from typing import Any

import pytest

import epicontrol as ec
from epicontrol.report.display import describe
from epicontrol.report.views import VIEWS
from tests.project.test_api import result_classes

SOURCE = Path(ec.__file__).parent
OF_NAMED_TUPLES = {"_asdict", "_fields", "_make", "_replace"}


def is_ours(thing):
    return thing.__module__.startswith("epicontrol.")


def public_calls():
    """Yield each exported function, and each method and constructor that a user calls."""
    for name in ec.__all__:
        value = getattr(ec, name)
        if inspect.isfunction(value):
            yield value
            continue
        for member, method in inspect.getmembers(value, inspect.isroutine):
            is_generated = getattr(getattr(method, "__code__", None), "co_filename", "<").startswith("<")
            if (member == "__init__" or not member.startswith("_")) and not is_generated and is_ours(method):
                yield method


def says_any(annotation, namespace):
    words = re.findall(r"\w+", str(annotation))
    return any(word == "Any" or namespace.get(word) is Any for word in words)


def test_no_public_argument_is_typed_any():
    vague = {
        f"{call.__qualname__}({parameter.name})"
        for call in public_calls()
        for parameter in inspect.signature(call).parameters.values()
        if says_any(parameter.annotation, vars(sys.modules[call.__module__]))
    }
    assert sorted(vague) == []


def says_what_it_returns(call):
    text = inspect.getdoc(call) or ""
    if "\nReturns\n-------\n" in text or call.__annotations__.get("return") in ("None", "Self"):
        return True
    return "." in call.__qualname__ and text.startswith("Return ")


def test_every_public_call_says_what_it_returns():
    """A function has a section Returns. For a method, a summary that starts with "Return" will do."""
    assert sorted({call.__qualname__ for call in public_calls() if not says_what_it_returns(call)}) == []


def test_every_result_is_listed_under_its_view():
    """Else a result would print only after something else had imported its view."""
    results = result_classes()
    listed = {(view, name) for view, names in VIEWS.items() for name in names.split()}
    found = {(describe.find(kind).__module__.partition(".views.")[2], kind.__name__) for kind in results}
    assert found == listed


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def attributes_defined(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
            yield node.attr
        for line in node.body if isinstance(node, ast.ClassDef) else ():
            if isinstance(line, ast.FunctionDef):
                yield line.name
            elif isinstance(line, ast.Assign | ast.AnnAssign):
                targets = line.targets if isinstance(line, ast.Assign) else [line.target]
                yield from (n.id for target in targets for n in ast.walk(target) if isinstance(n, ast.Name))


def private_reads(tree, package, foreign):
    """Yield each private name that is imported from another package, or is a ``foreign`` attribute."""
    for node in ast.walk(tree):
        names = []
        if isinstance(node, ast.Attribute) and ast.unparse(node.value) not in ("self", "cls", "super()"):
            names = foreign & {node.attr}
        elif isinstance(node, ast.Call) and ast.unparse(node.func) in ("getattr", "hasattr"):
            names = foreign & {getattr(node.args[1], "value", None)}
        elif isinstance(node, ast.ImportFrom) and re.match(
            rf"epicontrol\.(?!{package}\b)", node.module or ""
        ):
            names = [alias.name for alias in node.names]
        yield from ((node.lineno, name) for name in names if is_private(name))


@pytest.mark.parametrize(
    ("code", "found"),
    [
        ("fit.model._system", ["_system"]),
        ("getattr(model, '_system', None)", ["_system"]),
        ("from epicontrol.model.grammar import _Parser", ["_Parser"]),
        ("self._system, other._own, kind.__name__", []),
    ],
)
def test_a_private_read_is_seen(code, found):
    assert [name for _, name in private_reads(ast.parse(code), "linear", {"_system", "__name__"})] == found


def test_no_module_reads_what_is_private_to_another_package():
    """Types are not inferred, so a name that classes of both packages define is missed."""
    trees = {path.relative_to(SOURCE): ast.parse(path.read_bytes()) for path in SOURCE.rglob("*.py")}
    own = defaultdict(set)
    for path, tree in trees.items():
        own[path.parts[0]].update(attributes_defined(tree))
    every = set().union(*own.values()) - OF_NAMED_TUPLES
    reads = [
        f"{path}:{line} {name}"
        for path, tree in trees.items()
        for line, name in private_reads(tree, path.parts[0], every - own[path.parts[0]])
    ]
    assert sorted(reads) == []
