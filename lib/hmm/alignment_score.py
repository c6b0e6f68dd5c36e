"""Tell a wrong text from a voice that the aligner does not know.

Either fits badly. But a right text still fits its audio better than the same frames in another order, and
about as well as the speaker's other texts fit theirs.
"""

from array import array
from collections import defaultdict
from collections.abc import Collection, Iterator, MutableSequence, Sequence
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from soundalike.hmm.acoustics.alignment import WORD, PhoneGraph, best_alignment
from soundalike.hmm.acoustics.states import SILENCE
from soundalike.hmm.forced_alignment import Aligned

_ROWS, _LONGEST_STEP = 150, 12  # frames that are enough to judge by, and the most between two of them
_SHUFFLED_SECONDS = 5.0  # frames move no further, so that a long text stays within the beam
# These were chosen on training speakers of four corpora, with mfcc and whisper.
_LEAST_LIMIT = 0.6
_CHANCE = 0.78  # most wrong texts lie above it
_UNKNOWN_VOICE = 0.47  # the usual misfit of a voice with no other utterances to go by
_MARGIN, _SHORT = 0.27, 3.0  # above the usual misfit. Texts of a few phones spread more
_USUAL = 0.35  # the quantile that stands for a voice: below the median, as half its texts may be wrong
_PEERS = 4  # utterances that show how a voice fits
TRAINED_SECONDS = 240  # an aligner of less speech judges only the voices that it is seen to fit well


class Misfit(NamedTuple):
    value: float = 0.0  # 0 where every frame's aligned state is its likeliest; about 0.9 for a wrong text
    phones: int = 0  # that it was measured on


class Verdict(NamedTuple):
    limit: float  # a greater misfit shows a wrong text
    doubtful: bool  # it is within the limit only because the voice may be to blame


def misfit_of(aligned: Aligned, graph: PhoneGraph, exempt: Collection[int] = ()) -> Misfit:
    """How far the aligned states fall below the likeliest, over the same for the frames reversed and rotated.

    Agreed pauses count for nothing, and so do the words at the ``exempt`` places.
    """
    aligner, frames, alignment = aligned
    states, count, exempt = aligner.states, len(frames), list(exempt)
    rows, pause = np.arange(0, count, np.clip(count // _ROWS, 1, _LONGEST_STEP)), states.unit_of == SILENCE
    below = aligner.gmms.log_likelihoods(frames[rows])
    below, quiet = below.max(axis=1, keepdims=True) - below, pause[below.argmax(axis=1)]
    used, columns = np.unique(states.of(graph.phones), return_inverse=True)
    scores, shortfalls = aligner.gmms.log_likelihoods(frames, used), []
    span = (rows[~quiet][0], rows[~quiet][-1] + 1) if not quiet.all() else (0, count)
    for order in (
        None,
        *_shuffles(count, span[0], span[1], _SHUFFLED_SECONDS / aligner.front_end.frame_seconds),
    ):
        own = (
            alignment
            if order is None
            else best_alignment(graph, scores[order], columns.reshape(-1, states.parts))
        )
        if own is None:
            return Misfit()
        places = rows if order is None else np.argsort(order)[rows]
        labels, words = own.labels(states)[places], own.phones[own.phone[places], WORD]
        counted = ~(quiet & pause[labels]) & ~np.isin(words, exempt)
        shortfalls.append(float(below[np.arange(len(rows)), labels][counted].sum()))
    phones = int((~np.isin(alignment.phones[:, WORD], [-1, *exempt])).sum())
    return Misfit(round(shortfalls[0] / max(float(np.mean(shortfalls[1:])), 1.0), 3), phones)


def _shuffles(count: int, start: int, end: int, longest: float) -> tuple[np.ndarray, np.ndarray]:
    """Orders of the frames in which each stretch of the speech runs backwards, or has its halves exchanged."""
    backwards, rotated = np.arange(count), np.arange(count)
    for low, high in pairwise(np.linspace(start, end, 1 + int(np.ceil((end - start) / longest)), dtype=int)):
        stretch = np.arange(low, high)
        backwards[low:high], rotated[low:high] = stretch[::-1], np.roll(stretch, len(stretch) // 2)
    return backwards, rotated


def judge(
    misfits: Sequence[Misfit], speakers: Sequence[str | None], trained_seconds: float
) -> Iterator[Verdict]:
    """Of utterances that were aligned together, by an aligner that was fitted on so much speech."""
    trained = trained_seconds >= TRAINED_SECONDS
    by_speaker = defaultdict[str | None, MutableSequence[float]](lambda: array("d"))
    for misfit, speaker in zip(misfits, speakers, strict=True):
        by_speaker[speaker].extend([misfit.value] * bool(misfit.phones))

    def usual(values: Sequence[float], least: float = 0.0) -> float:
        if len(values) < _PEERS:
            return least
        if trained and np.median(values) > _CHANCE:  # no voice is that strange to a trained aligner
            return 0.0
        return max(least, float(np.quantile(values, _USUAL)))

    everyone = array("d", chain(*by_speaker.values()))
    unknown = usual(everyone, _UNKNOWN_VOICE) if trained else np.inf
    levels = {name: usual(own) for name, own in by_speaker.items() if name and len(own) >= _PEERS}
    for (value, phones), speaker in zip(misfits, speakers, strict=True):
        level = levels.get(speaker or "", unknown)
        limit = max(_LEAST_LIMIT, _MARGIN + level * (1 + _SHORT / max(phones, 1)))
        limit = limit if trained or limit == _LEAST_LIMIT else np.inf
        yield Verdict(limit, trained and _CHANCE < value <= limit)
