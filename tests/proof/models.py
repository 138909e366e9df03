"""Models of the kinds that users bring, written briefly."""

import re

import epicontrol as ec
from tests.cases import CASES

SHARE = {"value": 0.5, "range": (0, 1)}


def build(flows, infected, *, dying="", definitions=None, inputs=None, **given):
    """Build a model from flows joined by semicolons. Each state in ``dying`` dies at rate mu."""
    flows = [*flows.split(";"), *(f"{state} ->: mu*{state}" for state in dying.split())]
    states = dict.fromkeys(name for flow in flows for name in re.findall(r"\w+", flow.partition(":")[0]))
    text = " ".join([*flows, *(definitions or {}).values()])
    names = dict.fromkeys(re.findall(r"[^\W\d]\w*(?![\w(])", text))
    known = {*states, *(definitions or {}), *(inputs or {})}
    return ec.Model.from_flows(
        flows,
        initial=dict.fromkeys(states, 1),
        infected=infected.split(),
        parameters={name: given.get(name, 0.5) for name in names if name not in known},
        definitions=definitions,
        inputs=inputs,
    )


_SIR, _SEIR = {"N": "S + I + R"}, {"N": "S + E + I + R"}
_COURSE = "E -> I: sigma*E; I -> R: gamma*I"

#: The seven for which both statements must be proved with no hints.
CLASSICS = {
    "sis": lambda: ec.load("sis"),
    "sir_vital": lambda: ec.load("sir_vital"),
    "seir": lambda: ec.load("seir"),
    "seirs": lambda: build(f"-> S: mu; S -> E: beta*S*I; {_COURSE}; R -> S: omega*R", "E I", dying="S E I R"),
    "sairs": lambda: ec.load("sairs"),
    "ross_macdonald": CASES["ross_macdonald"].model,
    "virus_in_host": CASES["virus_in_host"].model,
}

#: Both statements hold, and an endemic equilibrium exists just if R0 > 1.
FORWARD = {
    "closed SIRS": lambda: ec.load("sirs"),
    "births mu*N": lambda: build(
        f"-> S: mu*N; S -> E: beta*S*I/N; {_COURSE}", "E I", dying="S E I R", definitions=_SEIR
    ),
    "disease deaths": lambda: build(
        "-> S: Lambda; S -> I: beta*S*I/N; I -> R: gamma*I; I -> D: alpha*I; R -> S: omega*R",
        "I",
        dying="S I R",
        definitions=_SIR,
    ),
    "saturated": lambda: build(f"-> S: Λ; S -> E: β*S*I/(1 + a*I); {_COURSE}", "E I", dying="S E I R"),
    "psychological": lambda: build(
        "-> S: b; S -> I: k*S*I/(1 + a*I^2); I -> R: gamma*I; R -> S: omega*R", "I", dying="S I R"
    ),
    "newborn vaccination": lambda: build(
        f"-> S: (1 - e*p)*mu; -> R: e*p*mu; S -> E: beta*S*I; {_COURSE}",
        "E I",
        dying="S E I R",
        e=SHARE,
        p=SHARE,
    ),
    "relapse": lambda: build(
        "-> S: Lambda; S -> I: beta*S*I; I -> R: gamma*I; R -> I: delta*R", "I R", dying="S I R"
    ),
    "two stages": lambda: build(
        "-> S: Lambda; S -> E: S*(b1*I1 + b2*I2); E -> I1: sigma*E; I1 -> I2: g1*I1; I2 -> R: g2*I2",
        "E I1 I2",
        dying="S E I1 I2 R",
    ),
    "vector-host": lambda: build(
        "-> S: Lambda; S -> I: b*S*Y; I -> R: gamma*I; -> X: A; X -> Y: c*X*I; X ->: m*X; Y ->: m*Y",
        "I Y",
        dying="S I R",
    ),
    "two closed populations": lambda: build(
        "S -> I: b*S*Y/(S + I); I -> S: gamma*I; X -> Y: c*X*I/(S + I); Y -> X: m*Y", "I Y"
    ),
}
