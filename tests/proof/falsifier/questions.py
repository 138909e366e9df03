"""What is asked of a model, and the changes to model and question that must not matter.

A question is a dict of plain data: its ``method``, what it ``assume``s, and the method's own arguments.
"""

import json
from dataclasses import replace

import sympy as sp

import epicontrol as ec
from tests.proof.falsifier.families import Spec
from tests.proof.falsifier.formulas import names_in, substituted


def assumptions(spec, rng):
    """Return what a user might assume; most assume nothing."""
    rates = [name for name, ends in spec.parameters.items() if not ends]
    options = [f"R0 {rng.choice(['> 1', '< 1', '<= 1', '> 2', '< 2', '< 1/2', '>= 1'])}"] * 2
    options.append(f"{rng.choice(rates)} {rng.choice(['==', '==', '<', '>'])} {rng.choice(['1/2', 1, 3, 6])}")
    if len(rates) > 1:
        options.append("{} < {}".format(*rng.sample(rates, 2)))
    for name in sorted({"a", "alpha", "h", "s"} & set(rates)):
        options.append(f"{name} {rng.choice(['>=', '=='])} 0")
    for name in [*spec.inputs, *(name for name in spec.parameters if name not in rates)]:
        options.append(f"{name} {rng.choice(['> 0', '< 1', '>= 0', '<= 1/2'])}")
    return [rng.choice(options)] if rng.random() < 0.35 else []


def local_question(spec, rng):
    at = rng.choice(["endemic", "endemic", "disease_free"])
    return {"method": "prove", "at": at, "assume": assumptions(spec, rng)}


def global_question(spec, rng):
    is_small = len(spec.equations) < 3 and not spec.functions
    at = "endemic" if rng.random() < (0.45 if is_small else 0.15) else "disease_free"
    question = {"method": "prove_global", "at": at, "assume": assumptions(spec, rng)}
    if spec.functions or rng.random() < (0.6 if is_small else 0.8):
        question["function"] = rng.choice(spec.functions or _functions(spec, at, rng))
    if spec.domains and (spec.functions or rng.random() < 0.5):
        question["domain"] = rng.choice(spec.domains)
    return question


def _functions(spec, at, rng):
    """Return the functions that papers try, some with a slightly wrong weight."""
    slip = rng.choice(["", "", "", "21/20*", "19/20*"])
    volterra = {s: f"({s} - {s}_star - {s}_star*log({s}/{s}_star))" for s in spec.equations}
    first, everybody = next(iter(spec.equations)), " + ".join(f"{s} - {s}_star" for s in spec.equations)
    if at == "endemic":
        active = dict.fromkeys([first, *spec.infected])
        return [
            slip + " + ".join(volterra[state] for state in active),
            slip + " + ".join(volterra[state] for state in active),
            volterra["I"],
            f"({everybody})^2",
            f"({everybody})^2 + {slip}{volterra['I']}",
        ]
    weights = [1] * len(spec.infected)
    if spec.rest is not None and len(weights) == 2:
        new, out = spec.generation
        weights = [out[1, 1], (new - out)[0, 1]] if new[1, 0] else [-out[1, 0], out[0, 0]]
    linear = slip + " + ".join(f"({w})*{s}" for w, s in zip(weights, spec.infected, strict=True))
    found = [linear, linear, f"({linear})^2", f"({everybody})^2", f"({first} - {first}_star)^2"]
    return found + [f"{linear} + {volterra[first]}"] * (first not in spec.infected)


def model_arguments(spec, rng):
    """Return the arguments of ``Model.from_equations``, with random values in the file.

    Each initial value exceeds 1, because a closed population of size 1 is by convention held at 1.
    """

    def entry(ends):
        if ends:
            return {"value": rng.choice([*ends, sum(ends) / 2]), "range": ends}
        return rng.choice([0.1, 0.5, 1, 1, 2, 7])

    arguments = {
        "equations": spec.equations,
        "parameters": {name: entry(ends) for name, ends in spec.parameters.items()},
        "initial": {state: rng.choice([1.25, 2, 3, 10]) for state in spec.equations},
        "infected": spec.infected,
        "new_infections": spec.new_infections,
    }
    return arguments | ({"inputs": spec.inputs} if spec.inputs else {})


def build(arguments):
    return ec.Model.from_equations(**arguments)


def reordered(spec, question, rng):
    states = rng.sample(list(spec.equations), len(spec.equations))
    equations = {state: spec.equations[state] for state in states}
    return replace(spec, equations=equations, infected=[s for s in states if s in spec.infected]), question


def renamed(spec, question, rng):
    """Rename the states, so that their alphabetical order changes too."""
    pool = rng.sample(["A", "C", "D", "O", "Q", "Z", "x1", "y", "zeta"], len(spec.equations))
    names = dict(zip(spec.equations, pool, strict=True))
    names |= {form.format(a): form.format(b) for a, b in names.items() for form in ("{}_star", "lam_{}")}

    def rename(data):
        return json.loads(substituted(json.dumps(data), names))

    parts = {part: rename(getattr(spec, part)) for part in ("equations", "infected", "new_infections")}
    return replace(spec, **parts), rename(question)


def rescaled(spec, question, rng):
    factor = rng.choice(["7", "1/24", "365"])
    tables = {part: getattr(spec, part).items() for part in ("equations", "new_infections")}
    parts = {part: {s: f"{factor}*({rate})" for s, rate in table} for part, table in tables.items()}
    return replace(spec, **parts), question


def revalued(spec, question, rng):
    """Change nothing but the values in the file, which are drawn anew for every variant."""
    return spec, question


def named_in(question):
    return names_in(json.dumps(question))


def spec_of(model):
    """Describe any model with rational rates. Its new infections are the gains that are not linear."""
    states, resting = sp.symbols(model.states), {sp.Symbol(name): v for name, v in model.inputs.items()}
    rates = {state: rate.subs(resting) for state, rate in model.equations.items()}

    def is_infection(term):
        return not term.could_extract_minus_sign() and any(term.diff(s).has(*states) for s in states)

    new = {s: str(sp.Add(*filter(is_infection, sp.Add.make_args(rates[s])))) for s in model.infected}
    ranges = {name: model.ranges[name] for name in model.parameters}
    parameters = {name: ends if ends[1] < float("inf") else None for name, ends in ranges.items()}
    return Spec({state: str(rate) for state, rate in rates.items()}, list(model.infected), new, parameters)
