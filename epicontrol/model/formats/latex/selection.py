"""Finding the system in a paper, and what the paper says of its names."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from typing import NamedTuple

from epicontrol.core.errors import InputError, listed, quoted
from epicontrol.model.formats.latex.layout import blocks_of, commands, unmarked
from epicontrol.model.formats.latex.notation import Head, has_derivative, index_of, letter_of, named, split
from epicontrol.model.formats.latex.source import TexToken, refusal, shown, spelt, tokens_of
from epicontrol.model.formats.latex.statements import TexStatement, arguments_in, statements_of
from epicontrol.model.grammar import MAX_NESTING

MAX_EQUATIONS = 500
MAX_MATHEMATICS = 100_000
_EQUALS = {"="} | commands("equiv coloneqq triangleq doteq")
_FORMS = "Write each as \\frac{dS}{dt} = ..., \\dot{S} = ... or S' = ..., of the first order."


class Equality(NamedTuple):
    """``head = value``, somewhere in the text; ``is_near`` in the system's paragraph or one next to it."""

    head: Head
    value: tuple[TexToken, ...]
    start: TexToken
    is_near: bool


@dataclass
class Candidate:
    """Differential equations that belong together, with all the statements of their blocks."""

    equations: dict[str, TexStatement] = field(default_factory=dict)
    blocks: list[Sequence[TexStatement]] = field(default_factory=list)
    mentioned: set[str] = field(default_factory=set)

    def add(self, block: Sequence[TexStatement]) -> None:
        self.blocks.append(block)
        for name, statement in _equations(block):
            self.equations.setdefault(name, statement)
            self.mentioned.update(*map(_names_in, statement.sides[1:]))

    def __str__(self) -> str:
        return f"({listed(self.equations)}) at line {next(iter(self.equations.values())).start.line}"

    @property
    def text(self) -> dict[str, str]:
        return {name: spelt(each.sides[-1]).replace(" ", "") for name, each in self.equations.items()}


class SelectedSystem(NamedTuple):
    """The system, the other equalities of the text by name, and the equations that are ``left_out``."""

    equations: dict[str, TexStatement]
    equalities: dict[str, list[Equality]]
    left_out: list[Candidate]


def select(text: str, number: int | None) -> SelectedSystem:
    """Return the only system of a text, or the one with this ``number``."""
    tokens = tokens_of(text)
    marked = [block for block in blocks_of(tokens) if any(token.text in _EQUALS for token in block.tokens)]
    _check_size([token for block in marked for token in block.tokens])
    blocks = list(map(statements_of, marked))
    if not any(_equations(block) for block in blocks) and not any(
        has_derivative(statement.sides[0]) for block in blocks for statement in block
    ):
        _check_size(tokens)
        blocks = [statements_of(unmarked(tokens))]
    everywhere = (e for block in blocks for s in block for e in _equalities(s, is_near=False))
    defined = {e.head.name for e in everywhere if e.head.arguments != ("0",) and "+" in spelt(e.value)}
    candidates = _candidates(blocks, defined)
    if not candidates:
        for block in blocks:
            _check_nothing_is_lost(block, ())
        raise InputError("no differential equation was found", _FORMS)
    chosen = _chosen(candidates, number)
    for own in chosen.blocks:
        _check_nothing_is_lost(own, list(chosen.equations))
    first, last = (block[0].block.paragraph for block in (chosen.blocks[0], chosen.blocks[-1]))
    others = {id(block) for other in candidates if other is not chosen for block in other.blocks}
    equalities = defaultdict(list)
    for statement in (s for block in blocks if id(block) not in others for s in block):
        if not statement.block.is_supposed:
            for equality in _equalities(
                statement, is_near=first - 1 <= statement.block.paragraph <= last + 1
            ):
                equalities[equality.head.name].append(equality)
    return SelectedSystem(chosen.equations, dict(equalities), [c for c in candidates if c is not chosen])


def _check_size(tokens: Sequence[TexToken]) -> None:
    if len(tokens) > MAX_MATHEMATICS:
        cause = f"the mathematics is longer than the limit of {MAX_MATHEMATICS:,} symbols"
        raise InputError(cause, "Give the part that holds the system.")
    depths = accumulate((token.text == "{") - (token.text == "}") for token in tokens)
    if deep := next(
        (token for token, depth in zip(tokens, depths, strict=True) if depth > MAX_NESTING), None
    ):
        raise refusal(deep, f"nesting is past the limit of {MAX_NESTING}", "Name some of its parts.")


def _equations(block: Sequence[TexStatement]) -> list[tuple[str, TexStatement]]:
    return [(head.name, statement) for statement in block if (head := statement.derivative)]


def _names_in(tokens: Sequence[TexToken]) -> Iterator[str]:
    for token, after in pairwise([*tokens, TexToken("", 0)]):
        if letter := letter_of(token):
            yield f"{letter}_{index_of(after.parts[0])}" if after.text == "_" else letter
        elif token.text != "_":
            for part in token.parts:
                yield from _names_in(part)


def _candidates(blocks: Sequence[Sequence[TexStatement]], defined: set[str]) -> list[Candidate]:
    """Gather the blocks into systems. Those in the running text count only if none is displayed."""
    blocks = [block for block in blocks if _equations(block)]
    blocks = [block for block in blocks if block[0].block.is_display] or blocks
    if sum(len(_equations(block)) for block in blocks) > MAX_EQUATIONS:
        cause = f"the text holds more differential equations than the limit of {MAX_EQUATIONS}"
        raise InputError(cause, "Write a model of this size as a model file.")
    found: list[Candidate] = []
    for block in blocks:
        if not (found and _continues(found[-1], block, defined)):
            found.append(Candidate())
        found[-1].add(block)
    return found


def _continues(system: Candidate, block: Sequence[TexStatement], defined: set[str]) -> bool:
    """Whether a block holds more of a system, and no consequence of it such as dN/dt or dV/dt."""
    new = Candidate()
    new.add(block)
    names, here, last = new.equations.keys(), block[0].block, system.blocks[-1][0].block
    if names & system.equations.keys() or any(len(each.signs) > 1 for each in new.equations.values()):
        return False
    if names <= defined:
        return False
    is_close = here.paragraph <= last.paragraph + 1
    one_by_one = all(len(_equations(each)) == 1 for each in system.blocks)
    is_adjacent = is_close and (one_by_one or len(here.prose.strip()) < 8)
    is_coupled = bool(new.mentioned & system.equations.keys())
    return bool(names & system.mentioned and (is_coupled or is_close)) or (is_adjacent and is_coupled)


def _chosen(candidates: Sequence[Candidate], number: int | None) -> Candidate:
    """Refuse rival systems. One that repeats the first, or a part of it, is no rival."""
    systems = [each for each in candidates if len(each.equations) > 1] or list(candidates)
    if number is not None:
        if isinstance(number, bool) or number not in range(1, len(systems) + 1):
            raise InputError(f"there is no system {quoted(number)}", f"Give 1 to {len(systems)}.", "system")
        return systems[int(number) - 1]
    first = systems[0]
    if any(
        each.text != first.text and not each.equations.keys() < first.equations.keys() for each in systems
    ):
        numbered = listed(f"{place}. {each}" for place, each in enumerate(systems, start=1))
        remedy = "Keep the one that you mean, or choose it with Model.from_latex(text, system=1)."
        raise InputError(f"the text holds {len(systems)} systems: {numbered}", remedy)
    return first


def _check_nothing_is_lost(block: Sequence[TexStatement], states: Sequence[str]) -> None:
    """Refuse what stands among the equations, cannot be read, and may be part of them."""
    indices = {state.rpartition("_")[2] for state in states if "_" in state}
    seen: dict[str, TexStatement] = {}
    for before, statement in zip([None, *block], block, strict=False):
        left, head = statement.sides[0], statement.derivative
        if head and seen.setdefault(head.name, statement) is not statement:
            cause = f"{head.name} has two equations, here and at line {seen[head.name].start.line}"
            raise refusal(statement.start, cause, "Keep one of them.")
        is_differential = len(left) > 1 and left[0].text == "d" and letter_of(left[1])
        if not head and (has_derivative(left) or is_differential):
            cause = f"{shown(left)} does not start an equation that we can represent"
            raise refusal(statement.start, cause, _FORMS)
        if {"=", r"\in"} & set(statement.signs[:1]) and spelt(left) in indices & set("ijkn"):
            cause = f"the equations are a family with the index {spelt(left)}, which we cannot represent"
            raise refusal(statement.start, cause, "Write each equation out, or stratify one group's model.")
        if not statement.signs and before and before.derivative:
            cause = f"{shown(left)} follows an equation, and is none itself"
            raise refusal(statement.start, cause, "Remove the comma or the words before it.")


def _equalities(statement: TexStatement, *, is_near: bool) -> Iterator[Equality]:
    """Yield what ``a = b = 0.5``, ``N = S + I = 1`` and ``S + I = N`` say of their names."""
    sides = statement.equal_sides
    if len(sides) < 2 or statement.derivative:
        return
    if all(side and side[0].text + side[-1].text == "()" for side in sides[:2]):
        names, values = (arguments_in(side[1:-1]) for side in sides[:2])
        for head, value in zip(map(named, names), values, strict=False):
            if head and head.arguments == ("0",) and len(names) == len(values):
                yield Equality(head, tuple(value), statement.start, is_near)
    heads = [named(side) for side in sides]
    if heads[0] is None and heads[1] and all(named(part) for part in split(sides[0], "+")):
        yield Equality(heads[1], sides[0], statement.start, is_near)
    count = heads.index(None) if None in heads else len(sides) - 1
    for head in filter(None, heads[:count]):
        yield Equality(head, _without_unit(sides[count]), statement.start, is_near)


def _without_unit(value: tuple[TexToken, ...]) -> tuple[TexToken, ...]:
    """Drop what is left of "per day" after a number."""
    if re.fullmatch(r"[\d./ ]+ [dhy]\^\{-1\}", spelt(value)):
        return value[:-2]
    return value[:-1] if re.fullmatch(r"[\d. ]+/", spelt(value)) else value
