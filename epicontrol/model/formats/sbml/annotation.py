"""What a model holds and SBML has no word for, kept as JSON in an annotation.

It repeats no equation, so a file that another program has edited is read as edited.
"""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass, field
from typing import Any

from epicontrol.core.errors import InputError

NAMESPACE = "urn:epicontrol:model:1"
#: The seconds in each unit of time.
SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": 86400, "week": 604800}
SECONDS |= {"month": 2629800, "year": 31557600}


@dataclass(frozen=True)
class Annotation:
    """The annotation of a file that we wrote.

    Attributes
    ----------
    tables
        The entries of the document that are among `CARRIED`.
    names
        Our name for each id that differs from it, since ids are ASCII.
    functions
        The function of our grammar that each function definition spells out.
    fractions
        The exact value of what a double can only come near.
    """

    tables: dict[str, Any] = field(default_factory=dict)
    names: dict[str, str] = field(default_factory=dict)
    functions: dict[str, str] = field(default_factory=dict)
    fractions: dict[str, str] = field(default_factory=dict)
    ranges: dict[str, Any] = field(default_factory=dict)
    inputs: list[str] = field(default_factory=list)
    outputs: list[str] = field(default_factory=list)

    def text(self) -> str:
        return json.dumps({key: value for key, value in asdict(self).items() if value})


CARRIED = ("description", "time_unit", "infected", "infected_inferred", "new_infections", "groups")


def read_annotation(text: str) -> Annotation:
    """Return the annotation that `Annotation.text` wrote."""
    try:
        found = Annotation(**json.loads(text))
        kinds = {key: type(value) for key, value in vars(Annotation()).items()}
        if all(isinstance(value, kinds[key]) for key, value in vars(found).items()):
            words = (*found.names.values(), *found.functions.values(), *found.inputs, *found.outputs)
            if all(isinstance(word, str) for word in words) and set(found.tables) <= set(CARRIED):
                return found
    except (ValueError, TypeError, RecursionError):
        pass
    raise InputError("epicontrol's annotation is damaged", "Remove it, or save the model again.")
