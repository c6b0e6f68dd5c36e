"""Choose utterances for fitting and tuning. The choice depends on nothing but the corpus."""

import hashlib
import zlib
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from math import fsum
from statistics import median

import numpy as np

from soundalike.arrays import group_by
from soundalike.corpus.segment import Segment
from soundalike.corpus.utterance import Utterance
from soundalike.errors import InputError
from soundalike.retrieval.exemplars import Mask
from soundalike.spool import spooled

_MOST_SAMPLED = 15_000  # utterances, however short
_TUNING_SECONDS = 600
_TUNING_SHARE = 0.2  # the most of the speech that is kept out of what is fitted
_TUNING_SPEAKERS = 16
_STRANGERS, _FAMILIAR_SECONDS = 20, 120  # speakers; speech of each
_LONGEST_TUNED = 40.0  # seconds


def sample(segments: Sequence[Segment], seconds: float) -> list[Segment]:
    """Up to ``seconds`` of audio, taking from each speaker in turn, so that every prefix is a fair sample."""
    speakers, kind = dict[str | None, int](), np.dtype([("lot", "u4"), ("speaker", "i4"), ("seconds", "f8")])
    rows = (
        (
            _shuffled(one.utterance.id)[0],
            speakers.setdefault(one.utterance.speaker, len(speakers)),
            one.duration,
        )
        for one in segments
    )
    table = np.fromiter(rows, kind)
    drawn = np.argsort(table["lot"], kind="stable")
    speaker = table["speaker"][drawn]
    order, first = group_by(speaker, len(speakers))
    turn = np.arange(len(order)) - first[speaker[order]]
    places = drawn[order[np.lexsort((order[first[speaker[order]]], turn))]][:_MOST_SAMPLED]
    places = places[np.cumsum(table["seconds"][places]) - table["seconds"][places] < seconds].tolist()
    chosen = {place: segments[place] for place in sorted(places)}
    return [chosen[place] for place in places]


def set_apart(segments: Sequence[Segment]) -> set[str]:
    """The ids to keep out of all that is fitted: whole speakers if some are small enough, or else utterances.

    A few speakers who each say much will be heard again, so they are tuned on as familiar voices.
    """
    seconds = defaultdict[str, float](float)
    for segment in segments:
        seconds[segment.utterance.speaker or ""] += segment.duration
    most = _TUNING_SHARE * sum(seconds.values())
    speakers = _spread({name: own for name, own in seconds.items() if name and own <= most}, most)
    taken = fsum(seconds[name] for name in speakers)
    familiar = len(seconds) < _STRANGERS and median(seconds.values()) > _FAMILIAR_SECONDS
    if not familiar and taken >= min(most, _TUNING_SECONDS) / 2:
        return {one.utterance.id for one in segments if one.utterance.speaker in speakers}
    chosen = sample(_shorter(segments), min(most, _TUNING_SECONDS))
    return {one.utterance.id for one in chosen[: len(segments) // 3]}


def _spread(seconds: Mapping[str, float], most: float) -> set[str]:
    """Speakers from all along the range of durations: those who read the same prompts fastest are also the most fluent."""
    ranked, fitting = sorted(seconds, key=lambda name: (seconds[name], name)), set[str]()
    for count in range(1, len(ranked) + 1):
        chosen = {ranked[(2 * n + 1) * len(ranked) // (2 * count)] for n in range(count)}
        if (taken := fsum(seconds[name] for name in chosen)) <= most:
            fitting = chosen
        if taken > 2 * most or (fitting is chosen and count >= _TUNING_SPEAKERS and taken >= _TUNING_SECONDS):
            break
    return fitting


def set_apart_by_name(segments: Sequence[Segment]) -> set[str]:
    """Those of a store that does not record them. Its projection and states have seen them."""
    speakers = sorted({r.utterance.speaker for r in segments if r.utterance.speaker}, key=_shuffled)
    if len(speakers) < 2:
        short = _shorter(segments)
        chosen = sample(short, min(_TUNING_SECONDS, sum(r.duration for r in short) / 4))
        return {r.utterance.id for r in chosen[: len(segments) - 1]}
    apart = set(speakers[: max(1, min(_TUNING_SPEAKERS, round(len(speakers) / 4)))])
    return {segment.utterance.id for segment in segments if segment.utterance.speaker in apart}


def for_tuning(segments: Sequence[Segment], apart: Collection[str]) -> list[tuple[Segment, Mask]]:
    """The utterances to tune on, each with what to hide from it: its speaker, if all of theirs are ``apart``."""
    heard = {None, ""} | {one.utterance.speaker for one in segments if one.utterance.id not in apart}
    own = spooled(one for one in segments if one.utterance.id in apart)

    def mask(one: Utterance) -> Mask:
        return Mask("id", one.id) if one.speaker in heard else Mask("speaker", one.speaker or "")

    return [(one, mask(one.utterance)) for one in (sample(_shorter(own), _TUNING_SECONDS) if own else ())]


def digest(name: str) -> int:
    """What a store records of an id that is set apart, so that no name is left of one that is forgotten."""
    return int.from_bytes(hashlib.sha256(name.encode(errors="replace")).digest()[:7])


def _shorter(segments: Sequence[Segment]) -> Sequence[Segment]:
    """Long utterances have more rivals than tuning can list, so they serve only where most are long."""
    longest = max(_LONGEST_TUNED, np.median(np.fromiter((one.duration for one in segments), float)))
    return spooled(segment for segment in segments if segment.duration <= longest)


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
