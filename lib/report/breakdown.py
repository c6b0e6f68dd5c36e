"""Where one evaluation's errors lie: the part that the evaluation and sweep pages share."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import groupby

from soundalike.report.wording import gender_name
from soundalike.scoring.edits import ErrorCounts, align_words
from soundalike.scoring.evaluation import Evaluation, ScoredUtterance

CONFUSIONS = 20


@dataclass(frozen=True)
class AlignedUtterance:
    utterance: ScoredUtterance
    pieces: list[tuple[str | None, str | None]]  # (said, recognised); a run of right words is one piece


@dataclass(frozen=True)
class Breakdown:
    """Speakers and utterances come worst first. ``full_bar`` is the error rate that fills a bar."""

    genders: list[tuple[str, ErrorCounts]]
    speakers: list[tuple[str, ErrorCounts]]
    speakers_left_out: int
    full_bar: float
    confusions: list[tuple[str | None, str | None, int]]
    transcripts: list[AlignedUtterance]
    transcripts_left_out: int


def break_down(evaluation: Evaluation, *, limit: int) -> Breakdown:
    """Keep at most ``limit`` speakers and as many utterances."""
    genders = [(gender_name(gender), counts) for gender, counts in evaluation.by_gender.items()]
    speakers = _worst_first(evaluation.by_speaker)
    utterances = sorted(evaluation.utterances, key=lambda each: (each.error is None, -each.counts.errors))
    return Breakdown(
        genders=genders,
        speakers=speakers[:limit],
        speakers_left_out=len(speakers[limit:]),
        full_bar=max((counts.wer for _, counts in genders + speakers), default=0.0) or 1.0,
        confusions=evaluation.confusions(CONFUSIONS),
        transcripts=[_aligned(utterance) for utterance in utterances[:limit]],
        transcripts_left_out=len(utterances[limit:]),
    )


def _worst_first(groups: Mapping[str, ErrorCounts]) -> list[tuple[str, ErrorCounts]]:
    return sorted(groups.items(), key=lambda group: -group[1].wer)


def _aligned(utterance: ScoredUtterance) -> AlignedUtterance:
    pairs = align_words(utterance.reference, utterance.hypothesis if utterance.error is None else ())
    pieces: list[tuple[str | None, str | None]] = []
    for right, run in groupby(pairs, key=lambda pair: pair[0] == pair[1]):
        if right:
            text = " ".join(said or "" for said, _ in run)
            pieces.append((text, text))
        else:
            pieces.extend(run)
    return AlignedUtterance(utterance, pieces)
