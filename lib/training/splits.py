"""Choose utterances for fitting and tuning. The choice depends on nothing but the corpus."""

import zlib
from collections import defaultdict
from collections.abc import Sequence
from itertools import chain, zip_longest
from statistics import median

from soundalike.corpus.segment import Segment
from soundalike.errors import InputError
from soundalike.search.exemplars import Mask

_TUNING_SECONDS = 600
_TUNING_SHARE = 0.25  # of the speakers, or of a lone speaker's utterances
_TUNING_SPEAKERS = 16
_LONGEST_TUNED = 40.0  # seconds


def sample(segments: Sequence[Segment], seconds: float) -> list[Segment]:
    """Up to ``seconds`` of audio, taking from each speaker in turn, so that every prefix is a fair sample."""
    by_speaker = defaultdict(list)
    for segment in sorted(segments, key=lambda segment: _shuffled(segment.utterance.id)):
        by_speaker[segment.utterance.speaker].append(segment)
    chosen = []
    for segment in filter(None, chain.from_iterable(zip_longest(*by_speaker.values()))):
        if seconds <= 0:
            break
        chosen.append(segment)
        seconds -= segment.duration
    return chosen


def held_out(segments: Sequence[Segment]) -> tuple[list[tuple[Segment, Mask]], set[str]]:
    """The utterances to tune on, each with what to hide from it, and the ids to keep out of their models."""
    speakers = sorted({r.utterance.speaker for r in segments if r.utterance.speaker}, key=_shuffled)
    if len(speakers) < 2:
        short = _shorter(segments)
        chosen = sample(short, min(_TUNING_SECONDS, _TUNING_SHARE * sum(r.duration for r in short)))
        chosen = chosen[: len(segments) - 1]
        return [(r, Mask("id", r.utterance.id)) for r in chosen], {r.utterance.id for r in chosen}
    apart = set(speakers[: max(1, min(_TUNING_SPEAKERS, round(_TUNING_SHARE * len(speakers))))])
    chosen = sample(_shorter([r for r in segments if r.utterance.speaker in apart]), _TUNING_SECONDS)
    masked = [(segment, Mask("speaker", segment.utterance.speaker or "")) for segment in chosen]
    return masked, {segment.utterance.id for segment in segments if segment.utterance.speaker in apart}


def _shorter(segments: Sequence[Segment]) -> list[Segment]:
    """Long utterances have more rivals than tuning can list, so they serve only where most are long."""
    longest = max(_LONGEST_TUNED, median(segment.duration for segment in segments))
    return [segment for segment in segments if segment.duration <= longest]


def speaker_folds(segments: Sequence[Segment], count: int) -> list[tuple[list[Segment], list[Segment]]]:
    """(train, test) pairs in which every speaker is tested once, by a store that lacks them."""
    speakers = sorted({segment.utterance.speaker or "" for segment in segments}, key=_shuffled)
    if "" in speakers or len(speakers) < count:
        raise InputError(f"{count} folds need at least {count} speakers, and a speaker for every utterance")
    fold_of = {speaker: place % count for place, speaker in enumerate(speakers)}
    folds: list[tuple[list[Segment], list[Segment]]] = [([], []) for _ in range(count)]
    for segment in segments:
        for fold, sides in enumerate(folds):
            sides[fold == fold_of[segment.utterance.speaker or ""]].append(segment)
    return folds


def _shuffled(name: str) -> tuple[int, str]:
    return zlib.crc32(name.encode()) * 2654435761 % (1 << 32), name
