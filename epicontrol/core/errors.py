"""The errors that epicontrol raises."""

from __future__ import annotations

import difflib
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class EpicontrolError(Exception):
    """Base of all our errors.

    Attributes
    ----------
    cause : str
        What is wrong.
    remedy : str
        What to do about it.
    where : str
        The file, key or argument at fault.
    """

    def __init__(self, cause: str, remedy: str = "", where: str = "") -> None:
        super().__init__(cause)
        self.cause, self.remedy, self.where = cause, remedy, where

    def __str__(self) -> str:
        message = f"{self.where}: {self.cause}" if self.where else self.cause
        return f"{message.rstrip('.')}. {self.remedy}" if self.remedy else message


class InputError(EpicontrolError, ValueError):
    """A file, an argument or a request is not valid. The command exits with 2."""


class InfeasibleError(EpicontrolError):
    """The constraints or the specification cannot be met. The command exits with 1."""


class ConvergenceError(EpicontrolError):
    """A numerical method did not reach its tolerance. The command exits with 3."""


class UndecidedError(EpicontrolError):
    """Symbolic work ran out of time, or the question is beyond the method. The command exits with 3."""


class UnknownNameError(InputError, KeyError):
    """A name that is not among those offered; a ``KeyError`` too, as a failed look-up should be."""


@contextmanager
def located(where: str) -> Iterator[None]:
    """Put ``where`` in front of the place of any of our errors raised inside."""
    try:
        yield
    except EpicontrolError as error:
        error.where = ": ".join(part for part in (where, error.where) if part)
        raise


def quoted(value: object, limit: int = 60) -> str:
    """Return a value as a message shows it: short, and with control characters spelt out."""
    text = repr(value)
    return text if len(text) <= limit else f"{text[: limit - 4]}...{text[-1]}"


def listed(names: Iterable[object], limit: int = 12) -> str:
    """Join names with commas, counting those past the limit."""
    texts = [str(name) for name in names]
    more = f" and {len(texts) - limit} more" if len(texts) > limit else ""
    return ", ".join(texts[:limit]) + more


def unknown_name(kind: str, name: object, known: Iterable[str], remedy: str = "") -> UnknownNameError:
    """Build the error for a misspelt name, with the nearest known one."""
    choices = list(known)
    by_spelling = {_spelling(choice): choice for choice in sorted(choices, key=lambda c: c.isascii())}
    near = difflib.get_close_matches(_spelling(str(name)[:80]), by_spelling, n=1, cutoff=0.6)
    if near:
        hint = f"Did you mean {by_spelling[near[0]]!r}?"
    else:
        hint = f"Choose from: {listed(choices)}." if choices else "There are none to choose from."
    return UnknownNameError(f"unknown {kind} {quoted(name)}", f"{hint} {remedy}".strip())


def _spelling(name: str) -> str:
    """Spell out Greek letters and drop case, so that ``β`` is near ``beta``."""
    words = (unicodedata.name(letter, "").split() for letter in name)
    return "".join(w[-1] if "GREEK" in w else c for w, c in zip(words, name, strict=True)).lower()
