"""Formulas: from libSBML's trees to sympy, within the limits of the grammar."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from decimal import Decimal
from functools import partial
from typing import Any, NamedTuple

import sympy as sp

from epicontrol.core.errors import InputError, quoted
from epicontrol.model.algebra import ELEMENTARY, TIME, apply, exact, power
from epicontrol.model.formats.sbml.screening import library

MAX_TERMS = 20_000
_MAX_ALL_TERMS = 500_000
_MAX_DEPTH = 110
_MOST_NESTED = 30
_MOST_COPIES = 16
_MOST_COMPARISONS = 10


def _over(x: sp.Expr) -> sp.Expr:
    return power(x, sp.S.NegativeOne)


def _log(x: sp.Expr) -> sp.Expr:
    return apply(sp.log, x)


def _quotient(a: sp.Expr, b: sp.Expr) -> sp.Expr:
    return sp.sign(a * _over(b)) * sp.floor(abs(a * _over(b)))


#: MathML's name for each function of one argument that we have too.
UNARY = {getattr(sp, n): n.replace("a", "arc", 1) if n[0] == "a" else n for n in ELEMENTARY if n != "erf"}
UNARY |= {sp.log: "ln", sp.Abs: "abs", sp.floor: "floor", sp.ceiling: "ceiling"}
RELATIONS = {sp.Lt: "lt", sp.Le: "leq", sp.Gt: "gt", sp.Ge: "geq", sp.Eq: "eq", sp.Ne: "neq"}
#: The functions of our grammar that MathML lacks, and that a function definition can spell out.
SPELT_OUT: dict[str, Callable[..., sp.Expr]] = {
    "step": lambda x: sp.Heaviside(x, 1),
    "sign": lambda x: sp.sign(x),
    "mod": lambda a, b: apply(sp.Mod, a, b),
}
_RECIPROCALS = {"sec": "cos", "csc": "sin", "cot": "tan", "sech": "cosh", "csch": "sinh", "coth": "tanh"}
_FUNCTIONS: dict[str, Callable[..., sp.Expr]] = {name: partial(apply, head) for head, name in UNARY.items()}
_FUNCTIONS |= {
    "arcsinh": lambda x: _log(x + power(power(x, sp.S(2)) + 1, sp.S.Half)),
    "arccosh": lambda x: _log(x + power(power(x, sp.S(2)) - 1, sp.S.Half)),
    "arctanh": lambda x: _log((1 + x) * _over(1 - x)) / 2,
    "power": power,
    "root": lambda degree, x: power(x, _over(degree)),
    "log": lambda base, x: _log(x) * _over(_log(base)),
    "minus": lambda a, b=None: -a if b is None else apply(sp.Add, a, -b),
    "factorial": lambda x: apply(sp.gamma, x + 1),
    "min": partial(apply, sp.Min),
    "max": partial(apply, sp.Max),
    "quotient": _quotient,
    "rem": lambda a, b: a - b * _quotient(a, b),
}
_LOGIC = {"and": sp.And, "or": sp.Or, "xor": sp.Xor, "not": sp.Not, "implies": sp.Implies}
_COMPARISONS = {name: head for head, name in RELATIONS.items()}
_CONSTANTS = {"true": sp.true, "false": sp.false, "exponentiale": sp.E, "time": TIME}


def unsupported(what: str, remedy: str = "Remove it, or write it another way.") -> InputError:
    """Build the refusal of something that a system of ODEs cannot hold."""
    return InputError(f"{what} cannot be represented", remedy)


def small(expression: sp.Basic) -> sp.Basic:
    """Return an expression, refusing one that substitution has blown up."""
    if next(itertools.islice(sp.preorder_traversal(expression), MAX_TERMS, None), None) is not None:
        raise _too_long()
    return expression


def _too_long() -> InputError:
    cause = f"written out, it is past the limit of {MAX_TERMS:,} terms or {_MAX_DEPTH} levels"
    return InputError(cause, "Simplify it, and let no function call itself.")


def cases(branches: Sequence[tuple[sp.Expr, sp.Basic]], otherwise: sp.Expr) -> sp.Expr:
    """Return the first value whose condition holds, nested as the grammar's ``if_else`` would be."""
    for place, (value, condition) in enumerate(reversed(branches)):
        plain = sp.to_nnf(_folded(condition), simplify=False).replace(sp.Ne, lambda a, b: (a < b) | (a > b))
        if len(plain.atoms(sp.Rel)) > _MOST_COMPARISONS:
            holds = _indicator(plain)
            otherwise = holds * value + (1 - holds) * otherwise
        elif len(plain.atoms(sp.Rel)) > 1 and otherwise.count(sp.Piecewise) > _MOST_COPIES:
            # Each comparison would hold a copy of all the later cases.
            otherwise = _choice(plain, value, sp.S.Zero) + _choice(plain, sp.S.Zero, sp.S.One) * otherwise
        elif place >= _MOST_NESTED and plain.is_Relational and otherwise.is_Piecewise:
            otherwise = sp.Piecewise((value, plain), *otherwise.args, evaluate=False)
        else:
            otherwise = _choice(plain, value, otherwise)
    return small(otherwise)


def _folded(condition: sp.Basic) -> sp.Basic:
    """Turn a comparison of choices into a choice of comparisons, which the grammar can print."""

    def fold(relation: sp.Rel) -> sp.Basic:
        choice = next((n for n in sp.preorder_traversal(relation) if isinstance(n, sp.Piecewise)), None)
        if choice is None:
            return relation
        if relation.count(sp.Piecewise) > 8:
            raise _too_long()
        *branches, (last, _) = choice.args
        found = fold(relation.xreplace({choice: last}))
        for value, test in reversed(branches):
            found = (test & fold(relation.xreplace({choice: value}))) | (~test & found)
        return found

    return condition.xreplace({relation: fold(relation) for relation in condition.atoms(sp.Rel)})


def _indicator(condition: sp.Basic) -> sp.Expr:
    """Return 1 where a condition holds and else 0. Nested choices would double with each part of it."""
    if isinstance(condition, sp.And):
        return sp.Mul(*map(_indicator, condition.args))
    if isinstance(condition, sp.Or):
        return 1 - sp.Mul(*(1 - _indicator(part) for part in condition.args))
    return _choice(condition, sp.S.One, sp.S.Zero)


def _choice(condition: sp.Basic, then: sp.Expr, otherwise: sp.Expr) -> sp.Expr:
    if isinstance(condition, sp.And):
        for part in reversed(condition.args):
            then = _choice(part, then, otherwise)
        return then
    if isinstance(condition, sp.Or):
        for part in reversed(condition.args):
            otherwise = _choice(part, then, otherwise)
        return otherwise
    return sp.Piecewise((small(then), condition), (small(otherwise), True))


def _covers(conditions: Sequence[sp.Basic]) -> bool:
    """Whether one of the conditions holds, but for single points and negative times."""
    either = sp.Or(*conditions)
    sides = [relation.lhs - relation.rhs for relation in either.atoms(sp.Rel)]
    # Each comparison must set one quantity against a number: then a point between each two numbers decides.
    parts = {side.as_coeff_Add()[1].as_content_primitive()[1] for side in sides}
    parts = {-part if part.could_extract_minus_sign() else part for part in parts}
    if len(parts) != 1:
        return bool(either == sp.true)
    part, x = parts.pop(), sp.Dummy()
    lines = {}
    for relation in either.atoms(sp.Rel):
        offset, rest = (relation.lhs - relation.rhs).as_coeff_Add()
        scale, primitive = rest.as_content_primitive()
        lines[relation] = (scale if primitive == part else -scale, offset)
    ends = sorted({-offset / slope for slope, offset in lines.values()} | {sp.S.Zero})
    points = [(a + b) / 2 for a, b in itertools.pairwise([ends[0] - 1, *ends, ends[-1] + 1])]
    test = either.xreplace({r: r.func(slope * x + offset, 0) for r, (slope, offset) in lines.items()})
    return all(test.xreplace({x: point}) == sp.true for point in points if point > 0 or part != TIME)


class _Argument(NamedTuple):
    """An argument of a call, converted anew at each use so that the count of terms is that written out."""

    node: Any
    scope: Mapping[str, Any]


class MathReader:
    """Converts the formulas of one model, with calls of its function definitions written out."""

    def __init__(self, model: Any, symbols: Mapping[str, sp.Expr], spelt_out: Mapping[str, str]) -> None:
        self.symbols, self.spelt_out = symbols, spelt_out
        self.functions = {function.getId(): function for function in model.getListOfFunctionDefinitions()}
        self.kinds = {
            value: name.lower().rpartition("_")[2]
            for name, value in vars(library()).items()
            if name.startswith("AST_") and isinstance(value, int)
        }
        special = {"REAL_E": "scientific", "CONSTANT_E": "exponentiale", "FUNCTION_RATE_OF": "rateOf"}
        self.kinds |= {getattr(library(), f"AST_{name}"): kind for name, kind in special.items()}
        self.count = self.limit = self.depth = 0

    def value(self, element: Any, local: Mapping[str, sp.Expr] | None = None) -> sp.Expr:
        """Return the formula of an SBML element, in which ``local`` names hide the model's."""
        return self._number(self._root(element), local or {})

    def condition(self, element: Any) -> sp.Basic:
        """Return the formula of an SBML element as a truth value."""
        return self._truth(self._root(element), {})

    def _root(self, element: Any) -> Any:
        if element is None or element.getMath() is None:
            raise InputError("the formula is missing", "Give it one.")
        self.limit, self.depth = min(self.count + MAX_TERMS, _MAX_ALL_TERMS), 0
        return element.getMath()

    def _number(self, node: Any, scope: Mapping[str, Any]) -> sp.Expr:
        found = self._convert(node, scope)
        return found if isinstance(found, sp.Expr) else cases([(sp.S.One, found)], sp.S.Zero)

    def _truth(self, node: Any, scope: Mapping[str, Any]) -> sp.Basic:
        found = self._convert(node, scope)
        return sp.Ne(found, 0) if isinstance(found, sp.Expr) else found

    def _convert(self, node: Any, scope: Mapping[str, Any]) -> sp.Basic:
        self.count, self.depth = self.count + 1, self.depth + 1
        if self.count > self.limit or self.depth > _MAX_DEPTH:
            raise _too_long()
        kind = self.kinds.get(node.getType(), "unknown")
        try:
            found = self._branch(node, kind, scope) if _children(node) else self._leaf(node, kind, scope)
        except TypeError:
            raise InputError(f"the arguments of {kind} do not suit it", "Check the formula.") from None
        self.depth -= 1
        return found

    def _leaf(self, node: Any, kind: str, scope: Mapping[str, Any]) -> sp.Basic:
        if kind == "name":
            found = scope.get(node.getName(), self.symbols.get(node.getName()))
            if found is None:
                raise InputError(f"{quoted(node.getName())} is not declared", "Declare it in the model.")
            return self._convert(*found) if isinstance(found, _Argument) else found
        if kind == "scientific" and math.isfinite(node.getMantissa()):
            return exact(float(f"{Decimal(repr(node.getMantissa())):f}e{node.getExponent()}"))
        if kind == "rational":
            return node.getNumerator() * _over(sp.S(node.getDenominator()))
        if kind in ("integer", "real", "scientific", "avogadro"):
            return exact(node.getValue())
        if kind == "pi":
            return exact(math.pi) if "pi" in self.symbols else sp.pi
        return _CONSTANTS[kind] if kind in _CONSTANTS else self._branch(node, kind, scope)

    def _branch(self, node: Any, kind: str, scope: Mapping[str, Any]) -> sp.Basic:
        children = _children(node)
        if kind == "function":
            return self._call(node.getName(), children, scope)
        if kind in ("plus", "times", "divide"):
            return apply(sp.Add if kind == "plus" else sp.Mul, *self._operands(node, kind == "plus", scope))
        if kind == "piecewise":
            return self._piecewise(children, scope)
        if kind == "xor" and len(children) > 6:
            raise _too_long()
        if kind in _LOGIC:
            return _LOGIC[kind](*(self._truth(child, scope) for child in children))
        if kind not in (*_FUNCTIONS, *_RECIPROCALS, *_COMPARISONS):
            raise unsupported(f"the function {kind}")
        values = [self._number(child, scope) for child in children]
        if kind in _COMPARISONS:
            return sp.And(*(_COMPARISONS[kind](a, b) for a, b in itertools.pairwise(values)))
        if kind in _RECIPROCALS:
            return _over(_FUNCTIONS[_RECIPROCALS[kind]](*values))
        if not values:
            raise TypeError
        return _FUNCTIONS[kind](*values)

    def _operands(self, node: Any, is_sum: bool, scope: Mapping[str, Any]) -> Iterator[sp.Expr]:
        """Yield all the terms of a sum or factors of a product, which libSBML nests in pairs."""
        waiting = [(node, False)]
        while waiting:
            node, inverted = waiting.pop()
            kind, children = self.kinds.get(node.getType()), _children(node)
            if kind == ("plus" if is_sum else "times"):
                waiting += [(child, inverted) for child in children]
            elif kind == "divide" and not is_sum:
                if len(children) != 2:
                    raise TypeError
                waiting += [(children[0], inverted), (children[1], not inverted)]
            else:
                yield _over(self._number(node, scope)) if inverted else self._number(node, scope)

    def _call(self, name: str, arguments: Sequence[Any], scope: Mapping[str, Any]) -> sp.Basic:
        function = self.functions.get(name)
        if function is None or function.getBody() is None:
            raise InputError(f"the function {quoted(name)} is not defined", "Add its function definition.")
        if (wanted := function.getNumArguments()) != len(arguments):
            cause = f"{quoted(name)} takes {wanted} argument(s), not {len(arguments)}"
            raise InputError(cause, "Check the call.")
        if self.spelt_out.get(name) in SPELT_OUT:
            return SPELT_OUT[self.spelt_out[name]](*(self._number(node, scope) for node in arguments))
        if function.getBody().isNaN():  # how COPASI exports rateOf and random numbers
            raise unsupported(f"the function {quoted(name)}, which has no formula,")
        bound = {function.getArgument(k).getName(): _Argument(a, scope) for k, a in enumerate(arguments)}
        return self._convert(function.getBody(), bound)

    def _piecewise(self, children: Sequence[Any], scope: Mapping[str, Any]) -> sp.Expr:
        values = [self._number(child, scope) for child in children[::2]]
        conditions = [self._truth(child, scope) for child in children[1::2]]
        if len(values) == len(conditions) and not _covers(conditions):
            raise InputError("a piecewise may have no value for some cases", "Give it an <otherwise>.")
        return cases(list(zip(values[:-1], conditions, strict=False)), values[-1])


def _children(node: Any) -> list[Any]:
    return [node.getChild(k) for k in range(node.getNumChildren())]
