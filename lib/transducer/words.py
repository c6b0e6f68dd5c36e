"""From a path of tokens to words, each with its frames, its competitors and its confidence."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from soundalike.transducer.search import Emission, Result, Rival, emissions
from soundalike.transducer.tokens import Vocabulary, plain

if TYPE_CHECKING:
    from soundalike.retrieval.citations import Citation

_COMPARED = 16  # tokens at the end of a rival path; it differs from the winner within them
_ALTERNATIVES = 4


class PathWord(NamedTuple):
    written: str
    start: int  # frames
    end: int
    first: int  # the place of its first token on the path
    stop: int
    log_probability: float  # of its spoken tokens, by the model alone
    scores: tuple[float, ...]  # of each of those, with the scorers
    alternatives: tuple[tuple[str, float], ...] = ()  # plain texts, with their odds against this word
    confidence: float = 0.0
    citations: tuple["Citation", ...] = ()

    @property
    def text(self) -> str:
        return _text_of(self.written)


@lru_cache(1 << 12)
def _text_of(written: str) -> str:
    return plain(written).strip()


def path_words(vocabulary: Vocabulary, path: Sequence[Emission]) -> list[PathWord]:
    words = []
    for written, first, spoken, stop in vocabulary.words([one.token for one in path]):
        own = path[first:spoken]
        end, chance = own[-1].frame + max(own[-1].duration, 1), sum(one.log_probability for one in own)
        words.append(
            PathWord(written, own[0].frame, end, first, stop, chance, tuple(one.score for one in own))
        )
    return words


def result_words(vocabulary: Vocabulary, result: Result) -> list[PathWord]:
    """The best path's words, with what its rivals have in their place."""
    words = path_words(vocabulary, result.path)
    odds = [dict[str, float]() for _ in words]
    places = {(word.start, word.text): place for place, word in enumerate(words)}
    for rival in result.rivals:
        for word, other in _disputed(vocabulary, rival):
            if (place := places.get((word.start, word.text))) is not None:
                odds[place][other] = odds[place].get(other, 0.0) + math.exp(-rival.deficit)
    return [
        word._replace(alternatives=tuple(sorted(own.items(), key=lambda pair: -pair[1])[:_ALTERNATIVES]))
        for word, own in zip(words, odds, strict=True)
    ]


def confidence_features(words: Sequence[PathWord]) -> np.ndarray:
    """[words, features]. A word is less sure where its neighbours and the whole segment are."""
    least = np.array([min(*word.scores, 0.0) for word in words])
    doubt = np.log(1e-4 - np.expm1(least))
    around = np.pad(doubt, 1, mode="edge")
    columns = (
        doubt,
        np.sqrt([-min(sum(word.scores), 0.0) for word in words]),
        np.sqrt([-min(word.log_probability, 0.0) for word in words]),
        np.log([sum(odds for _, odds in word.alternatives) + 0.01 for word in words]),
        np.maximum(around[:-2], around[2:]),
        np.full(len(words), doubt.mean()),
        np.log([len(word.text) + 1 for word in words]),
    )
    return np.column_stack(columns).astype(np.float32)


def _disputed(vocabulary: Vocabulary, rival: Rival) -> list[tuple[PathWord, str]]:
    """The winner's words that the rival lacks, each with the rival's text at that time."""
    winner, loser = (emissions(path, _COMPARED) for path in (rival.winner, rival.path))
    since = max((side[0].frame for side in (winner, loser) if len(side) == _COMPARED), default=-1)
    own, others = (path_words(vocabulary, side) for side in (winner, loser))
    found = []
    for word in (word for word in own if word.start > since):
        if not any(
            one.text == word.text and one.start <= word.end and one.end >= word.start for one in others
        ):
            overlaps = {one.text: min(one.end, word.end) - max(one.start, word.start) for one in others}
            found.append((word, max({"": 0, **overlaps}.items(), key=lambda pair: pair[1])[0]))
    return found
