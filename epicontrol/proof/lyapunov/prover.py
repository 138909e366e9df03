"""Global stability for all parameter values, by a Lyapunov function and LaSalle's principle."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, NamedTuple

import sympy as sp

from epicontrol.core.budget import Budget
from epicontrol.core.checks import choice
from epicontrol.core.errors import InputError, UndecidedError, listed, located
from epicontrol.core.result import Result
from epicontrol.model.algebra import TIME
from epicontrol.model.grammar import Relation
from epicontrol.model.model import Model, require_autonomous, require_classical
from epicontrol.model.quantities import known_name
from epicontrol.model.types import Assumptions, ByName, Expression
from epicontrol.proof.assumptions import read_shapes, relation_text
from epicontrol.proof.certificate import Certificate
from epicontrol.proof.checker.reading import RejectedError
from epicontrol.proof.checker.wording import sentences
from epicontrol.proof.conversion import is_rational
from epicontrol.proof.documents import Document
from epicontrol.proof.lyapunov.certification import Certified, draft
from epicontrol.proof.lyapunov.construction import construct, thresholds
from epicontrol.proof.lyapunov.counterexamples import QuickRefutation, quick_counterexample
from epicontrol.proof.lyapunov.frames import Question, stated
from epicontrol.proof.lyapunov.korobeinikov import by_korobeinikov
from epicontrol.proof.lyapunov.refutation import Refuted, refute
from epicontrol.proof.lyapunov.statement import Descent, GlobalStatement
from epicontrol.proof.lyapunov.strategies import by_comparison, by_fluxes, by_reduction
from epicontrol.proof.scope.algebra import Values
from epicontrol.proof.scope.parameters import excess
from epicontrol.proof.scope.scope import Scope
from epicontrol.proof.scope.vocabulary import Vocabulary, symbols_of
from epicontrol.proof.scope.witness import Witness
from epicontrol.proof.signs.lemmas import Finder

EQUILIBRIA = ("disease_free", "endemic")
_SUBJECTS = {
    "disease_free": ("disease-free state", " if R0 <= 1"),
    "endemic": ("endemic equilibrium", " wherever it exists"),
}

#: With more states, the search for a function takes too long to follow a proof that needs none.
_MAX_STATES_FOR_A_SECOND_LOOK = 3


class Grounds(NamedTuple):
    """What a verdict is about and, if it is proved, the function's terms and LaSalle's deductions."""

    statement: GlobalStatement
    descent: Descent = Descent()
    cases: Sequence[Sequence[Relation]] = ()


@dataclass(frozen=True, repr=False, eq=False)
class GlobalProof(Result):
    """The answer of `prove_global`.

    Attributes
    ----------
    equilibrium : str
        ``"disease_free"``, ``"endemic"`` or ``"given"``.
    verdict : str
        ``"proved"``, ``"refuted"`` or ``"undecided"``.
    statement : str
        What the verdict is about, in words.
    reason : str
        Why it is refuted or undecided; empty if proved.
    function : sympy.Expr or None
        The Lyapunov function, if the proof has one. ``S_star`` is S at the equilibrium.
    certificate : Certificate or None
        Of a proved statement: the evidence, which `verify` rechecks.
    counterexample : Witness or None
        Of a refuted statement: exact ``values``, and the ``figures`` computed there.
    """

    model: Model
    equilibrium: str
    verdict: Literal["proved", "refuted", "undecided"]
    statement: str
    reason: str = ""
    function: sp.Expr | None = None
    certificate: Certificate | None = None
    counterexample: Witness | None = None
    _grounds: Grounds | None = None

    _json = (
        "model=model.name equilibrium verdict statement reason assumptions domain function derivative "
        "counterexample"
    )

    @property
    def domain(self) -> tuple[str, ...]:
        """The starting states that the verdict covers, as inequalities and totals."""
        return tuple(map(relation_text, self._grounds.statement.sides)) if self._grounds else ()

    @property
    def assumptions(self) -> tuple[str, ...]:
        """What is assumed of the parameters and inputs, besides their ranges."""
        return tuple(map(relation_text, self._grounds.statement.assumptions)) if self._grounds else ()

    @property
    def derivative(self) -> sp.Expr | None:
        """Of a proved statement: the derivative of the function along solutions, as a sum of signed terms."""
        if not (self.certificate and self._grounds and self.function is not None):
            return None
        return -sp.Add(*(term.value for term in self._grounds.descent.decrease))


def grounds_of(proof: GlobalProof) -> Grounds | None:
    """Return a verdict's grounds in sympy; an undecided one has none."""
    return proof._grounds


def prove_global(
    model: Model,
    equilibrium: str | ByName[Expression],
    *,
    function: Expression | None = None,
    domain: Assumptions = (),
    assume: Assumptions = (),
    definitions: ByName[Expression] | None = None,
    time_limit: float = 60,
) -> GlobalProof:
    """Prove that an equilibrium attracts every solution, for all admissible parameter values.

    The disease-free state is treated where R0 <= 1, and an endemic equilibrium wherever one exists.

    Parameters
    ----------
    equilibrium
        ``"disease_free"``, ``"endemic"``, or a formula for each state.
    function
        A Lyapunov function to check, in which ``S_star`` is the value of S at the equilibrium. Without
        it, the usual theorems are tried in turn.
    domain
        Linear inequalities and totals of the states, such as ``"S + I <= 1"``. Without it the widest
        domain that works is taken, and reported.
    assume
        Comparisons of parameters, inputs and ``R0``. An input rests unless something here names it.
        The shape of a general incidence is stated here too: ``"f is increasing and concave in I"``.
    definitions
        Abbreviations that the other arguments use.
    time_limit
        Seconds, after which the verdict is ``"undecided"``.

    Returns
    -------
    GlobalProof

    References
    ----------
    J. P. LaSalle, The Stability of Dynamical Systems, SIAM, 1976. Z. Shuai and P. van den Driessche, SIAM
    Journal on Applied Mathematics 73 (2013) 1513-1532.

    Examples
    --------
    >>> import epicontrol as ec
    >>> proof = prove_global(ec.load("seir"), "disease_free")
    >>> proof.verdict, proof.function
    ('proved', E + I*(mu + sigma)/sigma)
    """
    require_classical(model, "LaSalle's principle")
    budget = Budget(time_limit)
    general, assume = read_shapes(model, assume)
    if general:
        if function is not None or domain or definitions or not isinstance(equilibrium, str):
            cause = "a general function goes with no function, domain or formulas of your own"
            raise InputError(cause, "Ask about 'disease_free' or 'endemic' alone.", "assume")
        name = str(read_point(Vocabulary(model, None), equilibrium, "equilibrium"))
        return _with_general_incidence(
            model, name, partial(by_korobeinikov, model, name, assume, general), budget
        )

    def read() -> Request:
        vocabulary = Vocabulary(model, definitions)
        with located("assume"):
            assumptions = vocabulary.relations(assume)
        return read_request(vocabulary, equilibrium, function, domain, assumptions)

    try:
        # Definitions may be vast when written out, so even reading is done within the limit.
        request = budget.run(read, "reading the question")
    except UndecidedError as error:
        name = equilibrium if isinstance(equilibrium, str) else "given"
        return GlobalProof(
            model, name, "undecided", Request(model, name, None, (), ()).wording(), error.cause
        )
    return answer(replace(request, model=model), budget)


def _with_general_incidence(
    model: Model, name: str, work: Callable[[], tuple[GlobalStatement, Document]], budget: Budget
) -> GlobalProof:
    require_autonomous(model, "LaSalle's principle")
    try:
        statement, document = budget.run(work, "Korobeinikov's theorem")
    except (UndecidedError, RejectedError) as error:
        reason = f"Korobeinikov's theorem does not apply: {error.cause}"
        return GlobalProof(model, name, "undecided", Request(model, name, None, (), ()).wording(), reason)
    claim, certificate = document["text"]["claim"], Certificate(document)
    return GlobalProof(model, name, "proved", claim, certificate=certificate, _grounds=Grounds(statement))


@dataclass(frozen=True)
class Request:
    """The arguments of `prove_global`, parsed."""

    model: Model
    at: str | Values
    function: sp.Expr | None
    domain: tuple[Relation, ...]
    assumptions: tuple[Relation, ...]
    extra: tuple[sp.Symbol, ...] = ()

    def question(self, *, shares: bool) -> Question:
        """Return the question; with ``shares``, a population whose initial values sum to 1 has that size."""
        point = {} if isinstance(self.at, str) else self.at
        used = symbols_of(*point.values(), *self.domain, sp.S(self.function or 0))
        scope = Scope(self.model, self.assumptions, used, self.extra, shares=shares)
        if self.at == "disease_free":
            point = {sp.Symbol(name): value for name, value in scope.generation.disease_free.items()}
        point = {state: scope.resolve(value) for state, value in point.items()}
        needed = (name for name in self.model.states if name not in scope.reduced.counters)
        if point and (missing := [name for name in needed if sp.Symbol(name) not in point]):
            raise InputError(
                f"nothing is given for {listed(missing)}", "Give every state of the equilibrium."
            )
        domain = tuple(Relation(scope.resolve(a), sign, scope.resolve(b)) for a, sign, b in self.domain)
        return Question(scope, point, self.at == "disease_free", domain, self.function)

    def wording(self, claim: str = "") -> str:
        """Return the statement in words: those of a certificate, or else the question."""
        if not claim:
            subject, when = _SUBJECTS.get(
                self.at if isinstance(self.at, str) else "", ("given equilibrium", "")
            )
            claim = f"The {subject} is globally asymptotically stable in the domain{when}."
        return claim if self.function is None else f"The function shows that t{claim[1:]}"


def read_point(vocabulary: Vocabulary, at: Any, where: str) -> str | Values:
    """Return the name of an equilibrium, or a table of formulas."""
    model = vocabulary.model
    with located(where):
        if isinstance(at, Mapping) and at:
            return {
                sp.Symbol(known_name(s, model.states, "state")): vocabulary.expression(e)
                for s, e in at.items()
            }
        name = choice(
            at.replace("-", "_").replace(" ", "_") if isinstance(at, str) else at, EQUILIBRIA, "equilibrium"
        )
        if not model.infected:
            raise InputError(
                "the model names no infected states", "Name them, or give a formula for each state."
            )
    return name


def read_domain(vocabulary: Vocabulary, domain: Any) -> tuple[Relation, ...]:
    """Return linear comparisons of the states."""
    states = list(map(sp.Symbol, vocabulary.model.states))
    with located("domain"):
        relations = vocabulary.relations(domain)
        for relation in relations:
            room = excess(relation)
            if not (
                room.has(*states) and is_rational(room) and not any(room.diff(s).has(*states) for s in states)
            ):
                cause = f"{relation_text(relation)} is not a linear condition on the states"
                raise InputError(cause, "Give bounds such as S + I <= 1; parameters belong in assume.")
    return relations


def read_request(
    vocabulary: Vocabulary, at: Any, function: Any, domain: Any, assumptions: Sequence[Relation]
) -> Request:
    """Parse what `prove_global` is given."""
    require_autonomous(vocabulary.model, "LaSalle's principle")
    with located("function"):
        parsed = None if function is None else vocabulary.expression(function)
        if parsed is not None and (
            parsed.has(TIME) or not parsed.has(*map(sp.Symbol, vocabulary.model.states))
        ):
            raise InputError("it must depend on the states, and not on t", "Give a function of the states.")
    point = read_point(vocabulary, at, "equilibrium")
    return Request(vocabulary.model, point, parsed, read_domain(vocabulary, domain), tuple(assumptions))


def _questions(request: Request) -> Iterator[Question]:
    """Yield the question for populations of any size, unless the user's own formulas may be in shares."""
    own = request.question(shares=True)
    if request.function is None and not request.domain and isinstance(request.at, str):
        general = request.question(shares=False)
        if general.scope.sizes.keys() != own.scope.sizes.keys():
            yield general
    yield own


def _plain_statements(question: Question) -> Iterator[GlobalStatement]:
    scope = question.scope
    eliminated = {sp.Symbol(name): scope.resolve(value) for name, value in scope.reduced.eliminated.items()}
    for operator, below in thresholds(question):
        yield replace(stated(question, operator, below), eliminated=eliminated)


def _refutation(statement: GlobalStatement, quick: QuickRefutation) -> Refuted:
    document = draft(statement)
    hint = f'; assume="{quick.condition}" leaves it out, and is worth trying' if quick.condition else ""
    return Refuted(statement, quick.reason + hint, quick.witness, document | {"text": sentences(document)})


def _by_theorems(request: Request) -> Certified | Refuted | None:
    """Look for a cheap counterexample, and then try the theorems of the literature."""
    assert isinstance(request.at, str)
    question, finder = next(_questions(request)), Finder()
    if quick := quick_counterexample(request.model, request.at, request.assumptions):
        return _refutation(next(_plain_statements(question)), quick)
    for statement in _plain_statements(question):
        methods: list[Callable[[Finder], Certified | None]] = (
            [partial(by_comparison, statement)]
            if question.is_disease_free
            else [
                partial(by_fluxes, statement),
                partial(by_reduction, statement, question.scope),
            ]
        )
        for method in methods:
            with suppress(RejectedError, UndecidedError), finder.guessing():
                if found := method(finder):
                    return found
    return None


def _search(request: Request) -> Certified | Refuted | str:
    found: Certified | Refuted | str = ""
    for question in _questions(request):
        is_plain = question.function is None and not question.domain
        found = (is_plain and refute(question, quickly=True)) or construct(question)
        if isinstance(found, Certified):
            break
    return found


def _decided(request: Request, budget: Budget) -> Certified | Refuted | str:
    first = None
    if request.function is None and not request.domain and isinstance(request.at, str):
        with suppress(UndecidedError, RejectedError):
            first = budget.run(lambda: _by_theorems(request), "the search for a proof", share=0.6)
    is_small = len(request.model.states) <= _MAX_STATES_FOR_A_SECOND_LOOK
    if isinstance(first, Refuted) or (first and (first.statement.function or not is_small)):
        return first
    try:
        # A proof by a function is the better one to read, so a short look for one follows any other.
        found = budget.run(lambda: _search(request), "the search for a proof", share=0.1 if first else 0.7)
    except (UndecidedError, RejectedError) as error:
        found = error.cause
    if first and not (isinstance(found, Certified) and _is_as_wide(found.statement, first.statement)):
        return first
    if isinstance(found, str):
        with suppress(UndecidedError, RejectedError):
            found = budget.run(lambda: refute(request.question(shares=True)), "the search") or found
    return found


def _is_as_wide(statement: GlobalStatement, other: GlobalStatement) -> bool:
    return len(statement.sides) <= len(other.sides)


def answer(request: Request, budget: Budget) -> GlobalProof:
    """Look for a counterexample and for a proof, the cheap ones first."""
    name = request.at if isinstance(request.at, str) else "given"
    unknown = GlobalProof(request.model, name, "undecided", request.wording(), function=request.function)
    found = _decided(request, budget)
    if isinstance(found, str):
        return replace(unknown, reason=found)
    settled = replace(
        unknown, statement=request.wording(found.document["text"]["claim"]), _grounds=Grounds(found.statement)
    )
    if isinstance(found, Refuted):
        return replace(settled, verdict="refuted", reason=found.reason, counterexample=found.witness)
    return replace(
        settled,
        verdict="proved",
        function=found.statement.function or None,
        certificate=Certificate(found.document),
        _grounds=Grounds(found.statement, found.evidence, found.cases),
    )
