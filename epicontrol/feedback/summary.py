"""The verdicts on one design, side by side."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from epicontrol.core.result import Result, plain


@dataclass(frozen=True, repr=False, eq=False)
class Summary(Result):
    """What each check of a design found.

    Attributes
    ----------
    results
        Under ``"linear"``, ``"nonlinear"`` and ``"robustness"``: a result that has ``meets_spec``, or the
        reason why there is none.
    decided_by
        Those of them that make the answer.
    """

    results: Mapping[str, Any]
    decided_by: tuple[str, ...]

    @property
    def verdicts(self) -> dict[str, bool | None]:
        """Whether each check is met; ``None`` if it was not made."""
        return {name: getattr(result, "meets_spec", None) for name, result in self.results.items()}

    @property
    def meets_spec(self) -> bool | None:
        """Whether all that decide are met; ``None`` if none is missed but one could not be made."""
        decisive = [self.verdicts[name] for name in self.decided_by]
        return False if False in decisive else None if None in decisive else True

    def to_dict(self) -> dict[str, Any]:
        """Return the verdicts."""
        reasons = {name: result for name, result in self.results.items() if isinstance(result, str)}
        found = {name: plain(getattr(self, name)) for name in ("meets_spec", "verdicts", "decided_by")}
        return found | {"not_checked": reasons}
