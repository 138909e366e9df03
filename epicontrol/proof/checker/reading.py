"""Taking a certificate's parts, and rejecting those that are missing or of the wrong kind."""

from __future__ import annotations

from typing import Any, TypeAlias, TypeVar

from epicontrol.core.errors import EpicontrolError, quoted

T = TypeVar("T")
#: A part of a certificate as it was read. Nothing is known of it until `part` has looked.
Unchecked: TypeAlias = Any


class RejectedError(EpicontrolError):
    """A link of a proof does not hold."""


def require(holds: object, cause: str) -> None:
    """Reject the certificate unless ``holds`` is true."""
    if not holds:
        raise RejectedError(cause)


def part(table: Unchecked, key: str, kind: type[T]) -> T:
    """Return ``table[key]``, which must be a ``kind``."""
    value = table.get(key) if isinstance(table, dict) else None
    if type(value) is not kind:
        raise RejectedError(f"{quoted(key)} is missing, or is not a {kind.__name__}")
    return value


def only(table: Unchecked, keys: str) -> None:
    """Reject a key that nothing checks, since a reader might believe what it says."""
    strays = sorted(set(table) - set(keys.split()))
    require(not strays, f"{quoted(', '.join(strays))} is no part of such a certificate")


def texts(table: Unchecked, key: str) -> list[str]:
    """Return ``table[key]``, which must be a list of texts."""
    found = part(table, key, list)
    require(all(isinstance(item, str) for item in found), f"{quoted(key)} is not a list of texts")
    return found


def distinct(table: Unchecked, key: str, among: Unchecked) -> list[str]:
    """Return ``table[key]``, which must list members of ``among``, each once."""
    found = texts(table, key)
    require(len(set(found) & set(among)) == len(found), f"{quoted(key)} has a stray or repeated name")
    return found
