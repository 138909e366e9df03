"""Deciding the local stability of an equilibrium for all parameter values."""

from __future__ import annotations

import json
import re
from contextlib import suppress
from dataclasses import replace
from functools import partial

import sympy as sp

from epicontrol.analysis.structure.infections import require_infected
from epicontrol.core.budget import Budget, OutOfTimeError
from epicontrol.core.checks import check_seed, choice
from epicontrol.core.errors import UndecidedError
from epicontrol.model.model import Model, exact_initial, require_autonomous, require_model
from epicontrol.model.types import Assumptions
from epicontrol.proof.assumptions import read_assumptions, read_shapes
from epicontrol.proof.certificate import Certificate
from epicontrol.proof.checker.certificate import check_certificate
from epicontrol.proof.checker.reading import RejectedError
from epicontrol.proof.checker.wording import sentences
from epicontrol.proof.documents import NUMERIC, Document, finished
from epicontrol.proof.local.existence import search_necessity, search_sufficiency
from epicontrol.proof.local.explanation import refuted, uncovered, undecided, unfinished
from epicontrol.proof.local.outcome import Proof
from epicontrol.proof.local.relaxation import search_with_terms
from epicontrol.proof.local.stability import Refutation, search_stability
from epicontrol.proof.local.statement import draft, require_provable

_STATEMENTS = {
    "disease_free": "The disease-free equilibrium is locally stable if R0 < 1 and unstable if R0 > 1.",
    "endemic": "Every endemic equilibrium is locally asymptotically stable.",
}


def prove(
    model: Model, equilibrium: str, *, assume: Assumptions = (), time_limit: float = 60, seed: int = 0
) -> Proof:
    """Prove or refute the local stability of an equilibrium, for all admissible parameter values.

    A parameter without a range takes all positive values, and one with a range all of it, ends
    included. An input is held at its resting value, unless an assumption names it: then it takes
    any constant value in its range. The model's own parameter values play no part.

    Parameters
    ----------
    equilibrium
        ``"disease_free"``: it is stable if R0 < 1 and unstable if R0 > 1. ``"endemic"``: every
        equilibrium with all infected compartments positive is stable; the proof also says when one exists.
    assume
        Comparisons of parameters and inputs, such as ``"beta2 < beta1"``, ``["u >= 0", "alpha == 0"]``
        or ``"R0 > 1"``; or a table from names to values or to ``(low, high)``. ``"f is increasing"``
        or ``"f is concave in I"`` makes the model's definition ``f`` stand for any such function.
    time_limit
        Seconds, after which the verdict is ``"undecided"``.
    seed
        Of the search. It can change whether and how a statement is decided, never which way.

    Returns
    -------
    Proof
        Its ``verdict`` is ``"proved"``, with a ``certificate`` that the checker has accepted;
        ``"refuted"``, with an exact ``counterexample``; or ``"undecided"``, with the ``reason``.

    References
    ----------
    P. van den Driessche and J. Watmough, Mathematical Biosciences 180 (2002) 29-48.

    Examples
    --------
    >>> import epicontrol as ec
    >>> proof = ec.prove(ec.load("seir"), "endemic")
    >>> proof.verdict, proof.existence
    ('proved', 'One exists if and only if R0 > 1.')
    """
    require_model(model)
    spelling = re.sub("[- ]", "_", equilibrium) if isinstance(equilibrium, str) else equilibrium
    equilibrium = choice(spelling, _STATEMENTS, "equilibrium")
    require_infected(model, "a stability proof")
    budget, seed = Budget(time_limit), check_seed(seed)
    proof = Proof(model, equilibrium, "undecided", _STATEMENTS[equilibrium])
    try:
        document = budget.run(lambda: _draft(model, equilibrium, assume), "setting out the statement")
        text = sentences(_with_existence(document, []))
        proof = replace(proof, statement=text["claim"], scope=text.get("scope", ""))
        return _decide(proof, document, budget, seed)
    except RejectedError as error:
        return replace(proof, reason=f"The method does not apply: {error}. {NUMERIC}")
    except UndecidedError as error:
        reason = str(error) if "ec." in error.remedy else f"{str(error).rstrip('.')}. {NUMERIC}"
        return replace(proof, reason=reason[0].upper() + reason[1:])


def _draft(model: Model, equilibrium: str, assume: Assumptions) -> Document:
    """Even reading is done within the time limit, since definitions may be vast when written out."""
    require_autonomous(model, "a stability proof")
    general, assume = read_shapes(model, assume)
    assumptions = read_assumptions(model, assume, equilibrium)
    require_provable(model)
    return draft(model, equilibrium, assumptions, general)


def _decide(proof: Proof, document: Document, budget: Budget, seed: int) -> Proof:
    shares = _shares(proof.model) | set(document["model"].get("terms", ()))
    start = {name: str(value) for name, value in exact_initial(proof.model).items()}
    # The checker repeats the successful part of the search, so time is kept for it.
    method = search_with_terms if "terms" in document["model"] else search_stability
    work = partial(method, document, shares, start, seed, 0.5 * budget.remaining)
    try:
        found = budget.run(work, "the search", share=0.75)
    except OutOfTimeError:
        return unfinished(proof, document, budget.seconds)
    if isinstance(found, Refutation):
        return refuted(proof, found)
    if isinstance(found, list):
        return undecided(proof, document, found)
    evidence, claims = dict(found), []
    if '"conditions"' not in json.dumps(found):
        if proof.equilibrium == "disease_free":
            raise UndecidedError("the disease-free equilibrium that was found has a negative state")
        claims = ["never"]
    elif proof.equilibrium == "endemic":
        for search in (search_sufficiency, search_necessity):
            with suppress(UndecidedError):
                evidence |= budget.run(partial(search, document, shares), "existence", share=0.2)
        claims = [key for key in evidence if key not in found]
    document = finished(_with_existence(document, claims), evidence)
    budget.run(lambda: check_certificate(document), "checking the proof")
    existence = document["text"].get("existence", "")
    proof = replace(proof, certificate=Certificate(document), reason=uncovered(proof.model, document))
    return replace(proof, verdict="proved", existence=existence)


def _shares(model: Model) -> set[str]:
    """Return the names that stand in a difference within a rate, as ``p`` does in ``(1 - p)*beta``."""
    terms = (term for rate in model.equations.values() for term in sp.Add.make_args(rate))
    sums = {node for term in terms for node in term.atoms(sp.Add)}
    differences = (node for node in sums if any(term.could_extract_minus_sign() for term in node.args))
    return {symbol.name for node in differences for symbol in node.free_symbols}


def _with_existence(document: Document, claims: list[str]) -> Document:
    if document["statement"]["equilibrium"] != "endemic":
        return document
    return document | {"statement": document["statement"] | {"existence": claims}}
