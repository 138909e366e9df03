"""Ask the questions of one seed, attack the answers, and count."""

import random
import traceback
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

import epicontrol as ec
from tests.proof.falsifier import claims, local, lyapunov, questions
from tests.proof.falsifier.families import FAMILIES
from tests.proof.falsifier.search import Trial
from tests.proof.falsifier.system import System

#: The share of decided questions that are asked again in another form.
VARIED = 0.15
_TRUTH = {"proved": True, "confirmed": True, "refuted": False}


class Finding(NamedTuple):
    seed: int
    kind: str
    detail: str
    reproduction: str = ""

    def __str__(self):
        lines = [f"seed {self.seed}: {self.kind}", self.detail, self.reproduction]
        return "\n".join(filter(None, lines)).replace("\n", "\n    ")


@dataclass
class Tally:
    """What some seeds came to."""

    models: Counter = field(default_factory=Counter)
    verdicts: Counter = field(default_factory=Counter)
    attacks: Counter = field(default_factory=Counter)
    findings: list = field(default_factory=list)

    def add(self, other):
        for name, part in vars(other).items():
            setattr(self, name, getattr(self, name) + part)


def _prove_call(question):
    return f"ec.prove(model, {question['at']!r}, assume={question['assume']!r}, time_limit=time_limit)"


def _global_call(question):
    options = "".join(f"{key}={question[key]!r}, " for key in ("function", "domain") if key in question)
    return _prove_call(question).replace("prove", "prove_global", 1).replace("assume=", f"{options}assume=")


def _claim_call(question):
    symbols = ["N"] * ("N" in questions.named_in(question))
    given = f"model, [{question['claim']!r}], assume={question['assume']!r}, symbols={symbols!r}"
    return f"ec.verify(ec.Claims({given}), time_limit=time_limit)[0]"


class Method(NamedTuple):
    """A way of asking. The text of the call is what runs, so a reproduction cannot differ from it."""

    draw: Callable
    call: Callable
    attack: Callable
    chance: Callable


METHODS = {
    "prove": Method(
        questions.local_question, _prove_call, local.attack, lambda spec: 0.05 if spec.functions else 0.3
    ),
    "prove_global": Method(
        questions.global_question,
        _global_call,
        lyapunov.attack,
        lambda spec: 0.4 if spec.functions else {2: 0.22, 3: 0.07}.get(len(spec.equations), 0.03),
    ),
    "claim": Method(claims.claim_question, _claim_call, claims.attack, lambda spec: 0.25),
}


def draw(seed):
    """Return the family, the model and the questions of a seed."""
    rng = random.Random(seed)
    [family] = rng.choices(list(FAMILIES), FAMILIES.values())
    spec = family(rng)
    asked = [rng.choice(spec.questions)] if spec.questions else []
    while not asked:
        asked = [method.draw(spec, rng) for method in METHODS.values() if rng.random() < method.chance(spec)]
    return family.__name__, questions.reordered(spec, None, rng)[0], asked


def judge(spec, question, answer, seed=0):
    """Attack a decided answer, and return the `Trial`."""
    with np.errstate(all="ignore"):
        system = System(spec, question["assume"], questions.named_in(question))
        trial = Trial(system, np.random.default_rng(seed))
        METHODS[question["method"]].attack(trial, question, answer)
    return trial


def check_verdict(proof):
    """Assert that an answer of ``prove`` with no assumptions stands. Return how many points were tested."""
    if proof.verdict not in _TRUTH:
        return 0
    question = {"method": "prove", "at": proof.equilibrium, "assume": []}
    trial = judge(questions.spec_of(proof.model), question, proof)
    assert not trial.faults, trial.faults
    return trial.points


def examine(seed, time_limit=2):
    """Return the `Tally` of one seed."""
    name, spec, asked = draw(seed)
    tally = Tally(models=Counter([name]))
    for place, question in enumerate(asked):
        rng = random.Random(f"{seed} {place}")
        verdict, text = _ask(tally, seed, spec, question, rng, time_limit)
        if verdict not in _TRUTH or rng.random() > VARIED:
            continue
        changes = [questions.reordered, questions.renamed, questions.revalued]
        if "claim" not in question or claims.KINDS[question["claim"]["kind"]].is_timeless:
            changes.append(questions.rescaled)
        variant = spec, question
        for change in (chosen := rng.sample(changes, 2)):
            variant = change(*variant, rng)
        again, other = _ask(tally, seed, *variant, rng, time_limit, is_variant=True)
        tally.attacks["variants"] += again in _TRUTH
        if again in _TRUTH and _TRUTH[again] != _TRUTH[verdict]:
            detail = f"{verdict}, but {again} when {' and '.join(change.__name__ for change in chosen)}"
            tally.findings.append(Finding(seed, "verdict depends on the form", detail, f"{text}\n{other}"))
    return tally


def _ask(tally, seed, spec, question, rng, time_limit, *, is_variant=False):
    """Ask one question and attack the answer. Return the verdict, and the code that gives it."""
    arguments, call = questions.model_arguments(spec, rng), METHODS[question["method"]].call(question)
    text = f"model = ec.Model.from_equations(**{arguments!r})\n{call.replace(', time_limit=time_limit', '')}"
    model, faults, verdict = questions.build(arguments), [], "failed"
    try:
        answer = eval(call, {"ec": ec, "model": model, "time_limit": time_limit})
        verdict, reasons = answer.verdict, [answer.reason]
        if verdict in ("proved", "confirmed") and answer.certificate is not None:
            check = ec.verify(answer.certificate, time_limit=10 * time_limit)
            tally.attacks["certificates"] += check.verdict != "undecided"
            reasons.append(check.reason)
            faults += [("certificate rejected", check.reason)] * (check.verdict == "rejected")
        elif verdict == "proved":
            faults.append(("proof without a certificate", answer.statement))
        faults += [("crash", reason) for reason in reasons if "stopped with status" in reason]
    except Exception as error:
        if type(error).__module__.startswith("epicontrol") and "stopped with status" not in str(error):
            verdict = "refused"
        else:
            verdict, faults = "failed", [("exception", traceback.format_exc(limit=-3))]
    tally.verdicts[question["method"], verdict] += 1
    if verdict in _TRUTH and not is_variant:
        trial = judge(spec, question, answer, seed)
        tally.attacks += trial.tested
        tally.attacks["(answers that no attack reached)"] += not trial.tested.total()
        faults += trial.faults
    tally.findings += [Finding(seed, kind, detail, text) for kind, detail in faults]
    return verdict, text
