"""The result of recognising a corpus whose text is known."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any, Self

from soundalike.scoring.bootstrap import interval, resampling_unit
from soundalike.scoring.edits import ErrorCounts, align_words
from soundalike.scoring.utterance import ScoredUtterance

_UNLISTED = ("unknown_words", "same_gender_run", "same_gender_runs")  # details that a summary does not list


@dataclass(frozen=True)
class Evaluation:
    """Word errors of one method on one corpus. Rates are fractions, not percentages.

    ``details`` holds further named figures, such as a lattice's oracle error.
    """

    utterances: Sequence[ScoredUtterance] = field(repr=False)
    method: str
    audio_seconds: float
    cpu_seconds: float
    details: Mapping[str, float] = field(default_factory=dict, hash=False)

    @cached_property
    def total(self) -> ErrorCounts:
        return _sum(self.utterances)

    @property
    def wer(self) -> float:
        return self.total.wer

    @property
    def cer(self) -> float:
        """Character errors for each character of the references, with tones and the spaces between words."""
        errors = characters = 0
        for wrong, said in (utterance.character_counts for utterance in self.utterances):
            errors, characters = errors + wrong, characters + said
        return errors / max(1, characters)

    @property
    def by_speaker(self) -> dict[str, ErrorCounts]:
        """Counts in order of speaker, without the utterances whose speaker is unknown."""
        return _grouped(self.utterances, lambda utterance: utterance.speaker)

    @property
    def by_gender(self) -> dict[str, ErrorCounts]:
        """Counts in order of gender, without the utterances whose gender is unknown."""
        return _grouped(self.utterances, lambda utterance: utterance.gender)

    @property
    def failed(self) -> tuple[ScoredUtterance, ...]:
        """The utterances that could not be recognised at all."""
        return tuple(utterance for utterance in self.utterances if utterance.error is not None)

    def confusions(self, n: int = 10) -> list[tuple[str | None, str | None, int]]:
        """The ``n`` commonest errors as (said, recognised, times), leaving out failed utterances.

        An insertion has None for the word said, and a deletion None for the word recognised.
        """
        times = Counter(
            (said, heard)
            for utterance in self.utterances
            if utterance.error is None and utterance.counts.errors
            for said, heard in align_words(utterance.reference, utterance.hypothesis)
            if said != heard
        )
        rows = [(said, heard, count) for (said, heard), count in times.items()]
        return sorted(rows, key=lambda row: (-row[2], row[0] or "", row[1] or ""))[:n]

    def to_dict(self) -> dict[str, Any]:
        """Everything as plain values, ready for `json.dumps`."""
        low, high = interval(self.utterances)
        return {
            "method": self.method,
            **_figures(self.total),
            "cer": self.cer,
            "interval": {"low": low, "high": high, "resampled": resampling_unit(self.utterances)},
            "failed": len(self.failed),
            "audio_seconds": float(self.audio_seconds),
            "cpu_seconds": float(self.cpu_seconds),
            "details": {name: float(value) for name, value in self.details.items()},
            "by_gender": {name: _figures(counts) for name, counts in self.by_gender.items()},
            "by_speaker": {name: _figures(counts) for name, counts in self.by_speaker.items()},
            "utterances": [_row(utterance) for utterance in self.utterances],
        }

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        """The inverse of `to_dict`. Counts are worked out afresh from the words."""
        utterances = tuple(
            ScoredUtterance(
                id=row["id"],
                speaker=row["speaker"],
                gender=row["gender"],
                reference=tuple(row["reference"]),
                hypothesis=tuple(row["hypothesis"]),
                error=row["error"],
            )
            for row in data["utterances"]
        )
        return cls(utterances, data["method"], data["audio_seconds"], data["cpu_seconds"], data["details"])

    def summary(self) -> str:
        """A table for the terminal: errors in all, by gender and by speaker."""
        low, high = interval(self.utterances)
        lines = [
            f"Word error rate {self.wer:.1%} with method {self.method} "
            f"(95% interval {low:.1%} to {high:.1%}, resampling {resampling_unit(self.utterances)}s). "
            f"Character error rate {self.cer:.1%}",
            f"Utterances: {len(self.utterances):,}; audio: {self.audio_seconds:,.1f} s; "
            f"CPU: {self.cpu_seconds:,.1f} s",
        ]
        if len(self.by_speaker) == 1:
            lines.append("There is one speaker, so the interval says nothing of others")
        if self.failed:
            lines.append(f"Failed, and counted as deletions: {len(self.failed):,}")
        if share := self.details.get("unknown_words"):
            lines.append(f"Unknown to the store: {share:.1%} of the words")
        lines += [f"{name}: {value:.4g}" for name, value in self.details.items() if name not in _UNLISTED]
        rows = [("all", self.total)]
        rows += [(f"gender {name}", counts) for name, counts in self.by_gender.items()]
        rows += [(f"speaker {name}", counts) for name, counts in self.by_speaker.items()]
        return "\n".join([*lines, "", *_table(rows)])


def _sum(utterances: Iterable[ScoredUtterance]) -> ErrorCounts:
    return sum((utterance.counts for utterance in utterances), ErrorCounts())


def _grouped(
    utterances: Iterable[ScoredUtterance], key: Callable[[ScoredUtterance], str | None]
) -> dict[str, ErrorCounts]:
    groups = defaultdict[str, ErrorCounts](ErrorCounts)
    for utterance in utterances:
        if (name := key(utterance)) is not None:
            groups[name] += utterance.counts
    return dict(sorted(groups.items()))


def _figures(counts: ErrorCounts) -> dict[str, float]:
    return {"wer": counts.wer, "errors": counts.errors, **asdict(counts)}


def _row(utterance: ScoredUtterance) -> dict[str, object]:
    return {
        "id": utterance.id,
        "speaker": utterance.speaker,
        "gender": utterance.gender,
        "reference": list(utterance.reference),
        "hypothesis": list(utterance.hypothesis),
        "error": utterance.error,
        **asdict(utterance.counts),
    }


def _table(rows: Sequence[tuple[str, ErrorCounts]]) -> list[str]:
    cells = [["", "words", "substitutions", "deletions", "insertions", "WER"]]
    for name, counts in rows:
        cells.append([name, *(f"{count:,}" for count in asdict(counts).values()), f"{counts.wer:.1%}"])
    name_width, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
    return ["  ".join([name.ljust(name_width), *map(str.rjust, figures, widths)]) for name, *figures in cells]
