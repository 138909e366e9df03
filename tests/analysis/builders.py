"""Small models, and comparisons, for the tests of the analysis."""

import sympy as sp

import epicontrol as ec
from epicontrol.model.grammar import parse

equations = ec.Model.from_equations


def with_incidence(incidence, **parameters):
    """SIR with births, without its R."""
    return equations(
        {"S": f"mu - {incidence} - mu*S", "I": f"{incidence} - (gamma + mu)*I"},
        parameters={"mu": 0.01, "gamma": 0.2, **parameters},
        initial={"S": 0.99, "I": 0.01},
        infected=["I"],
    )


def births_and_deaths(deaths):
    """SIR in head counts, whose population is constant only when deaths equal births."""
    return equations(
        {"S": "b*N - beta*S*I/N - d*S", "I": "beta*S*I/N - (g + d)*I", "R": "g*I - d*R"},
        parameters={"b": 0.01, "d": deaths, "beta": 0.5, "g": 0.2},
        definitions={"N": "S + I + R"},
        initial={"S": 990, "I": 10, "R": 0},
        infected=["I"],
    )


def same(expression, text):
    """Whether an expression is identically the one that a text spells."""
    names = {symbol.name for symbol in expression.free_symbols} | {"R0"}
    difference = expression - parse(text, names)
    positive = {symbol: sp.Dummy(positive=True) for symbol in difference.free_symbols}
    return sp.simplify(difference.xreplace(positive)) == 0


def at_values(expression, model, **more):
    values = {**model.parameters, **model.inputs, **more}
    return complex(expression.subs({sp.Symbol(name): value for name, value in values.items()})).real
