"""One utterance's result, from which every figure is summed."""

from dataclasses import dataclass
from functools import cached_property

from soundalike.scoring.edits import ErrorCounts, count_character_errors, count_errors


@dataclass(frozen=True)
class ScoredUtterance:
    """What was said and what was recognised. One with an ``error`` counts as all deletions."""

    id: str
    speaker: str | None
    gender: str | None
    reference: tuple[str, ...]
    hypothesis: tuple[str, ...]
    error: str | None = None

    @cached_property
    def counts(self) -> ErrorCounts:
        return count_errors(self.reference, self.hypothesis if self.error is None else ())

    @cached_property
    def character_counts(self) -> tuple[int, int]:
        """Errors, and the reference's characters."""
        return count_character_errors(self.reference, self.hypothesis if self.error is None else ())
