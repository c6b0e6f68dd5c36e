"""Choose utterances for fitting and tuning. The choice depends on nothing but the corpus."""

import zlib
from collections import defaultdict
from collections.abc import Sequence
from itertools import chain, zip_longest
from statistics import median

from soundalike.corpus.recording import Recording
from soundalike.errors import InputError
from soundalike.search.exemplars import Mask

_TUNING_SECONDS = 600
_TUNING_SHARE = 0.25  # of the speakers, or of a lone speaker's utterances
_TUNING_SPEAKERS = 16
_LONGEST_TUNED = 40.0  # seconds


def sample(recordings: Sequence[Recording], seconds: float) -> list[Recording]:
    """Up to ``seconds`` of audio, taking from each speaker in turn, so that every prefix is a fair sample."""
    by_speaker = defaultdict(list)
    for recording in sorted(recordings, key=lambda recording: _shuffled(recording.utterance.id)):
        by_speaker[recording.utterance.speaker].append(recording)
    chosen = []
    for recording in filter(None, chain.from_iterable(zip_longest(*by_speaker.values()))):
        if seconds <= 0:
            break
        chosen.append(recording)
        seconds -= recording.duration
    return chosen


def held_out(recordings: Sequence[Recording]) -> tuple[list[tuple[Recording, Mask]], set[str]]:
    """The utterances to tune on, each with what to hide from it, and the ids to keep out of their models."""
    speakers = sorted({r.utterance.speaker for r in recordings if r.utterance.speaker}, key=_shuffled)
    if len(speakers) < 2:
        short = _shorter(recordings)
        chosen = sample(short, min(_TUNING_SECONDS, _TUNING_SHARE * sum(r.duration for r in short)))
        chosen = chosen[: len(recordings) - 1]
        return [(r, Mask("id", r.utterance.id)) for r in chosen], {r.utterance.id for r in chosen}
    apart = set(speakers[: max(1, min(_TUNING_SPEAKERS, round(_TUNING_SHARE * len(speakers))))])
    chosen = sample(_shorter([r for r in recordings if r.utterance.speaker in apart]), _TUNING_SECONDS)
    masked = [(recording, Mask("speaker", recording.utterance.speaker or "")) for recording in chosen]
    return masked, {
        recording.utterance.id for recording in recordings if recording.utterance.speaker in apart
    }


def _shorter(recordings: Sequence[Recording]) -> list[Recording]:
    """Long utterances have more rivals than tuning can list, so they serve only where most are long."""
    longest = max(_LONGEST_TUNED, median(recording.duration for recording in recordings))
    return [recording for recording in recordings if recording.duration <= longest]


def speaker_folds(
    recordings: Sequence[Recording], count: int
) -> list[tuple[list[Recording], list[Recording]]]:
    """(train, test) pairs in which every speaker is tested once, by a store that lacks them."""
    speakers = sorted({recording.utterance.speaker or "" for recording in recordings}, key=_shuffled)
    if "" in speakers or len(speakers) < count:
        raise InputError(f"{count} folds need at least {count} speakers, and a speaker for every utterance")
    fold_of = {speaker: place % count for place, speaker in enumerate(speakers)}
    folds: list[tuple[list[Recording], list[Recording]]] = [([], []) for _ in range(count)]
    for recording in recordings:
        for fold, sides in enumerate(folds):
            sides[fold == fold_of[recording.utterance.speaker or ""]].append(recording)
    return folds


def _shuffled(name: str) -> tuple[int, str]:
    return zlib.crc32(name.encode()) * 2654435761 % (1 << 32), name
