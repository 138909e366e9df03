"""The public surface is a promise. `python -m tests.project.test_api` prints api.txt with what is new."""

import ast
import dataclasses
import importlib
import inspect
import pkgutil
import sys
from pathlib import Path

import pytest

import epicontrol as ec
from epicontrol.cli.main import COMMANDS, group
from epicontrol.core.result import Result

REFERENCE = (Path(__file__).parents[2] / "docs" / "api.md").read_text("utf-8")
PINNED = Path(__file__).with_name("api.txt").read_text("utf-8").splitlines()
# Other results are only returned, so their constructors are no promise.
BUILT_RESULTS = ("Claims", "OptimalControl", "Spec")


def signature(function):
    found = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in found.parameters.values() if p.name != "self"]
    return str(found.replace(parameters=bare, return_annotation=found.empty))


def result_classes():
    for module in pkgutil.walk_packages(ec.__path__, "epicontrol."):
        importlib.import_module(module.name)
    found, waiting = set(), [Result]
    while waiting:
        kinds = [kind for kind in waiting.pop().__subclasses__() if kind.__module__.startswith("epicontrol")]
        found.update(kinds)
        waiting += kinds
    return found


def members(kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("epicontrol")]
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    for name in sorted({*fields, *(name for base in ours for name in vars(base))}):
        value = getattr(kind, name, None)
        if not name.startswith("_") and name not in ("plot", "to_dict"):
            is_method = inspect.isroutine(value) and callable(value)
            yield f"{kind.__name__}.{name}{signature(value) if is_method else ''}"


def surface():
    exported, results = {name: getattr(ec, name) for name in ec.__all__}, result_classes()
    for name, value in exported.items():
        is_called = name in BUILT_RESULTS or not (value in results or name in ("DataWarning", "Flow"))
        yield f"ec.{name}{signature(value) if is_called else ''}"
    for kind in results | set(filter(inspect.isclass, exported.values())):
        yield from members(kind)
    for name in COMMANDS:
        for parameter in group.get_command(None, name).params:
            yield from (f"epicontrol {name} {flag}" for flag in (*parameter.opts, *parameter.secondary_opts))


def extends(new, old):
    """Whether every call of the old signature means the same under the new."""
    if not (old.endswith(")") and new.startswith(old[:-1] + ", ")):
        return new == old
    added = ast.parse(f"def f({new[len(old) + 1 : -1].removeprefix('*, ')}): ...").body[0].args
    return len(added.defaults) == len(added.args) and None not in added.kw_defaults


def test_all_that_was_promised_is_kept_and_all_that_is_public_is_pinned():
    pinned, now = set(PINNED), set(surface())
    assert now - pinned == set()
    assert {old for old in pinned - now if not any(extends(new, old) for new in now)} == set()


def test_only_optional_arguments_extend_a_signature():
    news = ["f(a, b=1)", "f(a, *, b=1)", "f(a, b)", "f(a, *, b)", "f(b=1, a=2)", "f(ab=1)"]
    assert [extends(new, "f(a)") for new in news] == [True, True, False, False, False, False]


@pytest.mark.parametrize("name", ec.__all__)
def test_every_public_name_is_documented(name):
    assert inspect.getdoc(getattr(ec, name))
    assert callable(getattr(ec, name))
    assert f"\n::: epicontrol.{name}\n" in REFERENCE


def test_every_result_imports_from_the_top_by_its_own_name():
    renamed = {ec.ModelConditions, ec.OptimalityConditions}
    assert [kind.__name__ for kind in renamed] == ["Conditions", "Conditions"]
    assert {kind for kind in result_classes() if getattr(ec, kind.__name__, None) is not kind} == renamed


if __name__ == "__main__":
    sys.stdout.writelines(f"{line}\n" for line in sorted({*surface(), *PINNED}))
