"""A proof of local stability, set out from its certificate."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import sympy as sp

from epicontrol.model.grammar import parse
from epicontrol.proof.checker.setting import Setting
from epicontrol.proof.checker.threshold import Threshold
from epicontrol.proof.checker.wording import spelled_out
from epicontrol.proof.conversion import TermNames, to_sympy
from epicontrol.proof.signs.decision import methods
from epicontrol.report.blocks import Block, Cell, Equation, Items, Section, Text

_MAX_CASES = 6
_MAX_LENGTH = 4000
_MAX_CONDITION_LENGTH = 300
_SIGNS = {">": " > 0", ">=": " ≥ 0", "!=": " ≠ 0"}
_BRANCHES = {"positive": " > 0", "zero": " = 0", "negative": " < 0"}
_R0 = sp.Symbol("R0")

_THRESHOLD = (
    "At the disease-free state the Jacobian is block triangular, and its infected block is F - V. If F has "
    "no negative entry and V is a non-singular M-matrix, that block is stable for R0 < 1 and unstable for "
    "R0 > 1 (van den Driessche and Watmough 2002). The other block must be stable too, but for the zero "
    "eigenvalues of conserved totals and free states."
)
_HURWITZ = (
    "The equilibrium equations are solved for some states and parameters, so that every endemic equilibrium "
    "comes from some values of the unknowns that remain. The Jacobian J splits into diagonal blocks, and "
    "their characteristic polynomials into factors with coefficients a0 > 0, a1, a2 and so on. A factor is "
    "stable if its coefficients and every other Hurwitz determinant are positive (Liénard and Chipart). A "
    "block with no negative entry off its diagonal is stable if the leading minors of -J are positive."
)
_TERMS = (
    "Each term that is not rational is an unknown of its own, bound by its sign and, where needed, by its "
    "tangents and chords:"
)
_WEIGHTED = (
    "A larger block is also stable if it is not singular and Q = -(DJ + J'D) is positive "
    "semidefinite with one zero eigenvalue at most. The diagonal of D holds these weights:"
)
_COMPARED = (
    "A larger block is also stable if it is not singular, its other states only damp {}, and the rows of "
    "these are dominated by their diagonal at the equilibrium's own values (Hethcote and Thieme 1985)."
)


class _Leaf(NamedTuple):
    splits: tuple[tuple[str, str], ...]
    steps: tuple[Mapping[str, str], ...]
    node: Mapping[str, Any]


def _cases(node: Any, splits: Any = (), steps: Any = ()) -> Iterator[_Leaf]:
    steps = (*steps, *node["steps"])
    if "conditions" in node:
        yield _Leaf(splits, steps, node)
    live = [name for name in _BRANCHES if name in node and next(_cases(node[name]), None)]
    for name in live:
        yield from _cases(node[name], (*splits, (node["split"], name)) if len(live) > 1 else splits, steps)


def scope_items(scope: str) -> Items | None:
    """Return the sentences of a statement's scope as a list."""
    return Items(f"{line.rstrip('.')}." for line in scope.split(". ")) if scope else None


class Argument:
    """The parts of a report on a certificate."""

    def __init__(self, document: dict[str, Any]) -> None:
        self.document, self.statement = document, document["statement"]
        self.setting = Setting(document)
        self.names, self.written = self.setting.ring.names, TermNames.of(document).written

    def math(self, text: str) -> Cell:
        if len(text) > _MAX_LENGTH:
            return "an expression too long to show"
        return self.written(parse(text, self.names))

    def _unknowns(self, text: str) -> Cell:
        """Within a case a term is an unknown, and what it holds may have been replaced."""
        return parse(text, self.names) if len(text) <= _MAX_LENGTH else self.math(text)

    def blocks(self, *, show_equations: bool = False) -> list[Block | None]:
        """Return R0, the scope, a summary of the evidence, and the details."""
        text, evidence = self.document["text"], self.document["evidence"]
        equations = self.document["model"]["equations"].items()
        return [
            *self._threshold(),
            scope_items(text.get("scope", "")),
            self._summary(),
            Section(
                "Equations",
                *(Equation(sp.Derivative(sp.Symbol(n), sp.Symbol("t")), self.math(e)) for n, e in equations),
                detail=not show_equations,
            ),
            Section("Stability", *self._method(), *self._tree(evidence["stability"]), detail=True),
            Section("Existence", *found, detail=True) if (found := list(self._existence())) else None,
        ]

    def _method(self) -> Iterator[Block]:
        setting, weights = self.setting, self.document["evidence"].get("weights", {})
        if self.statement["equilibrium"] == "endemic":
            yield Text(_HURWITZ)
            # Differentiated term by term, it reads better than in lowest terms.
            held = {sp.Symbol(n): parse(text, self.names) for n, text in self.statement["held"].items()}
            rates = [parse(self.document["model"]["equations"][name], self.names) for name in setting.states]
            jacobian = sp.Matrix(rates).xreplace(held).jacobian([sp.Symbol(name) for name in setting.states])
            if setting.varying:
                jacobian = sp.Matrix([[to_sympy(setting.ring, e) for e in row] for row in setting.jacobian])
            yield Equation(sp.Symbol("J"), self.written(jacobian))
        else:
            yield Text(_THRESHOLD)
            threshold = Threshold(setting)
            for name, matrix in (("F", threshold.F), ("V", threshold.V)):
                rows = [[to_sympy(setting.ring, entry) for entry in row] for row in matrix]
                yield Equation(sp.Symbol(name), self.written(sp.Matrix(rows)))
        if setting.terms:
            yield Text(_TERMS)
            yield from (Equation(sp.Symbol(name), self.math(name)) for name in setting.terms)
        for name, members in self.document["evidence"].get("sums", {}).items():
            yield Text(
                "The conditions take ", self.math(" + ".join([name, *members])), f" in place of {name}."
            )
        if compared := self.document["evidence"].get("compared"):
            yield Text(_COMPARED.format(", ".join(compared)))
        if weights:
            yield Text(_WEIGHTED)
            yield from (Equation(sp.Symbol(f"D_{name}"), self.math(text)) for name, text in weights.items())

    def _threshold(self) -> Iterator[Block]:
        record = self.statement.get("disease_free")
        if not record or self.statement.get("existence") in (["never"], ["formula"], []):
            return
        state = {name: self.math(value) for name, value in record["state"].items()}
        cells = [
            Text(sp.Symbol(name), " = 0" if name in record["empty"] else " > 0")
            if name in record["free"]
            else Text(sp.Symbol(name), " = ", value)
            for name, value in state.items()
        ]
        provided = f", provided that {' and '.join(record['provided'])}" if record["provided"] else ""
        provided = spelled_out(self.document, provided)
        yield Text(
            _R0, " is that of the next-generation matrix at the disease-free state ", cells, f"{provided}."
        )
        factors = [[self.math(text) for text in terms] for terms in self.statement.get("R0", ())]
        if factors and not any(isinstance(term, str) for terms in factors for term in terms):
            yield _reproduction_number(factors)

    def _summary(self) -> Block:
        cases = list(_cases(self.document["evidence"]["stability"]))
        conditions = [condition for case in cases for condition in case.node["conditions"]]
        if not cases:
            return Text("The equilibrium equations contradict each other in every case.")
        sizes = [c["polynomial"]["terms"] for c in conditions if isinstance(c["polynomial"], dict)]
        return Text(
            f"Evidence: {_counted(len(conditions), 'sign condition')} in {_counted(len(cases), 'case')}, ",
            f"by {methods(conditions)}",
            f"; the largest polynomial has {max(sizes):,} terms." if sizes else ".",
        )

    def _tree(self, node: Any) -> Iterator[Block]:
        cases = list(_cases(node))
        for number, case in enumerate(cases[:_MAX_CASES], start=1):
            where = [Text(self._unknowns(poly), _BRANCHES[sign]) for poly, sign in case.splits]
            if len(cases) == 1:
                yield from self._case(case)
            else:
                yield Section(f"Case {number} of {len(cases)}", Text("Where ", where, "."), *self._case(case))
        if len(cases) > _MAX_CASES:
            yield Text(f"The certificate holds {_counted(len(cases) - _MAX_CASES, 'more case')}.")

    def _case(self, case: _Leaf) -> Iterator[Block]:
        node = case.node
        if node["values"]:
            kinds: dict[str, list[sp.Symbol]] = {}
            for name, kind in node["unknowns"].items():
                kinds.setdefault(kind, []).append(sp.Symbol(name))
            groups = [Text(f"{' and ' * bool(k)}{kind} ", kinds[kind]) for k, kind in enumerate(kinds)]
            yield Text("In terms of ", *groups, ":") if groups else Text("Here:")
            yield from (
                Equation(sp.Symbol(name), self._unknowns(value)) for name, value in node["values"].items()
            )
        if node["conditions"]:
            is_plain = methods(node["conditions"]) == methods({})
            how = "by the signs of their coefficients" + ("" if is_plain else ", or as noted")
            yield Text(f"With their denominators cleared, these conditions hold {how}:")
            yield Items(map(self._condition, node["conditions"]))

    def _condition(self, condition: Mapping[str, Any]) -> Text:
        poly, name, method = condition["polynomial"], condition["name"], methods(condition["evidence"])
        if isinstance(poly, dict):
            poly = f"a polynomial of {poly['terms']:,} terms and degree {poly['degree']}"
        elif len(poly) > _MAX_CONDITION_LENGTH:
            poly = f"a polynomial of {len(self.setting.read(poly, self.names).num)} terms"
        else:
            poly = self._unknowns(poly)
        return Text(
            f"{name}: ",
            poly,
            _SIGNS[condition["relation"]],
            "" if method == methods({}) else f", by {method}",
        )

    def _existence(self) -> Iterator[Block]:
        evidence = self.document["evidence"]
        for claim in self.statement.get("existence", ()):
            if claim == "only if":
                lead = "At every endemic equilibrium -det(I - F/V) > 0, so F/V has an eigenvalue above 1."
                yield Section("Only if R0 > 1", Text(lead), *self._tree(evidence[claim]))
            elif claim == "formula":
                yield Text("These values satisfy the equilibrium equations:")
                yield from self._state(evidence[claim])
            elif claim != "never":
                yield Section("If R0 > 1", *self._curve(evidence[claim]))

    def _state(self, record: Mapping[str, Any]) -> list[Block]:
        return [Equation(sp.Symbol(f"{name}^*"), self.math(value)) for name, value in record["state"].items()]

    def _curve(self, record: Mapping[str, Any]) -> Iterator[Block]:
        level, poly = sp.Symbol(self.document["auxiliary"][0]), self.math(record.get("polynomial", "0"))
        if "rate" in record:
            yield Text("These values are endemic for every level ", level, " > 0, and disease-free at 0:")
            yield from self._state(record)
            rate = f"the rate of {record['rate']}"
            yield Text(f"They are an equilibrium where {rate} is zero, and it changes sign if R0 > 1.")
        elif poly == 1 - level:
            yield Text("These values satisfy the equilibrium equations, and are endemic where R0 > 1:")
            yield from self._state(record)
        else:
            yield Text("These values are endemic for every level ", level, " > 0:")
            yield from self._state(record)
            yield Text("They are an equilibrium at a root of this polynomial, which changes sign if R0 > 1:")
            yield Equation(poly if isinstance(poly, str) else sp.Poly(poly, level), 0)
        yield from self._tree(record["root"])


def _counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _reproduction_number(factors: list[list[sp.Expr]]) -> Block:
    roots = []
    for terms in factors:
        if not any(terms[:-1]):
            roots.append(sp.Pow(terms[-1], sp.Rational(1, len(terms))))
        elif len(terms) == 2:
            roots.append((terms[0] + sp.sqrt(terms[0] ** 2 + 4 * terms[1])) / 2)
        else:
            z = sp.Dummy("z")
            polys = [z ** len(t) - sum(c * z**k for k, c in enumerate(reversed(t))) for t in factors]
            return Text(_R0, " is the largest root ", z, " of ", sp.Mul(*polys), ".")
    return Equation(_R0, roots[0]) if len(roots) == 1 else Text(_R0, " is the largest of ", roots, ".")
