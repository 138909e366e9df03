"""Formulas as text, evaluated at many points in floating point, or at a few with 80 digits.

One piece of code serves both, so the test that raises a suspicion is the one that confirms it.
"""

import ast
import re
from functools import cache

import mpmath
import numpy as np
import sympy as sp

mp = mpmath.mp.clone()
mp.dps = 80

_ROUGH = {"exp": np.exp, "log": np.log, "sqrt": np.sqrt, "step": lambda x: 1.0 * (np.real(x) >= 0)}
_PRECISE = {"exp": mp.exp, "log": mp.log, "sqrt": mp.sqrt, "step": lambda x: int(x >= 0), "_number": mp.mpf}
_NAME = re.compile(r"\b[A-Za-z_]\w*\b(?!\()")


class Points(dict):
    """An array of values for each name."""

    @classmethod
    def exactly(cls, values):
        """Return the one precise point that has these sympy values."""
        return cls({name: np.array([mp.mpf(str(sp.N(value, mp.dps)))]) for name, value in values.items()})

    @property
    def count(self):
        return len(next(iter(self.values())))

    @property
    def is_precise(self):
        return next(iter(self.values())).dtype == object

    @property
    def tolerance(self):
        """What is taken for zero."""
        return 1e-22 if self.is_precise else 1e-11

    def rough(self):
        return Points({name: values.astype(float) for name, values in self.items()})

    def precise(self):
        return Points({name: np.array([mp.mpf(v) for v in values], object) for name, values in self.items()})

    def take(self, which):
        return Points({name: values[which] for name, values in self.items()})

    def having(self, changes):
        return Points(self | changes)

    def show(self):
        return ", ".join(f"{name} = {float(v[0]):.12g}" for name, v in self.items() if name[0] != "_")


def names_in(*texts):
    return {name for text in texts for name in _NAME.findall(text)}


def substituted(text, replacements):
    return _NAME.sub(lambda name: replacements.get(name[0], name[0]), text)


def symbolic(text):
    return sp.sympify(text, {name: sp.Symbol(name) for name in names_in(text)}, rational=True)


def slipped(expression, spec, rng):
    """Return a formula as text: as it is, or with a slip that a paper might make."""
    expression = sp.sympify(expression)
    used = sorted(expression.free_symbols, key=str)
    if rng.random() < 0.55:
        return str(expression)
    options = [expression * sp.Rational(101, 100), expression + sp.Rational(1, 10**9), -expression]
    if used:
        symbol, other = rng.choice(used), sp.Symbol(rng.choice(list(spec.parameters)))
        options += [expression.subs(symbol, value) for value in (other, 1, symbol**2, 0)]
    return str(rng.choice([option for option in options if not option.has(sp.zoo, sp.nan)]))


@cache
def _compiled(text, is_precise):
    text = text.replace("^", "**").strip()
    if is_precise:
        text = re.sub(r"(?<![\w.])\d+(\.\d*)?(e[-+]?\d+)?", r"_number('\g<0>')", text)
    return compile(text, "<formula>", "eval")


def as_function(texts, arguments, constants):
    """Return a plain function of floats, for an integrator."""
    body = ", ".join(texts).replace("^", "**")
    return eval(f"lambda {', '.join(arguments)}: [{body}]", _ROUGH | constants)


def evaluate(text, points):
    """Return the values of a formula, with NaN where it has none."""
    code = _compiled(text, points.is_precise)
    if not points.is_precise:
        return eval(code, _ROUGH, points) + np.zeros(points.count)
    found = np.full(points.count, mp.nan, object)
    for k in range(points.count):
        try:
            value = eval(code, _PRECISE, {name: values[k] for name, values in points.items()})
        except ZeroDivisionError:
            continue
        found[k] = mp.nan if mp.im(value) else mp.re(value)
    return found


def slopes(texts, points, names):
    """Return derivatives, indexed by point, formula and name: by a complex step, or a central one."""
    if points.is_precise:
        step = mp.mpf(10) ** -28

        def shifted(name, by):
            return np.array([evaluate(text, points.having({name: points[name] + by})) for text in texts])

        return np.array([(shifted(name, step) - shifted(name, -step)) / (2 * step) for name in names]).T
    steps = 1e-40j * np.eye(len(names))[:, :, None]
    moved = points | {name: points[name] + step for name, step in zip(names, steps, strict=True)}
    blank = np.zeros((len(names), points.count))
    found = [np.imag(eval(_compiled(text, False), _ROUGH, moved)) + blank for text in texts]
    return 1e40 * np.array(found).transpose(2, 0, 1)


def eigenvalues(matrices):
    """Return the eigenvalues of each matrix, or NaN if it is not finite."""
    is_finite = np.isfinite(matrices.astype(float)).all(axis=(1, 2))
    if matrices.dtype != object:
        found = np.linalg.eigvals(np.where(is_finite[:, None, None], matrices, 0))
        return np.where(is_finite[:, None], found, np.nan)
    found = np.full(matrices.shape[:2], mp.nan, object)
    for k in np.flatnonzero(is_finite):
        matrix = mp.matrix(matrices[k].tolist())
        found[k] = mp.eig(matrix, right=False) if matrix.rows > 1 else [matrix[0, 0]]
    return found


def excess(left, right):
    """Return by how much one value exceeds another, on a scale from -1 to 1."""
    return ((left - right) / (1e-6 + abs(left) + abs(right))).astype(float)


def gap(left, right):
    return (abs(left - right) / (1 + abs(left) + abs(right))).astype(float)


def sides(relation):
    """Return the greater side, one of ``>``, ``>=`` and ``=``, and the lesser side."""
    left, sign, right = map(str.strip, re.split("(<=|>=|==|<|>|=)", relation))
    return (right, sign.replace("<", ">"), left) if "<" in sign else (left, sign.replace("==", "="), right)


def margin(relation, points):
    """Return the room with which a relation holds: negative where it is broken."""
    left, sign, right = sides(relation)
    room = excess(evaluate(left, points), evaluate(right, points))
    return -abs(room) if sign == "=" else room


def holds(relations, points):
    found = np.ones(points.count, bool)
    for relation in relations:
        room = margin(relation, points)
        found &= room > points.tolerance if sides(relation)[1] == ">" else room >= -100 * points.tolerance
    return found


@cache
def turnover(text, shares):
    """Return the sum of a formula's gains and losses. One minus a share counts as a gain."""

    def gross(node):
        match node:
            case ast.BinOp(left, ast.Add() | ast.Sub(), right) if not names_in(ast.unparse(node)) <= shares:
                return ast.BinOp(gross(left), ast.Add(), gross(right))
            case ast.BinOp(left, ast.Mult(), right):
                return ast.BinOp(gross(left), ast.Mult(), gross(right))
            case ast.BinOp(left, ast.Div(), right):
                return ast.BinOp(gross(left), ast.Div(), right)
            case ast.UnaryOp(_, operand):
                return gross(operand)
        return node

    tree = ast.parse(text.replace("^", "**").strip(), mode="eval").body
    return ast.unparse(gross(tree))
