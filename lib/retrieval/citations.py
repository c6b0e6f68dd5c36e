"""Trace the exemplars that a search matched back to the recordings that they came from."""

from typing import NamedTuple

import numpy as np

from soundalike.corpus.utterance import Utterance
from soundalike.retrieval.exemplars import Exemplars, Shards


class Support(NamedTuple):
    """Stored frames that spoke for the recognised words, one entry for each frame and word."""

    word: np.ndarray  # the word's place in the transcript
    ids: np.ndarray
    weights: np.ndarray


class Citation(NamedTuple):
    """The part of one stored word that supported a recognised word."""

    weight: float
    first_id: int
    utterance: Utterance  # the whole stored utterance
    checksum: str
    spelling: str  # of the stored word
    start: float  # seconds from the start of the audio file
    end: float


def find_citations(
    shards: Shards, support: Support, words: int, most: int, frame_seconds: float
) -> list[list[Citation]]:
    """For each recognised word, the stored words that gave it the most support, best first."""
    found: list[list[Citation]] = [[] for _ in range(words)]
    columns = support.ids, support.word, support.weights
    for _, answer in shards.route(_own_citations, columns, most, frame_seconds):
        for word, source in answer:
            found[word].append(source)
    return [sorted(sources, key=lambda source: (-source.weight, source.first_id))[:most] for sources in found]


def _own_citations(
    exemplars: Exemplars,
    ids: np.ndarray,
    words: np.ndarray,
    weights: np.ndarray,
    most: int,
    frame_seconds: float,
) -> list[tuple[int, Citation]]:
    rows, sources = ids - exemplars.first_id, []
    stored = exemplars.words.containing(rows)
    for word in np.unique(words):
        mine = np.flatnonzero((words == word) & (stored >= 0))
        segments, group = np.unique(stored[mine], return_inverse=True)
        totals = np.bincount(group, weights[mine])
        for best in np.argsort(-totals, kind="stable")[:most]:
            frames = rows[mine[group == best]]
            span = int(frames.min()), int(frames.max()) + 1
            sources.append((int(word), _source(exemplars, segments[best], span, totals[best], frame_seconds)))
    return sources


def _source(
    exemplars: Exemplars, segment: int, span: tuple[int, int], weight: float, seconds: float
) -> Citation:
    row, columns = exemplars.words.utterance[segment], exemplars.utterances
    fields = ("id", "audio", "speaker", "gender", "start", "end", "channel")
    utterance = Utterance(**{name: columns[name][row] for name in fields})
    start, end = (
        round((utterance.start or 0) + int(f - exemplars.first_frame[row]) * seconds, 3) for f in span
    )
    spelling = exemplars.spellings[exemplars.words.unit[segment]]
    first_id = exemplars.first_id + span[0]
    return Citation(float(weight), first_id, utterance, columns["checksum"][row], spelling, start, end)
