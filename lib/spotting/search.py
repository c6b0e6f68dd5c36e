"""Find a query: neighbours from the index, the time filter, then DTW where that points.

Every step merges over the shards into what one holder would give.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from soundalike.corpus.utterance import Utterance
from soundalike.retrieval.exemplars import Exemplars, Hiding, Shards
from soundalike.retrieval.neighbours import Neighbours, find_neighbours
from soundalike.settings import setting, walk
from soundalike.spotting.queries import weights_of
from soundalike.spotting.subsequence import best_of, matches_in

# A query that many places match is an easy one. So a score loses this share of the soft maximum of the query's best
# matches, much as in sum-to-one normalisation (Mamou et al. 2013).
_RIVALS, _SHARE, _SOFTNESS = 100, 0.75, 0.05
_FIELDS = ("id", "audio", "speaker", "gender", "start", "channel")


@dataclass(frozen=True)
class Spotting:
    neighbours: int = setting(100, "Of each of the query's frames, for the time filter", 1, 2048)
    probes: int = setting(12, "How much of the index is scanned for them", 1)
    candidates: int = setting(
        150, "Places that DTW ranks, or twice the hits if that is more; 0 is everywhere", 0
    )


SETTINGS = {name: declared for name, declared, _ in walk(Spotting())}


class Searched(NamedTuple):
    shards: Shards
    frame_seconds: float
    length: float  # of a stored frame, on average


class Match(NamedTuple):
    utterance: Utterance  # that holds it
    start: float  # seconds from the start of its file
    end: float
    score: float


def find(
    searched: Searched, quantiser: Any, query: np.ndarray, settings: Spotting, top: int, mask: Hiding | None
) -> list[Match]:
    """``query`` has frames of length 1. The best match comes first."""
    shards = searched.shards
    weights = weights_of(len(query), searched.frame_seconds)
    count = max(settings.candidates, 2 * top)
    wanted = max(top, _RIVALS)
    windows = np.array([[0, shards.frames]])
    if settings.candidates and 2 * count * len(query) < shards.frames:
        found = find_neighbours(
            shards, quantiser, query * np.float32(searched.length), settings.neighbours, settings.probes, mask
        )
        windows = time_filter(found, weights, count)
    weighted, requests = query * weights[:, None], {}
    for n, (low, high) in enumerate(pairwise(shards.first_ids)):
        if low < high and len(own := windows[(windows[:, 0] < high) & (windows[:, 1] > low)]):
            requests[n] = weighted, own, wanted, mask
    spans, scores = best_of(shards.ask(matches_in, requests), wanted)
    level = _SOFTNESS * np.logaddexp.reduce(scores[:_RIVALS] / _SOFTNESS)
    spans, scores = spans[:top], scores[:top] - _SHARE * level
    places = {n: own for part in shards.route(_located, list(spans.T)) for n, own in zip(*part, strict=True)}
    return [_match(*places[n], searched.frame_seconds, score) for n, score in enumerate(scores.tolist())]


def time_filter(found: Neighbours, weights: np.ndarray, count: int) -> np.ndarray:
    """Windows of frame ids around the best diagonals of the neighbour lists (De Wachter et al. 2003), none overlapping.

    A diagonal is a band of starting places. It scores the best neighbour that it holds of each query frame.
    """
    length, (time, rank) = len(weights), np.nonzero(found.ids >= 0)
    band, worth = max(2, length // 5), weights[time] * (1.5 - np.sqrt(rank / found.ids.shape[1]))
    place = (found.ids[time, rank] - time + length) // band
    cells, best = np.unique(
        np.column_stack([place * length + time, (place + 1) * length + time]), return_index=True
    )
    bands, owner = np.unique(cells // length, return_inverse=True)
    chosen = np.sort(bands[np.argsort(-np.bincount(owner, worth[best // 2]), kind="stable")[:count]])
    low, high = (chosen - 1) * band - length - length // 4, (chosen + 1) * band + length // 4
    opens = np.r_[True, low[1:] > high[:-1]][: len(low)]
    return np.column_stack([low[opens], high[np.roll(opens, -1)]])


def _located(
    exemplars: Exemplars, starts: np.ndarray, stops: np.ndarray
) -> list[tuple[dict[str, Any], int, int]]:
    owners = np.searchsorted(exemplars.first_frame, starts - exemplars.first_id, side="right") - 1
    origins = exemplars.first_frame[owners] + exemplars.first_id
    return [
        ({name: exemplars.utterances[name][owner] for name in _FIELDS}, start, stop)
        for owner, start, stop in np.column_stack([owners, starts - origins, stops - origins]).tolist()
    ]


def _match(fields: dict[str, Any], first: int, stop: int, frame_seconds: float, score: float) -> Match:
    start, end = (round((fields["start"] or 0) + frame * frame_seconds, 3) for frame in (first, stop))
    return Match(Utterance(**fields), start, end, round(score, 4))
