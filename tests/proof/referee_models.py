"""Models whose bifurcations, endemic equilibria and bounds are known in closed form."""

import re

import sympy as sp

import epicontrol as ec


def build(infected, *, shares=(), **equations):
    """Return a model in which every other name is a positive parameter, or a share."""
    words = {name for rate in equations.values() for name in re.findall(r"[A-Za-z]\w*\b(?!\()", rate)}
    values = {
        n: {"value": 0.5, "range": (0, 1)} if n in shares else 0.5 for n in sorted(words - equations.keys())
    }
    initial = dict.fromkeys(equations, 2)
    return ec.Model.from_equations(equations, parameters=values, initial=initial, infected=infected.split())


def finding(model, kind, value, *, symbols=(), **keys):
    return ec.verify(ec.Claims(model, [{"kind": kind, "value": value, **keys}], symbols=symbols))[0]


def is_same(formula, text):
    names = {symbol.name: symbol for symbol in formula.free_symbols}
    return sp.cancel(formula - sp.sympify(text, names)) == 0


SIR = build("I", S="A - beta*S*I - mu*S", I="beta*S*I - (mu + g + d)*I", R="g*I - mu*R")
SEIR = build("E I", S="A - beta*S*I - mu*S", E="beta*S*I - (mu + k)*E", I="k*E - (mu + g)*I", R="g*I - mu*R")
#: Zhang and Liu (2008), with mass action.
TREATMENT = build("I", S="A - beta*S*I - mu*S", I="beta*S*I - (mu + g)*I - r*I/(1 + h*I)")
#: Kribs-Zaleta and Velasco-Hernandez (2000), in shares and without births.
VACCINE = build(
    "I",
    shares=["s"],
    S="-beta*S*I - phi*S + c*I + w*V",
    I="beta*(S + s*V)*I - c*I",
    V="phi*S - s*beta*V*I - w*V",
)
#: Rosenzweig and MacArthur's equations, whose Hopf threshold is K = h + 2*S_star.
LOGISTIC = build("I", S="r*S*(1 - S/K) - beta*S*I/(h + S)", I="beta*S*I/(h + S) - d*I")
MALARIA = build(
    "I Y",
    S="A - beta*S*Y/(S + I) - mu*S + g*I",
    I="beta*S*Y/(S + I) - (mu + g + d)*I",
    X="B - b*X*I/(S + I) - m*X",
    Y="b*X*I/(S + I) - m*Y",
)
CHOLERA = build("I B", S="A - beta*S*B/(K + B) - mu*S", I="beta*S*B/(K + B) - (mu + g)*I", B="xi*I - d*B")
MEDIA = build("I", S="A - beta*exp(-m*I)*S*I - mu*S", I="beta*exp(-m*I)*S*I - (mu + g)*I")
