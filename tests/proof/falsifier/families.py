"""Random models, small and awkward. A family is a function from a random generator to a `Spec`."""

import itertools
from dataclasses import dataclass, field
from functools import cached_property

import sympy as sp

from tests.proof.falsifier.formulas import names_in, substituted, symbolic

#: Each family, and how often it is drawn.
FAMILIES = {}
SHARES = ("p", "q")


@dataclass
class Spec:
    """A model as text, with hints for writing questions about it. No verdict is judged by a hint."""

    equations: dict
    infected: list
    new_infections: dict
    parameters: dict  # name to closed range, or to None for all positive values
    inputs: dict = field(default_factory=dict)
    #: Whether there is at most one endemic equilibrium, so that a formula for "the" one has a meaning.
    is_unique: bool = False
    #: The states that are not empty without disease, if known. N is the size of a closed population.
    rest: dict | None = None
    domains: list = field(default_factory=list)
    functions: list = field(default_factory=list)
    #: The only questions to ask, for a model that the usual ones do not suit.
    questions: list = field(default_factory=list)

    def at_rest(self, text):
        return symbolic(substituted(text, {s: f"({self.rest.get(s, 0)})" for s in self.equations}))

    @cached_property
    def generation(self):
        """F and V, as formulas."""
        rates = [
            [table.get(s, "0") for s in self.infected] for table in (self.new_infections, self.equations)
        ]
        new, net = (
            sp.Matrix([symbolic(text) for text in texts])
            .jacobian(sp.symbols(self.infected))
            .applyfunc(lambda entry: self.at_rest(str(entry)))
            for texts in rates
        )
        return new, new - net


def family(weight):
    def register(function):
        FAMILIES[function] = weight
        return function

    return register


def _spec(equations, infected, new_infections, **hints):
    names = sorted(names_in(*equations.values()) - equations.keys())
    parameters = {name: (0, 1) if name in SHARES else None for name in names if name != "u"}
    return Spec(
        equations, infected, new_infections, parameters, {"u": (0, 1)} if "u" in names else {}, **hints
    )


def _from_flows(flows, infected, **hints):
    """Read flows such as ``I B -> H: rate``. One written with ``=>`` is a new infection."""
    equations, new, infected = {}, {}, infected.split()
    for flow in flows:
        route, rate = flow.split(": ")
        sources, targets = (side.split() for side in route.replace("=>", "->").split("->"))
        for sign, state in [*(("-", s) for s in sources), *(("+", t) for t in targets)]:
            equations[state] = f"{equations.get(state, '')} {sign} {rate}".removeprefix(" + ").strip()
        if "=>" in route:
            new[targets[0]] = " + ".join(filter(None, [new.get(targets[0]), rate]))
    return _spec(equations, infected, new, **hints)


def _force(rng, states, source="I"):
    everybody = " + ".join(states)
    return f"beta*{source}" + rng.choice(["", "", "", f"/(1 + a*{source})", f"/({everybody})"])


def _population(rng, flows, states, infected, *, may_close=True, **hints):
    """Close a population, or give it births and deaths."""
    total = " + ".join(states)
    if may_close and rng.random() < 0.4:
        return _from_flows(flows, infected, rest={"S": "N"}, domains=[[f"{total} = 1"], ["I <= 1"]], **hints)
    births, size = rng.choice([("mu", "1"), ("L", "L/mu")])
    flows = [*flows, f"-> S: {births}", *(f"{state} ->: mu*{state}" for state in states)]
    flows += ["I ->: alpha*I"] * (rng.random() < 0.3)
    domains = [[f"{total} <= {factor}{size}"] for factor in ("", "", "2*", "9/10*")]
    domains += [[f"S <= {size}"], [f"I <= {size}"]]
    return _from_flows(flows, infected, rest={"S": size}, domains=domains, **hints)


@family(4)
def textbook(rng):
    """SIS, SIR, SEIR and their kin, with mass action, saturating or standard incidence."""
    states = rng.choice(["SI", "SI", "SIR", "SIR", "SEI", "SEIR"])
    returns = rng.random() < 0.6
    course = itertools.pairwise(states[1:] + "S" * returns)
    flows = [f"S => {states[1]}: S*{_force(rng, states)}", *(f"{a} -> {b}: k{a}*{a}" for a, b in course)]
    if not returns and states[-1] == "R":
        flows.append("R -> S: p*R")
    infected = "E I" if "E" in states else "I"
    return _population(rng, flows, states, infected, may_close=returns, is_unique=True)


@family(2)
def reinfection(rng):
    """The recovered, or the latent, are infected again, at times more readily than the susceptible."""
    factor = rng.choice(["p", "s"])
    if rng.random() < 0.3:
        flows = ["S => E: beta*S*I", f"E -> I: {factor}*beta*E*I", "E -> I: k*E", "I -> S: gamma*I"]
        return _population(rng, flows, "SEI", "E I")
    force = _force(rng, "SIR")
    flows = [f"S => I: S*{force}", "I -> R: gamma*I", f"R => I: {factor}*R*{force}", "R -> S: w*R"]
    return _population(rng, flows, "SIR", "I")


@family(2)
def treatment(rng):
    """Treatment that saturates, or contacts that grow with prevalence: both can fold the endemic branch."""
    states = rng.choice(["SI", "SI", "SIR"])
    cure = rng.choice(["c*I/(1 + h*I)", "c*I/(h + I)", "c*I^2/(1 + h*I)", "c*I"])
    force = rng.choice(["beta*I", "beta*I", "beta*I*(1 + a*I)", "beta*I/(1 + a*I^2)"])
    target = "R" if "R" in states else "S"
    flows = [f"S => I: S*{force}", f"I -> {target}: gamma*I", f"I -> {target}: {cure}"]
    return _population(rng, flows + ["R -> S: w*R"] * ("R" in states), states, "I")


@family(1)
def cascade(rng):
    """Immunity that wanes in stages, or is boosted, which can give a Hopf bifurcation."""
    stages = [f"R{k + 1}" for k in range(rng.choice([2, 3, 3]))]
    flows = ["S => I: beta*S*I", "I -> R1: gamma*I"]
    flows += [f"{a} -> {b}: w*{a}" for a, b in itertools.pairwise([*stages, "S"])]
    flows += ["R2 -> R1: s*beta*R2*I"] * (len(stages) == 2 and rng.random() < 0.6)
    return _from_flows(flows, "I", rest={"S": "N"})


@family(3)
def shares(rng):
    """Shares whose ends cut a route, so that a compartment empties or a total splits."""
    if rng.random() < 0.35:
        flows = ["S => I: p*beta*S*I", "S => E: (1 - p)*beta*S*I", "E -> I: k*E", "I -> S: gamma*I"]
        return _population(rng, flows, "SEI", "E I", is_unique=True)
    if rng.random() < 0.4:
        flows = ["S => I: (1 - q)*beta*S*I", "I -> R: p*gamma*I", "I -> S: (1 - p)*gamma*I", "R -> S: w*R"]
        return _population(rng, flows, "SIR", "I", is_unique=True)
    share = rng.choice("pu")
    flows = [f"-> S: (1 - {share})*mu", f"-> V: {share}*mu", "S => I: beta*S*I", "I -> S: gamma*I"]
    flows += ["V => I: q*beta*V*I"] * (rng.random() < 0.6) + [f"{state} ->: mu*{state}" for state in "SIV"]
    return _from_flows(flows, "I", rest={"S": f"1 - {share}", "V": share}, domains=[["S + I + V <= 1"]])


@family(3)
def resources(rng):
    """Patients hold beds, and perhaps staff, so that conserved totals overlap."""
    held = rng.choice(["B", "B", "B", "B B", "B W"])
    uptake = "k*I*" + "*".join(dict.fromkeys(held.split()))
    flows = ["S => I: beta*S*I", "I -> S: gamma*I", f"I {held} -> H: {uptake}", f"H -> S {held}: delta*H"]
    if rng.random() < 0.2:
        flows += ["-> S: mu", "S ->: mu*S", "I ->: mu*I", f"H -> {held}: mu*H"]
    return _from_flows(flows, rng.choice(["I", "I", "I H"]))


@family(2)
def vectors(rng):
    """Hosts and vectors: as shares, as two closed populations, or with vectors that are born and die."""
    kind = rng.choice(["shares", "closed", "open"])
    if kind == "shares":
        flows = ["=> I: beta*Y*(1 - I)", "I ->: gamma*I", "=> Y: b*I*(1 - Y)", "Y ->: m*Y"]
        domains = [["I <= 1", "Y <= 1"], ["I <= 1"], ["I + Y <= 1"]]
        return _from_flows(flows, "I Y", rest={}, domains=domains, is_unique=True)
    flows = ["S => I: beta*S*Y", "I -> S: gamma*I", "X => Y: b*X*I"]
    if kind == "closed":
        return _from_flows([*flows, "Y -> X: m*Y"], "I Y", is_unique=True)
    flows += ["-> X: m", "X ->: m*X", "Y ->: m*Y"]
    return _from_flows(flows, "I Y", rest={"S": "N", "X": "1"}, domains=[["X + Y <= 1"]], is_unique=True)


@family(2)
def logistic(rng):
    """Hosts that grow logistically, with an empty equilibrium on the boundary, and at times a cycle."""
    states = rng.choice(["SI", "SI", "SEI"])
    crowd = rng.choice(["S", f"({' + '.join(states)})"])
    force = rng.choice(["beta*I", "beta*I", "beta*I/(1 + a*S)"])
    flows = ["-> S: r*S", f"S ->: r*S*{crowd}/K", f"S => {states[1]}: S*{force}", "I ->: alpha*I"]
    flows += ["E -> I: k*E"] * ("E" in states)
    flows += [f"{state} ->: r*{state}*{crowd}/K" for state in states[1:]] * (rng.random() < 0.4)
    flows += [f"{state} ->: b*{state}" for state in states[1:]] * (rng.random() < 0.4)
    infected = " ".join(states[1:])
    return _from_flows(flows, infected, rest={"S": "K"}, domains=[["S <= K"], ["S > 0"], ["S >= K/2"]])


@family(2.5)
def transcendental(rng):
    """Incidence with an exponential, a logarithm or a power. Those that rise faster than I can fold."""
    states = rng.choice(["SI", "SI", "SIR", "SEI"])
    rates = ["S*I*exp(-a*I)", "S*I*exp(-a*I)", "S*log(1 + a*I)", "S*(1 - exp(-a*I))", "S^n*I"]
    rates += ["S*I/(1 + a*I)^n", "S*I*(1 + a*I)^n", "S*I*(2 - exp(-a*I))", "S*I*(1 + log(1 + a*I))"]
    course = itertools.pairwise(states[1:] + "S" * (returns := rng.random() < 0.5))
    flows = [f"S => {states[1]}: beta*{rng.choice(rates)}", *(f"{a} -> {b}: k{a}*{a}" for a, b in course)]
    return _population(rng, flows, states, "E I" if "E" in states else "I", may_close=returns)


@family(2)
def patches(rng):
    """Two patches, joined by travel or by contact, at times in one direction only."""
    back = rng.choice(["m", "m", "w", "p*m"])
    if rng.random() < 0.6:
        flows = ["=> I: beta*I*(1 - I)", "I ->: gamma*I", "=> Y: b*Y*(1 - Y)", "Y ->: delta*Y"]
        if rng.random() < 0.5:
            flows += ["=> I: m*Y*(1 - I)", f"=> Y: {back}*I*(1 - Y)"]
        else:
            flows += ["I -> Y: m*I", f"Y -> I: {back}*Y"]
        return _from_flows(flows, "I Y", rest={}, domains=[["I <= 1", "Y <= 1"], ["I + Y <= 2"], ["I > 0"]])
    flows = ["S => I: beta*S*I", "X => Y: b*X*Y", "I -> S: gamma*I", "I -> Y: m*I", f"Y -> I: {back}*Y"]
    flows += ["-> S: mu", "-> X: mu", *(f"{state} ->: mu*{state}" for state in "SIXY")]
    flows += ["S -> X: k*S", "X -> S: k*X"] * (rng.random() < 0.5)
    return _from_flows(flows, "I Y", rest={"S": "1", "X": "1"}, domains=[["S + I + X + Y <= 2"], ["S <= 1"]])


@family(0.5)
def exponent(rng):
    """Incidence with a power of I, where a formula may hold only for the exponent that the file gives."""
    flows = ["-> S: mu", "S ->: mu*S", "S => I: beta*S*I^n", "I ->: gamma*I"]
    claims = [
        {"kind": "equilibrium", "state": "S", "value": "gamma/beta"},
        {"kind": "identity", "value": "beta*S = gamma"},
        {"kind": "identity", "value": "mu*S + gamma*I = mu"},
        {"kind": "jacobian", "row": "I", "column": "I", "value": "0"},
    ]
    assume = rng.choice([[], [], ["n == 1"], ["n == 2"]])
    asked = [{"method": "claim", "claim": {**claim, "at": "endemic"}, "assume": assume} for claim in claims]
    return _from_flows(flows, "I", questions=asked)


@family(3)
def slaved(rng):
    """A capacity B drawn to a curve B = h(I). The distance from it is a semidefinite Lyapunov function.

    On the curve the model is one-dimensional, and has one attractor or two.
    """
    a, cure, pull = rng.choice([1, 3, 8, 15, 40]), rng.choice([1, 2, 5, 9]), rng.choice([30, 200, 1000])
    above, below = rng.choice(
        [("1", f"1 + {a}*I")] * 3 + [("1", f"1 + {a}*I^2"), ("1 - I", "1"), ("1 + I", f"1 + {a + 1}*I")]
    )
    growth = f"I*(beta*(1 - I) - 1 - {cure}*B)"
    slope = sp.factor(symbolic(f"({above})/({below})").diff(sp.Symbol("I")))
    if above == "1" and rng.random() < 0.6:
        rate = f"{pull}*(1 - B*({below})) - ({symbolic(below).diff(sp.Symbol('I'))})*B^2*{growth}"
        distance = f"B*({below}) - 1"
    else:
        rate, distance = f"{pull}*(({above})/({below}) - B) + ({slope})*{growth}", f"B - ({above})/({below})"
    return _spec(
        {"I": growth, "B": rate},
        ["I"],
        {"I": "beta*(1 - I)*I"},
        rest={"B": "1"},
        domains=[["I <= 1", "B <= 1"], ["I <= 1", "B <= 1"], ["I <= 1", "B <= 2"], ["I <= 1"]],
        functions=[f"({distance})^2"] * 4 + [f"({distance})^2 + I", f"({distance} + I/50)^2"],
    )
