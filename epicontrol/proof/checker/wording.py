"""The statement of a certificate in words, made from the very fields that are checked."""

from __future__ import annotations

import re

from epicontrol.proof.checker.reading import Unchecked, part, texts
from epicontrol.proof.checker.setting import GLOBAL, LOCAL, Setting

#: What a certificate may say of when an endemic equilibrium exists.
EXISTENCE = ("never", "only if", "if", "if, ends aside", "formula")
UNSIGNED = "That holds where the matrix is defined and has no negative entry."


def sentences(document: Unchecked) -> dict[str, str]:
    """Return the claim, what is said of existence and of R0, and the scope, leaving out the empty ones."""
    statement = document["statement"]
    is_endemic = statement["equilibrium"] == "endemic" and document["kind"] == LOCAL
    found = {
        "claim": f"{_general(document)}{claim(document)} {provisos(document)}".strip(),
        "existence": _existence(document) if is_endemic else "",
        "threshold": _threshold(statement) if "disease_free" in statement else "",
        "scope": " ".join(_scope(document)),
    }
    return {key: spelled_out(document, text) for key, text in found.items() if text}


def spelled_out(document: Unchecked, text: str) -> str:
    """Return a text with each term written in the place of its name."""
    terms = document["model"].get("terms", {})

    def written(match: re.Match[str]) -> str:
        if (record := terms.get(match[0])) is None:
            return match[0]
        arguments = [spelled_out(document, argument) for argument in record["arguments"]]
        if record["function"] != "power":
            return f"{function_name(match[0], record)}({', '.join(arguments)})"
        if arguments[1] == "1/2":
            return f"sqrt({arguments[0]})"
        power = "^".join(side if side.isidentifier() or side.isdigit() else f"({side})" for side in arguments)
        return f"({power})" if text.startswith("^", match.end()) else power

    return re.sub(r"\w+", written, text) if terms else text


def function_name(name: str, record: Unchecked) -> str:
    """Return what a term's function is called: exp, log, f, or f_I for a derivative."""
    if record["function"] != "general":
        return str(record["function"])
    return f"{record.get('of', name)}_{record['by']}" if "by" in record else str(record.get("of", name))


def _general(document: Unchecked) -> str:
    """Return what is assumed of each general function."""
    found = []
    for name, record in document["model"].get("terms", {}).items():
        if "zero" in record:
            says = [f"positive for positive {', '.join(record['arguments'])}"]
            says += [f"zero at {state} = 0" for state in record["zero"]]
            says += [f"strictly increasing in {x} (a positive derivative)" for x in record["increasing"]]
            says += [f"strictly decreasing in {x} (a negative derivative)" for x in record["decreasing"]]
            says += [f"concave in {state}" for state in record["concave"]]
            found.append(f"Let {name} be any smooth function that is {', '.join(says)}. ")
    return "".join(found)


def claim(document: Unchecked) -> str:
    """Return what is claimed."""
    statement = document["statement"]
    if document["kind"] == GLOBAL:
        return _global(document["model"], statement)
    return _endemic(statement) if statement["equilibrium"] == "endemic" else _disease_free(statement)


def provisos(document: Unchecked) -> str:
    """Return all that a claim rests on besides the model and its ranges."""
    statement, found = document["statement"], []
    given = [*(_held(document, name) for name in statement["held"]), *statement["assumptions"]]
    if document["kind"] == GLOBAL:
        if statement["equilibrium"] != "endemic":
            found.append(f"The state is {_pairs(statement['equilibrium'])}.")
        found.append(f"The domain is {', '.join(statement['domain']).replace('==', '=') or 'all of space'}.")
        given += [f"{name} > 0" for name in statement["sizes"] if name not in statement["held"]]
    else:
        given += _totals(document)
        if statement["equilibrium"] == "disease_free" and "disease_free" in statement:
            found.append(f"The state is {_state(statement['disease_free'])}.")
            given += statement["disease_free"]["provided"]
    if given:
        found.append(f"This assumes {', '.join(given)}.")
    if statement["counters"]:
        found.append(f"It leaves out {', '.join(statement['counters'])}.")
    if "R0" in Setting(document).ring.names:
        found.append("The R0 that is compared with 1 is the reproduction number, not the model's name R0.")
    return " ".join(found)


def _held(document: Unchecked, name: str) -> str:
    """A name that is held at a formula keeps its range, which then limits the others."""
    model, value = document["model"], document["statement"]["held"][name]
    bounds = (model["parameters"] | model["inputs"]).get(name, "positive")
    is_number = not any(letter.isidentifier() for letter in value)
    return f"{name} = {value}" + ("" if is_number else f" with {_interval(name, bounds)}")


def _totals(document: Unchecked) -> list[str]:
    totals = document["statement"].get("totals", {})
    populations = Setting(document).populations if totals else []
    return [f"{name} = {total}" + " > 0" * (name in populations) for name, total in totals.items()]


def _global(model: Unchecked, statement: Unchecked) -> str:
    point, stable = statement["equilibrium"], "is globally asymptotically stable in the domain"
    if point == "endemic":
        present = ", ".join(f"{name} > 0" for name in model["infected"])
        totals = ", on the totals of the domain" * any("==" in side for side in statement["domain"])
        return f"The endemic equilibrium {stable} wherever it exists ({present}{totals})."
    is_free = model["infected"] and all(point[name] == "0" for name in model["infected"])
    threshold = f" if R0 {statement['threshold']} 1" if statement["threshold"] else ""
    return f"The {'disease-free state' if is_free else 'given equilibrium'} {stable}{threshold}."


def _pairs(values: dict[str, Unchecked]) -> str:
    return ", ".join(f"{name} = {value}" for name, value in values.items())


def _at_totals(statement: Unchecked) -> str:
    return " (among states with the same totals)" if statement["totals"] else ""


def _disease_free(statement: Unchecked) -> str:
    if statement.get("disease_free", {}).get("free"):
        return (
            "The disease-free equilibrium is locally stable if R0 < 1 and unstable if R0 > 1. It is one of a "
            "continuum, so it is not asymptotically stable: nearby solutions settle at a neighbouring one."
        )
    stable = f"locally asymptotically stable{_at_totals(statement)}"
    return f"The disease-free equilibrium is {stable} if R0 < 1 and unstable if R0 > 1."


def _endemic(statement: Unchecked) -> str:
    present = ", ".join(f"{name} > 0" for name in statement["present"])
    return f"Every endemic equilibrium ({present}) is locally asymptotically stable{_at_totals(statement)}."


def _existence(document: Unchecked) -> str:
    claims = texts(document["statement"], "existence")
    if "never" in claims:
        return "There is no endemic equilibrium, so this holds vacuously."
    provided = document["statement"].get("disease_free", {}).get("provided")
    proviso = f" and {' and '.join(provided)}" if provided else ""
    if "if" in claims:
        return f"One exists if{' and only if' * ('only if' in claims)} R0 > 1{proviso}."
    found = ["One exists only if R0 > 1."] if "only if" in claims else []
    if "if, ends aside" in claims:
        found.append(
            f"One exists if R0 > 1{proviso} and no parameter or input that varies is at an end of its range."
        )
    if "formula" in claims:
        state = _pairs(document["evidence"]["formula"]["state"])
        found.append(
            "One exists wherever these values are defined, endemic and within range, "
            f"and the rates are defined at them: {state}."
        )
    return " ".join(found) or "Nothing is claimed of when one exists."


def _state(record: Unchecked) -> str:
    state = {name: value for name, value in record["state"].items() if name not in record["free"]}
    parts = [f"{name} {'=' if name in record['empty'] else '>'} 0" for name in record["free"]]
    return ", ".join([*parts, _pairs(state)])


def _threshold(statement: Unchecked) -> str:
    record = statement["disease_free"]
    where = _state(record)
    provided = f", provided that {' and '.join(record['provided'])}" if record["provided"] else ""
    text = f"R0 is that of the next-generation matrix at the disease-free state {where}{provided}."
    if "R0" not in statement:
        return text
    equations = [_root_equation(terms) for terms in part(statement, "R0", list)] or ["R0 = 0"]
    # Only the disease-free statement shows that the matrices are defined, and have their signs.
    unsigned = f" {UNSIGNED}" * (statement["equilibrium"] == "endemic")
    if sum(map(len, statement["R0"])) <= 1:
        return f"{text} {equations[0]}.{unsigned}"
    return f"{text} It is the largest modulus of a root of {' or '.join(equations)}.{unsigned}"


def _root_equation(terms: list[str]) -> str:
    def power(exponent: int) -> str:
        return f"R0^{exponent}" if exponent > 1 else "R0"

    lower = [f"({text})*{power(len(terms) - k)}" for k, text in enumerate(terms[:-1], start=1) if text != "0"]
    return f"{power(len(terms))} = {' + '.join([*lower, terms[-1]])}"


def _interval(name: str, bounds: Unchecked) -> str:
    low, high = ("0", None) if bounds == "positive" else bounds
    if high is None:
        return f"any {name}" if low is None else f"{name} {'>' if bounds == 'positive' else '>='} {low}"
    return f"{name} <= {high}" if low is None else f"{low} <= {name} <= {high}"


def _scope(document: Unchecked) -> list[str]:
    model, statement = document["model"], document["statement"]
    held = statement["held"]
    parameters = {name: bounds for name, bounds in model["parameters"].items() if name not in held}
    positive = [name for name, bounds in parameters.items() if bounds == "positive"]
    ranged = [_interval(name, bounds) for name, bounds in parameters.items() if name not in positive]
    inputs = [_interval(name, bounds) for name, bounds in model["inputs"].items() if name not in held]
    limited = [_interval(name, bounds) for name, bounds in model["states"].items() if bounds != ["0", None]]
    lines = {
        "Parameters without a range take all positive values": ", ".join(positive),
        "Parameters with a range take all of it, ends included": ", ".join(ranged),
        "Parameters held fixed": _pairs({n: value for n, value in held.items() if n in model["parameters"]}),
        "Inputs held constant": _pairs({n: value for n, value in held.items() if n in model["inputs"]}),
        "Inputs that take any constant value in their range": ", ".join(inputs),
        "Assumed": ", ".join(statement["assumptions"]),
        "Limits of the states, other than being non-negative": ", ".join(limited),
        "Conserved totals, of any size": ", ".join(_totals(document)),
        "Left out, as no equation depends on them": ", ".join(statement["counters"]),
    }
    return [f"{label}: {text}." for label, text in lines.items() if text]
