"""Models from the literature on global stability, typed as their papers print them."""

import epicontrol as ec


def flows(text, infected, start=None, **options):
    """Build a model whose parameters are whatever else its flows name, all with different values."""
    rates = [flow.strip() for flow in text.split(";")]
    ends = [end.strip() for flow in rates for end in flow.split(":")[0].split("->")]
    states = list(dict.fromkeys(filter(None, ends)))
    words = "".join(c if c.isalnum() else " " for c in text).split()
    known = {*states, *options.get("definitions", ()), "exp"}
    names = dict.fromkeys(word for word in words if word not in known and not word.isdigit())
    parameters = {name: (3 + place) / 17 for place, name in enumerate(names)} | options.pop("parameters", {})
    initial = dict.fromkeys(states, 0.1) | (start or {})
    return ec.Model.from_flows(
        rates, initial=initial, parameters=parameters, infected=infected.split(), **options
    )


def _deaths(states, rate="mu"):
    return "; ".join(f"{state} ->: {rate}*{state}" for state in states.split())


_BIRTHS = "-> S: Lam"
_SIR = f"{_BIRTHS}; S -> I: beta*S*I; I -> R: gamma*I; {_deaths('S I R')}"
_STAGES = "I1 -> I2: k1*I1; I2 -> I3: k2*I2; I3 ->: k3*I3"

MODELS = {
    "sir": lambda: flows(f"{_SIR}; I ->: alpha*I", "I"),
    "sirs": lambda: flows(f"{_SIR}; R -> S: omega*R", "I"),
    "sirs_with_deaths": lambda: flows(f"{_SIR}; R -> S: omega*R; I ->: alpha*I", "I"),
    "sis_with_deaths": lambda: flows(
        f"{_BIRTHS}; S -> I: beta*S*I; I -> S: gamma*I; I ->: alpha*I; {_deaths('S I')}", "I"
    ),
    "saturating": lambda: flows(_SIR.replace("beta*S*I", "beta*S*I/(1 + a*I)"), "I"),
    "holling": lambda: flows(_SIR.replace("beta*S*I", "beta*S*I/(1 + a*S)"), "I"),
    "standard_incidence": lambda: flows(
        _SIR.replace("beta*S*I", "beta*S*I/N"), "I", definitions={"N": "S + I + R"}
    ),
    "head_counts": lambda: flows(
        f"-> S: mu*N; S -> E: beta*S*I/N; E -> I: sigma*E; I -> R: gamma*I; {_deaths('S E I R')}",
        "E I",
        {"S": 1.4e9, "I": 10},
        definitions={"N": "S + E + I + R"},
    ),
    "staged": lambda: flows(
        f"{_BIRTHS}; S -> I1: (b1*I1 + b2*I2 + b3*I3)*S; {_STAGES}; {_deaths('S I1 I2 I3')}", "I1 I2 I3"
    ),
    "relapse": lambda: flows(f"{_SIR}; R -> I: delta*R", "I R"),
    "vaccination": lambda: flows(f"{_SIR}; S -> V: phi*S; V -> I: b2*V*I; V -> R: g2*V; V ->: mu*V", "I"),
    "vector_host": lambda: flows(
        f"{_BIRTHS}; S -> I: b*S*Y; I -> R: gamma*I; {_deaths('S I R')};"
        f"-> X: A; X -> Y: c*X*I; {_deaths('X Y', 'm')}",
        "I Y",
    ),
    "two_groups": lambda: flows(
        "-> S1: L1; -> S2: L2; S1 -> I1: S1*(b11*I1 + b12*I2); S2 -> I2: S2*(b21*I1 + b22*I2);"
        f"I1 ->: g1*I1; I2 ->: g2*I2; {_deaths('S1 S2')}",
        "I1 I2",
    ),
    "cholera": lambda: flows(
        f"{_BIRTHS}; S -> I: S*(bi*I + bw*W); I ->: gamma*I; -> W: xi*I; W ->: d*W; {_deaths('S I')};"
        "-> C: gamma*I",
        "I W",
    ),
}
