"""Forging evidence for false statements, and waiving the one check that stands in the way."""

import copy
import inspect
import re
import sys
import textwrap
from contextlib import ExitStack, contextmanager
from functools import partial
from unittest.mock import patch

from epicontrol.proof.checker import cover, reading
from epicontrol.proof.checker.algebra import Ratio, Ring
from epicontrol.proof.checker.certificate import FORMAT, check_certificate, check_local, sealed
from epicontrol.proof.checker.global_stability import check_global
from epicontrol.proof.checker.parser import parse
from epicontrol.proof.checker.region import RELATIONS, Fact, Region
from epicontrol.proof.checker.setting import GLOBAL, LOCAL
from epicontrol.proof.checker.stability import stability_goals
from epicontrol.proof.checker.wording import sentences
from epicontrol.proof.conversion import to_text
from epicontrol.proof.signs.lemmas import Finder

PACKAGE = "epicontrol.proof.checker"
REAL, NON_NEGATIVE = [None, None], ["0", None]


@contextmanager
def waived(pattern, edit=None):
    """Let through the failures that match, if one line of the checker raises them all.

    A check that is a branch, and no call of ``require``, takes an ``edit``: a function, and a text
    of its source with what replaces it.
    """
    goals, lines, strict, located = [], set(), reading.require, cover.located

    def require(holds, cause):
        if not holds and pattern and re.search(pattern, ": ".join([*goals, cause])):
            caller = inspect.currentframe().f_back
            lines.add((caller.f_code.co_filename, caller.f_lineno))
            assert len(lines) == 1, f"more than one check is waived: {lines}"
        else:
            strict(holds, cause)

    @contextmanager
    def noted(where):
        goals.append(where)
        try:
            with located(where):
                yield
        finally:
            goals.pop()

    with ExitStack() as stack:
        stack.enter_context(patch.object(cover, "located", noted))
        for name, module in list(sys.modules.items()):
            if name.startswith(PACKAGE) and hasattr(module, "require"):
                stack.enter_context(patch.object(module, "require", require))
        if edit:
            function, old, new = edit
            source, scope = textwrap.dedent(inspect.getsource(function)), dict(function.__globals__)
            assert source.count(old) == 1
            exec(source.replace(old, new), scope)
            stack.callback(setattr, function, "__code__", function.__code__)
            function.__code__ = scope[function.__name__].__code__
        yield


def _fill(region, node, goals):
    """Write a case as the checker will want it, with the ``evidence`` that it holds or else by factors."""
    ring, evidence = region.ring, node.pop("evidence", {"by": "factors"})
    node["unknowns"] = {ring.names[i]: cover.KINDS[len(signs)] for i, signs in region.kinds.items()}
    node["values"] = {
        ring.names[i]: to_text(ring, value) for i, value in region.values.items() if i not in region.kinds
    }
    node["conditions"] = [
        {"name": name, "relation": relation, "polynomial": ring.text(poly), "evidence": evidence}
        for name, poly, relation in goals(region)
    ]


class _Bluffer(Finder):
    """Gives the lemmas that it is told or finds, and none for a sign that is false."""

    def __init__(self, states, hints):
        super().__init__()
        self.states, self.hints = range(states), hints

    def next(self, region, poly, wanted):
        told = [self.hints[text]] if (text := region.ring.text(poly)) in self.hints else []
        if told or super().next(region, poly, wanted) is None:
            self.records.append(told)
        return self.records[-1]


# Each function below returns a forger. That is called with the check waived, and returns the checking.


def node(*steps, **end):
    """A node of cases or of orbits. A step ``"x = 1"`` solves for x."""
    solves = (dict(zip(("solve", "value"), s.split(" = "), strict=True)) if " = " in s else s for s in steps)
    return {"steps": list(solves), **end}


def _covering(region, tree, goals):
    tree = copy.deepcopy(tree)
    with patch.object(cover, "_check_case", _fill):
        cover.check_cover(region, tree, goals)
    return partial(cover.check_cover, region, tree, goals)


def sign(given, claim, *steps, **end):
    """That a polynomial of x, y and a has a sign where some others have theirs."""
    ring = Ring("xya", "w")

    def read(text):
        poly, relation, _ = text.rsplit(" ", 2)
        return parse(poly, ring, {name: ring.symbol(name) for name in "xya"}).num, relation

    facts = [Fact(poly, RELATIONS[relation]) for poly, relation in map(read, given)]
    poly, relation = read(claim)

    def goals(region):
        return [cover.goal(region, "the sign", region.at(Ratio(poly)), relation)]

    return partial(_covering, Region.start(ring, "xya", facts), node(*steps, **end), goals)


def stable(rows, weights=()):
    """That a matrix of whole numbers is stable."""
    ring = Ring("xyz")
    matrix, diagonal = [list(map(ring.number, row)) for row in rows], list(map(ring.number, weights))
    goals = partial(stability_goals, matrix=matrix, states="xyz", zeros=0, weights=diagonal)
    return partial(_covering, Region.start(ring, (), ()), node(), goals)


def _forged(kind, equations, new, ranges, statement, evidence, hints=(), terms=None):
    model = {
        "name": "forged",
        "states": dict.fromkeys(equations, NON_NEGATIVE if kind == LOCAL else REAL),
        "parameters": ranges or {},
        "inputs": {},
        "infected": list(new),
        "equations": equations,
        "new_infections": new,
        **({"terms": terms} if terms else {}),
    }
    document = {
        "format": FORMAT,
        "kind": kind,
        "model": model,
        "statement": {"held": {}, "assumptions": [], "counters": [], **statement},
        "auxiliary": ["w"],
        "order": [*equations, *model["parameters"], *(terms or ())],
        "evidence": copy.deepcopy(evidence),
    }
    if kind == LOCAL:
        with patch.object(cover, "_check_case", _fill):
            check_local(document)
    else:
        check_global(document, lemmas := _Bluffer(len(equations), hints))
        document["evidence"]["signs"] = lemmas.written()
    return partial(check_certificate, sealed(document | {"text": sentences(document)}))


def _disease_free(equations, state=None, free=()):
    state = dict.fromkeys(equations, "0") | (state or {})
    return {"state": state, "free": list(free), "empty": [], "provided": []}


def threshold(equations, state=None, new=None, free=(), **more):
    """That R0 = 1 is the threshold of a disease-free state."""
    record = _disease_free(equations, state, free)
    statement = {"equilibrium": "disease_free", "totals": {}, "disease_free": record, **more}
    return partial(_forged, LOCAL, equations, new or {"I": "0"}, {}, statement, {"stability": node()})


def endemic(equations, cases, claims=None, r0=None, ranges=None, totals=None):
    """That each endemic state is stable, with the evidence for ``claims`` of existence. V is 1."""
    claims = claims or {}
    statement = {"equilibrium": "endemic", "totals": totals or {}, "present": ["I"], "existence": [*claims]}
    if r0:
        statement |= {"disease_free": _disease_free(equations), "R0": [[r0]]}
    evidence = {"stability": cases, **claims}
    return partial(_forged, LOCAL, equations, {"I": f"({r0 or 0})*I"}, ranges, statement, evidence)


def attracts(equations, point=None, domain=(), stated="0", ranges=None, new=None, r0="", hints=(), **proof):
    """That a point, by default the origin, is globally stable. A side is solved for its last state."""
    statement = {
        "equilibrium": dict.fromkeys(equations, "0") | (point or {}),
        "threshold": r0,
        "sizes": [],
        "domain": list(domain),
        "function": stated,
    }
    pivots = {side: name for side in domain for name in equations if name in side}
    lists = {key: [] for key in ("minors", "solved", "absorbing", "function", "decrease", "bounded")}
    terms = proof.pop("terms", None)
    evidence = {"pivots": pivots, **lists, **proof}
    return partial(_forged, GLOBAL, equations, new or {}, ranges, statement, evidence, hints, terms)
